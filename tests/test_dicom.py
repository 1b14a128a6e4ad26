import shutil

import numpy as np
import pydicom
import pytest
from dicom_files import BORN, write_classic, write_enhanced
from helpers import image_of, table
from nibabel.affines import from_matvec
from olfbulb import CaseError
from olfbulb.cli import main
from olfbulb.cohort import find_cases
from olfbulb.conform.orientation import to_las
from olfbulb.geometry import Volume
from olfbulb.reading import read_scan
from PIL import Image
from pydicom.encaps import encapsulate
from pydicom.uid import JPEG2000Lossless, RLELossless, generate_uid
from scipy.spatial.transform import Rotation

ARRAY = np.random.default_rng(0).integers(0, 4000, (12, 10, 8))
PLANES = {
    "axial": np.diag([-1.0, -1, 1]),
    "coronal": np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "sagittal": np.array([[0, 0, 1.0], [-1, 0, 0], [0, -1, 0]]),
    "oblique": Rotation.from_rotvec([0.3, -0.2, 0.1]).as_matrix(),
}


def volume(plane="oblique", spacing_mm=(0.5, 0.7, 1.1)):
    return Volume(ARRAY, from_matvec(PLANES[plane] * spacing_mm, [11, -22, 33]))


def assert_reads_as(folder, expected, **options):
    scan = read_scan(folder, **options)
    found, expected = to_las(Volume(scan.array, scan.info.grid.affine)), to_las(expected)
    np.testing.assert_array_equal(found.array, expected.array)
    np.testing.assert_allclose(found.affine, expected.affine, atol=1e-4)
    return scan


@pytest.mark.parametrize("plane", PLANES)
@pytest.mark.parametrize("syntax", [None, RLELossless])
def test_classic_and_enhanced_series_keep_their_geometry(plane, syntax, tmp_path):
    write_classic(tmp_path / "classic", volume(plane), syntax=syntax)
    assert_reads_as(tmp_path / "classic", volume(plane))
    assert_reads_as(write_enhanced(tmp_path / "enhanced.dcm", volume(plane), syntax), volume(plane))


def test_jpeg_2000_is_decoded(tmp_path):

    for path in write_classic(tmp_path / "dicom", volume()):
        dataset = pydicom.dcmread(path)
        Image.fromarray(dataset.pixel_array).save(tmp_path / "slice.j2k")
        dataset.PixelData = encapsulate([(tmp_path / "slice.j2k").read_bytes()])
        dataset["PixelData"].VR = "OB"
        dataset.file_meta.TransferSyntaxUID = JPEG2000Lossless
        dataset.save_as(path)
    assert_reads_as(tmp_path / "dicom", volume())


def test_the_finest_t2w_series_is_chosen_from_a_mixed_folder(tmp_path):
    fine = volume(spacing_mm=(0.5, 0.5, 0.5))
    write_classic(tmp_path, fine, 2, "mprage", EchoTime=3, RepetitionTime=2300)
    write_classic(tmp_path, fine, 3, "t2_space_da-fl", InversionTime=1800)
    write_classic(tmp_path, fine, 4, "t2_space", ImageType=["ORIGINAL", "PRIMARY", "P"])
    files = write_classic(tmp_path / "deeper", volume(), 5, "CUBE")
    write_classic(tmp_path, volume(spacing_mm=(0.3, 0.3, 4)), 6, "t2_tse")
    shutil.copy(files[0], tmp_path / "copy.dcm")
    (tmp_path / "notes.txt").write_text("not an image")
    assert assert_reads_as(tmp_path, volume()).info.series["description"] == "CUBE"
    assert_reads_as(tmp_path, fine, series="2")


def test_the_long_echo_of_a_dual_echo_series_is_taken(tmp_path):
    write_classic(tmp_path / "a", Volume(ARRAY // 2, volume().affine), EchoTime=12)
    write_classic(tmp_path / "b", volume(), EchoTime=90)
    assert_reads_as(tmp_path, volume())


def test_a_study_without_t2w_lists_what_it_has(tmp_path):
    write_classic(tmp_path, volume(), 2, "mprage", EchoTime=3)
    write_classic(tmp_path, volume(), 3, "t2_flair")
    with pytest.raises(CaseError, match=r"no T2-weighted series.*mprage.*t2_flair.*--series"):
        read_scan(tmp_path)


@pytest.mark.parametrize(("gone", "cause"), [([3], "1 missing slice:"), ([1, 3, 5, 7], "3 missing slices")])
def test_missing_slices_are_refused(gone, cause, tmp_path):
    files = write_classic(tmp_path, volume(), SpacingBetweenSlices=1.1)
    for index in gone:
        files[index].unlink()
    with pytest.raises(CaseError, match=cause):
        read_scan(tmp_path)


def test_repeated_frames_and_cut_files_are_refused(tmp_path):
    cut = write_classic(tmp_path / "a", volume())[2]
    write_classic(tmp_path / "b", volume())
    with pytest.raises(CaseError, match="several frames"):
        read_scan(tmp_path)
    cut.write_bytes(cut.read_bytes()[:-50])
    with pytest.raises(CaseError, match=cut.name):
        read_scan(tmp_path / "a")


def test_each_study_is_a_case(tmp_path):
    for name in ("anna", "ben"):
        write_classic(tmp_path / "in" / name, volume(), study=generate_uid())
    assert [case.name for case in find_cases(tmp_path / "in", None, tmp_path / "out")] == ["anna", "ben"]


def test_dicom_gives_the_nifti_volumes_and_no_patient_data(sample, segmenter, tmp_path):

    write_classic(tmp_path / "study", sample.image, description=f"t2 QUIXOTE alonso {BORN} 29.09.1947")
    assert main(["segment", str(tmp_path / "study"), "--out", str(tmp_path / "out"), "--published-table"]) == 0
    (row,), expected = table(tmp_path / "out"), segmenter(image_of(sample))
    assert (float(row["left_mm3"]), float(row["right_mm3"])) == (expected.left_mm3, expected.right_mm3)
    assert "series 5" in row["message"]
    for path in filter(lambda path: path.is_file(), (tmp_path / "out").rglob("*")):
        assert not any(word in path.read_bytes().lower() for word in (b"quixote", b"alonso", BORN.encode(), b"09.1947"))
