"""Limits are the project's targets. The centres are model-labelled, good to about 3 mm."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec
from olfbulb import CaseError, Segmenter
from olfbulb.checks import CheckRegiond, CheckScand
from olfbulb.checks.contrast.bright_tail import bright_tail
from olfbulb.conform.orientation import to_las
from olfbulb.conform.resample import smoothly
from olfbulb.data import as_tensor
from olfbulb.ensemble.member import dice
from olfbulb.geometry import Grid, Volume
from olfbulb.reading import read_scan
from olfbulb.reading.scan import ScanInfo
from olfbulb.writing.nifti import nifti
from scipy import ndimage
from scipy.spatial.transform import Rotation

SLAB = "rhineland_slab_T2w_0p8mm"
CENTRES_MM = {
    SLAB: (-1.1, 0.3, 1.1),
    "stroke_T2w_1mm": (2.6, 42.7, -27.7),
    "fnndsc_T2w_2p5mm": (8, 80, 9),
    "ms_T2w_3mm": (2, 70, 13),
    "torchio_FLAIR_5p5mm": (3, 55, -14),
    "fnndsc_T1w_1mm": (8, 78, 8),
    "philips_T1w_1mm": (-2, 52, 16),
    "asymmetric_T1w_1mm": (4, 86, -1),
    "seg3d_T1w_1mm": (-310, 83, 431),
    "colin27_T1w_1mm": (0, 48, -30),
}


@pytest.mark.parametrize("centre", [None, "middle"])
def test_rhineland_slab(centre, shared, segmenter):
    result = segmenter(shared / "data/scans/rhineland_slab_T2w_0p8mm.nii.gz", centre)
    truth = nib.load(shared / "data/scans/rhineland_slab_labels.nii.gz").get_fdata()
    assert np.mean([dice(result.labels.get_fdata() == side, truth == side) for side in (1, 2)]) >= 0.85
    assert result.total_mm3 == pytest.approx(53.8, rel=0.12)
    assert result.flags == ()


def test_the_slices_that_the_starter_skips_hardly_change_its_mask(shared, segmenter):
    path = shared / f"data/scans/{SLAB}.nii.gz"
    pruned, whole = (run(path).labels.get_fdata() for run in (segmenter, Segmenter("starter", exhaustive=True)))
    assert np.count_nonzero(whole) > 90 and np.count_nonzero(pruned != whole) <= 1


def test_the_region_is_found(shared, segmenter):
    result = segmenter(shared / "data/scans/stroke_T2w_1mm.nii.gz")
    assert np.linalg.norm(np.subtract(result.centre_mm, CENTRES_MM["stroke_T2w_1mm"])) < 5
    assert not {"coarse_resolution", "region_cut_off"} & set(result.flags)


def test_a_block_of_the_stroke_scan_reads_as_the_whole_does(shared, segmenter):
    whole = scan_of(shared / "data/scans/stroke_T2w_1mm.nii.gz")
    box = whole.grid.box_around(CENTRES_MM["stroke_T2w_1mm"] + np.outer([-1, 1], [31.5] * 3))
    images = nifti(whole.array, whole.affine), nifti(whole.array[box], whole.grid.part(box).affine)
    first, second = (segmenter(image).total_mm3 for image in images)
    assert second == pytest.approx(first, rel=0.03)


def test_the_stroke_scan_reads_the_same_with_the_head_pitched_up_or_down(shared, segmenter):
    whole, centre_mm = scan_of(shared / "data/scans/stroke_T2w_1mm.nii.gz"), CENTRES_MM["stroke_T2w_1mm"]
    grid, totals = Grid.centred(centre_mm, 56, 1.0), []
    for degrees in (20, -20):
        turn = Rotation.from_euler("x", degrees, degrees=True).as_matrix()
        pitched = Volume(whole.array, from_matvec(turn, centre_mm - turn @ centre_mm) @ whole.affine)
        totals.append(segmenter(nifti(smoothly(pitched, grid).array.clip(0), grid.affine), centre_mm).total_mm3)
    assert totals[0] == pytest.approx(totals[1], rel=0.05)


def test_t1w_weights_find_both_bulbs_or_say_that_they_are_not_sure(shared):
    segmenter = Segmenter("starter-t1w")
    for name in ("colin27_T1w_1mm", "fnndsc_T1w_1mm"):
        result = segmenter(shared / f"data/scans/{name}.nii.gz")
        assert np.linalg.norm(np.subtract(result.centre_mm, CENTRES_MM[name])) < 5
        assert min(result.left_mm3, result.right_mm3) > 20
    for name in ("seg3d_T1w_1mm", "asymmetric_T1w_1mm"):
        try:
            flags = set(segmenter(shared / f"data/scans/{name}.nii.gz").flags)
        except CaseError as error:
            flags = set(error.flags)
        assert flags & {"uncertain", "not_measurable"}
        assert not flags & {"small_volume", "no_bulb", "left_missing", "right_missing"}


def test_thick_axial_slices_are_refused_but_keep_their_centre(shared, segmenter):
    with pytest.raises(CaseError, match="axial slices are too thick") as raised:
        segmenter.pipeline({"image": shared / "data/scans/fnndsc_T2w_2p5mm.nii.gz"})
    assert set(raised.value.flags) == {"coarse_resolution", "not_measurable"}
    assert np.linalg.norm(raised.value.data["centre_mm"] - CENTRES_MM["fnndsc_T2w_2p5mm"]) < 5


def test_a_t1w_scan_that_the_t2w_localizers_miss_is_refused_with_its_centre(shared, segmenter):
    with pytest.raises(CaseError, match="use --weights starter-t1w") as raised:
        segmenter.pipeline({"image": shared / "data/scans/colin27_T1w_1mm.nii.gz"})
    assert np.linalg.norm(raised.value.data["centre_mm"] - CENTRES_MM["colin27_T1w_1mm"]) < 5


def test_bright_marrow_in_a_t1w_scan_does_not_pass_for_fluid(shared, segmenter):
    with pytest.raises(CaseError, match="use --weights starter-t1w") as raised:
        segmenter(shared / "data/scans/petdeface_T1w_1mm.nii.gz")
    assert set(raised.value.flags) == {"not_t2"}


def test_a_skull_stripped_scan_is_refused(shared, segmenter):
    with pytest.raises(CaseError, match="skull stripping") as raised:
        segmenter(shared / "data/scans/stripped_T2w_1mm.nii.gz")
    assert set(raised.value.flags) - {"region_cut_off"} == {"not_measurable"}


def scan_of(path):
    scan = read_scan(path)
    return to_las(Volume(scan.array.astype(np.float32), scan.info.grid.affine))


def flags_of(image, centre_mm, contrast):
    """Of the checks that need no segmentation. The file's name is not among what they see."""
    data = {"image": as_tensor(image), "scan": ScanInfo(image.grid), "conformed": image}
    data = CheckScand(contrast=contrast, weights_for={"T2w": "starter"})(data)
    if centre_mm:
        data = CheckRegiond(contrast)({**data, "centre_mm": np.array(centre_mm), "localization": {"method": "given"}})
    return set(data["flags"]) - {"coarse_resolution"}


@pytest.mark.parametrize("name", CENTRES_MM)
def test_the_contrast_is_told_in_heads_blocks_and_slabs(name, shared):
    whole, centre_mm = scan_of(shared / f"data/scans/{name}.nii.gz"), CENTRES_MM[name]
    for reach_mm in ((999, 999, 999), (30, 30, 30), (24, 7.5, 24)):
        box = whole.grid.box_around(centre_mm + np.outer([-1, 1], reach_mm))
        image = Volume(whole.array[box], whole.grid.part(box).affine)
        assert flags_of(image, centre_mm, "T2w") == (set() if "T2w" in name else {"not_t2"})
        assert flags_of(image, centre_mm, "T1w") == (set() if "T1w" in name else {"not_t1"})


def test_copies_of_the_slab_pass_the_checks(shared):
    slab, centre_mm = scan_of(shared / f"data/scans/{SLAB}.nii.gz"), CENTRES_MM[SLAB]
    real, imaginary = np.random.default_rng(0).normal(0, 0.03 * slab.array.max(), (2, *slab.array.shape))
    for copy in (
        Volume(np.hypot(slab.array + real, imaginary), slab.affine),
        Volume(ndimage.gaussian_filter(slab.array, 0.6 / 0.8), slab.affine),
        *(slab.resampled(slab.grid.world_aligned(spacing_mm)) for spacing_mm in (0.5, 1.0, 1.2)),
    ):
        assert flags_of(copy, centre_mm, "T2w") == set()


@pytest.mark.parametrize("name", ["fnndsc_T2w_2p5mm", "ms_T2w_3mm"])
def test_thick_slices_are_refused_after_interpolation_too(name, shared):
    fine = scan_of(shared / f"data/scans/{name}.nii.gz").resampled(Grid.centred(CENTRES_MM[name], 60, 1.0))
    assert flags_of(fine, CENTRES_MM[name], "T2w") == {"not_measurable"}


def test_the_bright_tail_tells_t1w_from_t2w(shared):
    for name in (SLAB, "stroke_T2w_1mm", "colin27_T1w_1mm"):
        tail = bright_tail(scan_of(shared / f"data/scans/{name}.nii.gz"))
        assert (tail < CheckScand.least_bright_tail) == ("T1w" in name), name
