import shutil

import numpy as np
import pydicom
import pytest
from dicom_files import BORN, change, write_classic, write_enhanced
from helpers import image_of, table
from nibabel.affines import from_matvec
from olfbulb import CaseError, segment
from olfbulb.cli import main
from olfbulb.cohort import find_cases
from olfbulb.conform.orientation import to_las
from olfbulb.geometry import Volume
from olfbulb.reading import LoadImageScand, read_scan
from olfbulb.reading.attempts import trying_each_series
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
    found, expected = to_las(scan.volume), to_las(expected)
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


def test_copies_are_dropped_and_other_repeats_and_cut_files_are_refused(tmp_path):
    cut = write_classic(tmp_path / "a", volume())[2]
    write_classic(tmp_path / "b", volume())
    assert_reads_as(tmp_path, volume())
    write_classic(tmp_path / "b", Volume(ARRAY + 1, volume().affine))
    with pytest.raises(CaseError, match="series 5.*several frames"):
        read_scan(tmp_path)
    cut.write_bytes(cut.read_bytes()[:-50])
    with pytest.raises(CaseError, match=f"series 5.*{cut.name}"):
        read_scan(tmp_path / "a")


def test_each_study_is_a_case(tmp_path):
    for name in ("anna", "ben"):
        write_classic(tmp_path / "in" / name, volume(), study=generate_uid())
    assert [case.name for case in find_cases(tmp_path / "in", None, tmp_path / "out")] == ["anna", "ben"]


@pytest.mark.parametrize("second", [{"study": generate_uid()}, {"PatientID": "b"}, {"StudyDate": "20230101"}])
def test_several_studies_are_never_read_as_one(second, tmp_path):
    first = {"PatientID": "a", "StudyDate": "20200101"}
    files = write_classic(tmp_path / "in/visit1", volume(), **first)
    files += write_classic(tmp_path / "in/visit2", volume("axial"), 6, **first | second)
    for source in (tmp_path / "in", files):
        with pytest.raises(CaseError, match=r"2 studies.*visit1 \(2020-01-01\).*visit2"):
            read_scan(source)
    assert_reads_as(tmp_path / "in", volume(), series=pydicom.dcmread(files[0]).SeriesInstanceUID)
    assert [case.name for case in find_cases(tmp_path / "in", None, tmp_path / "out")] == ["visit1", "visit2"]


FINE = volume(spacing_mm=(0.5, 0.5, 0.5))
T1 = {"EchoTime": 3, "RepetitionTime": 8}


@pytest.mark.parametrize("protocol", ["Brain 3D + DTI", "Olfaction T1 T2", "FIESTA IAC"])
def test_a_protocol_name_that_all_series_share_says_nothing(protocol, tmp_path):
    write_classic(tmp_path, FINE, 2, "Sag 3D", ProtocolName=protocol, **T1)
    write_classic(tmp_path, volume(), 3, "", ProtocolName=protocol)
    assert assert_reads_as(tmp_path, volume()).info.stated_contrast == "T2w"


@pytest.mark.parametrize(
    "rival",
    [
        {"number": 6, "description": "t2_space_ND"},
        {"number": 6, "ImageType": ["ORIGINAL", "PRIMARY", "M", "ND"]},
        {"number": 6, "EchoPlanarPulseSequence": "YES"},
        {"ImageType": ["ORIGINAL", "PRIMARY", "R_SE", "R", "SE"]},
        {"number": 6, "DiffusionBValue": 1000},
        {"ComplexImageComponent": "IMAGINARY"},
    ],
)
def test_finer_series_that_must_not_win(rival, tmp_path):
    write_classic(tmp_path / "a", FINE, **rival)
    write_classic(tmp_path / "b", volume(), ImageType=["ORIGINAL", "PRIMARY", "M", "DIS3D"])
    assert_reads_as(tmp_path, volume())


def test_ge_marks_real_images_in_a_private_attribute(tmp_path):
    for folder, image, part in (("a", Volume(ARRAY // 2, volume().affine), 2), ("b", volume(), 0)):
        for path in write_classic(tmp_path / folder, image):
            with change(path) as dataset:
                dataset.private_block(0x43, "GEMS_PARM_01", create=True).add_new(0x2F, "SS", part)
    assert_reads_as(tmp_path, volume())


def test_philips_marks_echo_planar_scans_in_a_private_attribute(tmp_path):
    write_classic(tmp_path, volume())
    for path in write_classic(tmp_path, FINE, 6, "topup", ScanningSequence="SE"):
        with change(path) as dataset:
            dataset.private_block(0x2001, "Philips Imaging DD 001", create=True).add_new(0x20, "LO", "SEEPI")
    assert_reads_as(tmp_path, volume())


def test_t1w_weights_take_the_plain_3d_t1w_series(tmp_path):
    write_classic(tmp_path, volume(), 2, "MPRAGE", SliceThickness=2.2, **T1)
    write_classic(tmp_path, FINE, 3, "MPRAGE", ContrastBolusAgent="Dotarem", **T1)
    write_classic(tmp_path, FINE, 4, "3D MULTISLAB", EchoTime=3.4, RepetitionTime=22)
    info = assert_reads_as(tmp_path, volume(), contrast="T1w").info
    assert (info.stated_contrast, info.slice_thickness_mm) == ("T1w", 2.2)
    with pytest.raises(CaseError, match="no T2-weighted series.*--weights starter-t1w") as refusal:
        read_scan(tmp_path)
    assert list(refusal.value.flags) == ["not_t2"]


def test_a_lone_series_is_read_whatever_the_weights_and_states_its_contrast(tmp_path):
    write_classic(tmp_path, volume())
    assert assert_reads_as(tmp_path, volume(), contrast="T1w").info.stated_contrast == "T2w"
    write_classic(tmp_path, volume(), 6, "t2_flair")
    with pytest.raises(CaseError, match="no T1-weighted series.*--weights starter;") as refusal:
        read_scan(tmp_path, contrast="T1w")
    assert list(refusal.value.flags) == ["not_t1"]


@pytest.mark.parametrize("step_mm", [0.43, 0.8, 2.05])
def test_rounded_positions_are_evened_out_and_still_show_a_gap(step_mm, tmp_path):
    image = Volume(np.tile(ARRAY[:4, :4], 3), volume(spacing_mm=(0.5, 0.7, step_mm)).affine)
    files = write_classic(tmp_path, image)
    for path in files:
        with change(path) as dataset:
            dataset.ImagePositionPatient = [f"{value:.1f}" for value in dataset.ImagePositionPatient]
    grid = read_scan(tmp_path).info.grid
    assert grid.voxel_mm3 == pytest.approx(image.grid.voxel_mm3, rel=0.005)
    np.testing.assert_allclose(grid.corners_mm(), image.grid.corners_mm(), atol=0.05)
    files[9].unlink()
    with pytest.raises(CaseError, match="1 missing slice"):
        read_scan(tmp_path)


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("padding", [(60000, None), (50000, 65000)])
def test_inverted_and_padded_pixels_read_as_plain_ones(inverted, padding, tmp_path):
    plain = ARRAY - ARRAY.min()
    plain[0] = plain[1, 0, 0] = 0
    stored = 5000 - plain if inverted else plain.copy()
    stored[0] = 60000
    for path in write_classic(tmp_path, Volume(stored, volume().affine)):
        with change(path) as dataset:
            dataset.PhotometricInterpretation = "MONOCHROME1" if inverted else "MONOCHROME2"
            dataset.add_new("PixelPaddingValue", "US", padding[0])
            dataset.add_new("PixelPaddingRangeLimit", "US", padding[1])
    assert_reads_as(tmp_path, Volume(plain, volume().affine))


def test_the_next_series_is_tried_when_the_finest_misses_the_bulbs(tmp_path):
    write_classic(tmp_path, FINE, 8, "ears")
    write_classic(tmp_path, volume(), 5, "bulbs")

    def run(faults):
        def once(data):
            data = LoadImageScand()(data)
            if (fault := faults.get(data["scan"].series["number"])) == "fails":
                raise CaseError("no region")
            return {**data, "flags": {fault: ""}}

        return trying_each_series(once, {"image": tmp_path})["scan"].series["summary"]

    assert run({"8": "fails"}) == "series 5 (bulbs), 8 slices; also tried series 8 (ears): no region"
    assert run({"8": "region_cut_off"}).startswith("series 5")
    assert run({"8": "region_cut_off", "5": "fails"}).startswith("series 8")
    assert run({"8": "no_bulb"}) == "series 8 (ears), 8 slices"
    with pytest.raises(CaseError, match=r"^series 8 \(ears\): no region; also tried series 5"):
        run({"8": "fails", "5": "fails"})


def test_dicom_gives_the_nifti_volumes_and_no_patient_data(sample, one_fold, tmp_path):
    write_classic(tmp_path / "study", sample.image, description=f"t2 QUIXOTE alonso {BORN} 29.09.1947")
    options = ["--out", str(tmp_path / "out"), "--weights", str(one_fold), "--published-table"]
    assert main(["segment", str(tmp_path / "study"), *options]) == 0
    (row,), expected = table(tmp_path / "out"), segment(image_of(sample), one_fold)
    assert (float(row["left_mm3"]), float(row["right_mm3"])) == (expected.left_mm3, expected.right_mm3)
    assert "series 5" in row["message"]
    for path in filter(lambda path: path.is_file(), (tmp_path / "out").rglob("*")):
        assert not any(word in path.read_bytes().lower() for word in (b"quixote", b"alonso", BORN.encode(), b"09.1947"))
