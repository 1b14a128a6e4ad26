import unicodedata

import pytest
from olfbulb import UsageError
from olfbulb.cohort import find_cases


@pytest.fixture
def found(tmp_path):
    def find(*inputs, data_dir=None):
        cases = find_cases([tmp_path / name for name in inputs], data_dir, tmp_path / "out")
        return {case.name: case.path.relative_to(tmp_path).as_posix() for case in cases}

    return find


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(name)


def test_folders_and_globs(found, tmp_path):
    touch(tmp_path, "d/a.nii.gz", "d/b_0.8mm.MGZ", "d/sub/c.nrrd", "d/._a.nii.gz", "d/notes.txt")
    assert list(found("d")) == ["a", "b_0.8mm", "c"]
    assert list(found("d/**/*.nrrd", "d/a.nii.gz", "d/a.*")) == ["c", "a"]


def test_shared_names_are_told_apart(found, tmp_path):
    touch(tmp_path, "x/anat/T2.nii", "y/anat/t2.nii", "z/u.nii", "z/u.mgz")
    cases = found("x", "y", "z")
    assert (cases["x_anat_T2"], cases["y_anat_t2"]) == ("x/anat/T2.nii", "y/anat/t2.nii")
    assert len({name.casefold() for name in cases}) == 4


def test_a_users_own_folder_in_the_output_is_not_taken(found, tmp_path):
    touch(tmp_path, "x/a.nii", "out/a/labels.nii.gz")
    assert list(found("x")) == ["x_a"]


def test_bids_takes_only_t2w_magnitudes(found, tmp_path):
    wanted = ["sub-01/anat/sub-01_T2w.nii.gz", *(f"sub-02/ses-a/anat/sub-02_ses-a_run-{n}_T2w.nii" for n in (1, 2))]
    others = ["sub-01/anat/sub-01_T1w.nii.gz", "sub-01/anat/sub-01_part-phase_T2w.nii", "derivatives/x/sub-01_T2w.nii"]
    touch(tmp_path / "b", "dataset_description.json", *wanted, *others)
    assert list(found("b").values()) == [f"b/{name}" for name in wanted]


LIST = "subid,image\n007,T2.nii\nMüller,tête 1.nii\n"


@pytest.mark.parametrize(
    "content",
    [
        *(LIST.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman")),
        unicodedata.normalize("NFD", LIST).encode(),
        LIST.replace(",", ";").replace("\n", "\r\n").encode(),
        LIST.replace(",", "\t").replace("\n", "\r").encode(),
        LIST.replace("subid,image", " SubID , IMAGE ").encode(),
        f"Bulb study, wave 2\n,\n\n{LIST},\n\n".encode(),
        f"sep=;\n{LIST.replace(',', ';')}".encode(),
        'Image,Participant ID,age\n007\\T2.nii,007,"61,5"\n"Müller/tête 1.nii",Müller,\n'.encode(),
    ],
)
def test_lists_as_spreadsheets_save_them(content, found, tmp_path):
    touch(tmp_path, "007/T2.nii", "Müller/tête 1.nii")
    (tmp_path / "list.CSV").write_bytes(content)
    assert found("list.CSV") == {"007": "007/T2.nii", "Müller": "Müller/tête 1.nii"}


def test_the_code_page_is_the_one_under_which_the_scans_exist(found, tmp_path):
    touch(tmp_path, "data/мозг.nii")
    (tmp_path / "l.csv").write_bytes("case;image\nИван;мозг.nii\n".encode("cp1251"))
    assert found("l.csv", data_dir=tmp_path / "data") == {"Иван": "data/мозг.nii"}


def test_a_code_page_that_the_scans_do_not_decide_is_called_a_guess(found, tmp_path, caplog):
    touch(tmp_path, "a.nii")
    (tmp_path / "l.csv").write_bytes("case,image\nMüller,a.nii\n".encode("cp1252"))
    assert found("l.csv") == {"Müller": "a.nii"}
    assert "'Müller' are a guess" in caplog.text


def test_a_list_can_give_centres(tmp_path):
    (tmp_path / "l.csv").write_text("image;centre_x_mm;centre_y_mm;centre_z_mm\na.nii;1,5;-2;3\nb.nii;;;\n")
    assert [case.centre for case in find_cases(tmp_path / "l.csv", None, tmp_path / "out")] == [(1.5, -2, 3), None]


@pytest.mark.parametrize("name", ["../../up", "/etc/x", "..", "a\\b", "volumes.csv", "CON", ".partial", "x" * 400])
def test_names_stay_inside_the_output_folder(name, found, tmp_path):
    touch(tmp_path, "a.nii")
    (tmp_path / "l.csv").write_text(f"case,image\n{name},a.nii\n")
    (safe,) = found("l.csv")
    assert safe != name
    assert (tmp_path / "out" / safe).resolve().parent == tmp_path / "out"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("subid,age\n1,40\n", "no row names an `image` column"),
        ("subid,image\n1,\n", "line 2: the row names no image"),
        ("subid,image\n1,a,b.nii\n", "line 2: more cells"),
        ("image,image\na.nii,b.nii\n", "appears twice"),
        ("subid,image\n", "holds no scans"),
    ],
)
def test_a_bad_list_names_the_file_and_the_cause(content, cause, found, tmp_path):
    (tmp_path / "l.csv").write_text(content)
    with pytest.raises(UsageError, match=f"l.csv.*{cause}"):
        found("l.csv")
