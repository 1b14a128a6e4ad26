"""Which simulated scans are refused, and when a bulb may be called absent."""

import json
import pickle
from dataclasses import replace

import numpy as np
import olfbulb
import pytest
import tblib.pickling_support
import torch
from helpers import BUNDLE, head, small_scan
from olfbulb import workflow
from olfbulb.checks import CheckRegiond, CheckScand, FlagResultd
from olfbulb.checks.contrast import contrast_shares
from olfbulb.checks.contrast.classifier import load_classifier
from olfbulb.checks.evidence import Vote
from olfbulb.checks.result import _nearly_found_mm3
from olfbulb.conform.resample import smoothly
from olfbulb.data import as_tensor
from olfbulb.geometry import Grid, Volume
from olfbulb.measures import Measured
from olfbulb.reading.scan import ScanInfo
from olfbulb.sides.midline import Midline
from olfbulb.simulation.contrast_patches import cut_patches
from olfbulb.study.records import failed_fields
from olfbulb.training.recipes.contrast_classifier import train_classifier
from olfbulb.weights import WeightSet, load_weights
from olfbulb.weights.description import Description
from olfbulb.weights.published import LOCALIZER, SEGMENTER
from olfbulb.writing.nifti import nifti
from scipy import ndimage

CONFIG = json.loads((BUNDLE / "configs/inference.json").read_text())
LIMITS = {name: CONFIG[name] for name in ("weights_for", "thickest_mm", "thickest_for_absence_mm")}
ABSENCE = {"no_bulb", "left_missing", "right_missing"}


@pytest.fixture(scope="module")
def t2w(sample):
    return Volume(sample.image.array / np.float32(400), sample.image.affine)


@pytest.fixture(scope="module")
def t1w():
    image = small_scan(np.random.default_rng(3), contrast="T1w").image
    return Volume(image.array / np.float32(400), image.affine)


def check_scan(image, weights="T2w", options=LIMITS, **metadata):
    return CheckScand(contrast=weights, **options)(
        {"image": as_tensor(image), "scan": ScanInfo(image.grid, **metadata)}
    )


def check_region(image, centre_mm=(0, 0, 0), **more):
    data = {"conformed": image, "centre_mm": np.array(centre_mm), "flags": {}, "localization": {"method": "given"}}
    return CheckRegiond()(data | more)


def sliced(image, axis, thickness_mm):
    """Every voxel is the mean over its slice."""
    spacing_mm, sd = np.full(3, 0.8), np.zeros(3)
    spacing_mm[axis], sd[axis] = thickness_mm, thickness_mm / 0.8 / 3
    smooth = Volume(ndimage.gaussian_filter(image.array, sd), image.affine)
    return smooth.resampled(Grid.centred((0, 0, 0), (np.array([56, 50, 46]) / spacing_mm).astype(int), spacing_mm))


def noisy(image, sd):
    real, imaginary = np.random.default_rng(0).normal(0, sd, (2, *image.array.shape)).astype(np.float32)
    return Volume(np.hypot(image.array + real, imaginary), image.affine)


def judged(image, left_voxels, right_voxels, faint_left=0.0, doubts=(), disagreement=0.0, **options):
    """`FlagResultd` on bulbs of that many voxels."""
    labels = np.zeros(image.array.shape, np.uint8)
    for side, x, count in ((1, 30, left_voxels), (2, 39, right_voxels)):
        labels[x : x + 3, 29:35, 28:32].flat[:count] = side
    probability = (labels > 0).astype(np.float32)
    probability[30:33, 30:33, 30] += faint_left
    data = {
        "image": as_tensor(image),
        "scan": ScanInfo(image.grid),
        "centre_mm": np.zeros(3),
        "flags": {},
        "doubts": doubts,
        "threshold": 0.5,
        "pred": as_tensor(Volume(probability, image.affine)),
        "probability": Volume(probability, image.affine),
        "roi_labels": Volume(labels, image.affine),
        "midline": Midline(np.zeros(3), np.array([1.0, 0, 0]), 0.9),
    }
    data = Measured()(data)
    data["measures"]["total"]["disagreement"] = disagreement
    return FlagResultd(**options)(data)["flags"]


@pytest.mark.parametrize("spacing_mm", [0.8, 0.4])
def test_the_faint_rim_of_one_bulb_does_not_count_as_the_other(spacing_mm):
    grid, right = Grid.centred((0, 0, 0), round(32 / spacing_mm), spacing_mm), np.array([1.0, 0, 0])
    x, y, z = np.moveaxis(grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)), -1, 0)
    bulb, rim, faint = ((low < x) & (x < low + 2.4) & (abs(y) < 4) & (abs(z) < 0.8) for low in (0, -2.4, -4.8))
    data = {"roi_labels": Volume(2 * bulb, grid.affine), "midline": Midline(np.zeros(3), right, 0.9)}
    for seen, mm3 in ((rim, 0), (rim | faint, 2.4 * 8 * 1.6)):
        probability = Volume(bulb + 0.3 * seen, grid.affine)
        assert _nearly_found_mm3(data | {"probability": probability}, "left", 0.2) == pytest.approx(mm3)


def test_the_wrong_contrast_names_the_weights_that_fit(t2w, t1w):
    assert check_scan(t2w)["flags"] == check_scan(t1w, "T1w")["flags"] == {}
    assert "looks T1w (use --weights starter-t1w)" in check_scan(t1w)["flags"]["not_t2"]
    assert "looks T2w (use --weights starter)" in check_scan(t2w, "T1w")["flags"]["not_t1"]
    assert check_scan(t2w, "T1w", options={})["flags"] == {}


@pytest.mark.parametrize("stated", ["T1w", "T1w+contrast", "FLAIR", "PD", "T2*", "other"])
def test_metadata_of_another_contrast_refuse_a_scan_that_looks_t2w(stated, t2w):
    assert "though it looks T2w" in check_scan(t2w, stated_contrast=stated)["flags"]["not_t2"]


def test_metadata_do_not_rescue_a_scan_that_is_plainly_of_another_contrast(t1w):
    assert "though its metadata say T2w" in check_scan(t1w, stated_contrast="T2w")["flags"]["not_t2"]
    assert list(check_scan(t1w, "T1w", stated_contrast="T1w+contrast")["flags"]) == ["uncertain"]


def test_the_fluid_around_the_bulbs_settles_a_close_vote(t2w, t1w):
    close = Vote("T2w", None, {"T2w": 0.4, "PD": 0.6})
    assert check_region(t2w, vote=close)["flags"] == {}
    assert list(check_region(t2w, vote=close, flags={"not_t2": "it looks PD"})["flags"]) == ["uncertain"]
    assert list(check_region(t1w, vote=close, flags={"not_t2": "it looks PD"})["flags"]) == ["not_t2"]
    no_fluid = Volume(np.minimum(t2w.array, np.median(t2w.array)), t2w.affine)
    assert "is not bright" in check_region(no_fluid, vote=close)["flags"]["not_t2"]


def test_the_contrast_does_not_depend_on_the_scale_and_noise_has_none(t2w):
    assert contrast_shares(Volume(t2w.array * 3000, t2w.affine)) == pytest.approx(contrast_shares(t2w), abs=0.002)
    assert contrast_shares(noisy(Volume(t2w.array * 0, t2w.affine), 1)) == {}


def test_a_chosen_bright_tail_decides_in_place_of_the_classifier(t2w, t1w):
    assert check_scan(t2w)["bright_tail"] is None
    strict = check_scan(t2w, options={"least_bright_tail": 99})
    assert "not_t2" in strict["flags"] and 0 < strict["bright_tail"] < 99
    assert check_scan(t1w, options={"least_bright_tail": 0})["flags"] == {}


def test_the_classifier_can_be_trained_and_a_later_format_is_refused(tmp_path):
    rng = np.random.default_rng(0)
    state = train_classifier(cut_patches(rng, head(), 20), 2, rng).state_dict()
    for version in (1, 2):
        torch.save({"format_version": version, "state": dict(state)}, tmp_path / f"{version}.pt")
    assert load_classifier(tmp_path / "1.pt")(torch.rand(3, 1, 32, 32)).isfinite().all()
    with pytest.raises(olfbulb.UsageError, match="2.pt.*format version is 2"):
        load_classifier(tmp_path / "2.pt")


@pytest.mark.parametrize(
    ("axis", "thickness_mm", "outcome"),
    [
        (1, 2, "absence"),
        (1, 2.5, "volume"),
        (1, 4, "coronal"),
        (2, 1.5, "volume"),
        (2, 2.5, "axial"),
        (0, 3, "sagittal"),
    ],
)
def test_the_limit_on_slices_depends_on_their_direction(axis, thickness_mm, outcome, t2w):
    data = check_scan(sliced(t2w, axis, thickness_mm))
    assert bool(data["doubts"]) == (outcome != "absence")
    if outcome in ("absence", "volume"):
        assert list(data["flags"]) == ["coarse_resolution"]
    else:
        assert f"{outcome} slices are too thick" in data["flags"]["not_measurable"]


def test_t1w_needs_fine_slices_in_every_direction(t1w):
    assert "not_measurable" in check_scan(sliced(t1w, 1, 1.5), "T1w")["flags"]
    assert check_scan(sliced(t1w, 0, 1.2), "T1w")["flags"] == {}


def test_the_stated_thickness_counts_where_the_grid_is_finer(t2w):
    assert "axial" in check_scan(t2w, slice_thickness_mm=2, series={"number": 1})["flags"]["not_measurable"]
    assert check_scan(t2w, slice_thickness_mm=2)["flags"] == {}
    assert "not_measurable" in check_scan(t2w, slice_thickness_mm=5)["flags"]


def test_noise_blur_and_interpolated_slices_are_told_from_the_image(t2w):
    assert (check_region(t2w)["flags"], check_region(t2w)["doubts"]) == ({}, ())
    assert check_region(sliced(t2w, 1, 2).resampled(t2w.grid))["flags"] == {}
    for cause, image in {
        "too noisy": noisy(t2w, 0.35),
        "too blurred": Volume(ndimage.gaussian_filter(t2w.array, 2), t2w.affine),
        "thick axial slices": sliced(t2w, 2, 4).resampled(t2w.grid),
        "thick coronal slices": sliced(t2w, 1, 4.5).resampled(t2w.grid),
        "thick sagittal slices": smoothly(sliced(t2w, 0, 2.5), t2w.grid),
        "blanked out": Volume(t2w.array * 0, t2w.affine),
    }.items():
        assert cause in check_region(image)["flags"]["not_measurable"]


def test_absence_needs_a_better_scan_than_a_volume_does(t2w):
    defaced = t2w.array.copy()
    defaced[:, :, :21] = 0
    for cause, data in {
        "too noisy": check_region(noisy(t2w, 0.18)),
        "was removed": check_region(Volume(defaced, t2w.affine)),
        "skull base": check_region(Volume(t2w.array[:, :, 42:], t2w.affine), (0, 0, -17)),
    }.items():
        assert data["flags"] == {} and cause in " ".join(data["doubts"])


def test_a_missing_bulb_is_reported_only_without_doubt(t2w):
    assert list(judged(t2w, 0, 60)) == ["left_missing"]
    assert list(judged(t2w, 60, 60, doubts=("thick",))) == []
    for flags in (
        judged(t2w, 0, 60, doubts=("thick",)),
        judged(t2w, 2, 60, doubts=("thick",)),
        judged(t2w, 0, 60, 0.25),
    ):
        assert list(flags) == ["not_measurable"] and "on the left" in flags["not_measurable"]
    with pytest.raises(olfbulb.CaseError, match="cannot show that: thick") as raised:
        judged(t2w, 0, 0, doubts=("thick",))
    assert list(raised.value.flags) == list(judged(t2w, 0, 0, doubts=("thick",), force=True)) == ["not_measurable"]


@pytest.mark.parametrize("voxels", [(0, 0), (60, 0), (15, 60), (15, 15)])
def test_t1w_weights_never_report_a_small_or_missing_bulb(voxels, t1w):
    flags = judged(t1w, *voxels, contrast="T1w", force=True)
    assert list(flags) == ["not_measurable"] and "gyri" in flags["not_measurable"]
    assert judged(t1w, 25, 25, contrast="T1w") == {}


def test_a_refused_scan_keeps_its_crop_and_force_gives_its_numbers(sample, segmenter):
    thick = sliced(sample.image, 1, 4)
    with pytest.raises(olfbulb.CaseError, match="coronal slices are too thick.*--force") as raised:
        segmenter.pipeline({"image": nifti(thick.array, thick.affine), "centre": (1, 0, 0)})
    error = raised.value
    assert set(error.flags) == {"coarse_resolution", "not_measurable"}
    assert "roi_labels" not in error.data and error.data["image"].any()
    fields = failed_fields(str(error), error.flags, error.data["centre_mm"])
    assert (fields["centre_mm"], fields["total_mm3"]) == ([1, 0, 0], None)
    tblib.pickling_support.install(error)  # as Dask does, to send its causes along
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.flags, copy.data) == (str(error), error.flags, None)

    forced = olfbulb.Segmenter("starter", force=True, fold=1)
    assert forced.pipeline.settings()["RefuseUnmeasurabled"] == {"force": True}
    result = forced(nifti(thick.array, thick.affine), (1, 0, 0))
    assert result.total_mm3 > 0 and "not_measurable" in result.flags and not ABSENCE & set(result.flags)


def test_the_cause_is_given_when_the_region_is_not_even_found(segmenter):
    ball = np.linalg.norm(np.indices((40, 40, 12)).T * (1, 1, 4) - 20, axis=-1).T < 18
    with pytest.raises(olfbulb.CaseError, match="axial slices are too thick.*not found") as raised:
        segmenter(nifti(ball.astype(np.float32), np.diag([1.2, 1.2, 5, 1])))
    assert "not_measurable" in raised.value.flags


def test_preprocessing_alone_refuses_nothing_as_training_needs(t1w, segmenter):
    data = segmenter.pipeline.preprocessing({"image": nifti(t1w.array, t1w.affine), "centre": (0, 0, 0)})
    assert "not_t2" in data["flags"]


def test_weights_for_another_structure_get_their_own_steps_and_keep_overrides(segmenter):
    weights = WeightSet(replace(segmenter.pipeline.network.about, structure="amygdala", normalisation="none"))
    overrides = {"preprocessing#transforms#3#coarsest_mm": 7, "postprocessing#transforms#5#structure": "nucleus"}
    settings = workflow.resolve(workflow.load("inference.json", network=weights, **overrides), "pipeline").settings()
    assert not {"CheckRegiond", "FlagResultd", "RefuseUnmeasurabled"} & set(settings)
    assert (settings["CheckScand"]["coarsest_mm"], settings["CheckScand"]["thickest_mm"]) == (7, None)
    assert (settings["FlagStructuresd"], settings["SplitSidesd"]["far_apart"]) == ({"structure": "nucleus"}, True)


def test_cut_offs_can_be_set_by_name_or_by_place_and_are_recorded():
    overrides = {"thickest_mm#axial": 2, "most_noise": 0.5, "postprocessing#transforms#4#small_mm3": 15}
    settings = olfbulb.Segmenter("starter", **overrides).pipeline.settings()
    assert settings["CheckScand"]["thickest_mm"]["axial"] == 2
    assert (settings["CheckRegiond"]["most_noise"], settings["FlagResultd"]["small_mm3"]) == (0.5, 15)
    with pytest.raises(olfbulb.UsageError, match="thickest_mm must give a number for each of"):
        olfbulb.Segmenter("starter", thickest_mm=3)


def test_a_bulb_is_not_called_missing_when_the_other_one_is_uncertain(t2w):
    assert "about the other bulb" in judged(t2w, 0, 60, disagreement=0.1, most_disagreement=0.08)["not_measurable"]
    assert list(judged(t2w, 0, 60, disagreement=0.1, most_disagreement=0.11)) == ["left_missing"]


@pytest.mark.parametrize(
    ("weights", "refused"), [("starter", True), ("starter-t1w", True), ("starter-0.1", False), ("published", False)]
)
def test_only_calibrated_weights_are_refused_on_disagreement(weights, refused, t2w):
    """A cut-off of the user's own does not make a set calibrated."""
    network = load_weights("starter-0.1" if weights == "published" else weights)
    if weights == "published":
        network.about = Description("published", LOCALIZER, SEGMENTER)
    config = workflow.load("inference.json", network=network, most_disagreement=0.1)
    step = workflow.resolve(config, "postprocessing").transforms[4]
    assert set(judged(t2w, 60, 60, disagreement=0.5, **vars(step))) == {"uncertain", *["not_measurable"] * refused}


@pytest.mark.parametrize(("weights", "absent"), [("starter", False), ("starter-0.2", True)])
def test_in_a_soft_scan_only_the_earlier_sets_call_a_bulb_absent(weights, absent):
    """Their limit stays, so that a running study keeps its verdicts."""
    steps = workflow.resolve(workflow.load("inference.json", weights=weights), "preprocessing").transforms
    (step,) = (each for each in steps if isinstance(each, CheckRegiond))
    assert step.least_sharpness < 0.33 and (step.least_sharpness_for_absence < 0.33) == absent


@pytest.mark.parametrize(("weights", "flag"), [("starter", "not_measurable"), ("starter-0.2", "left_missing")])
def test_the_set_says_how_faint_a_trace_keeps_a_bulb_from_being_called_absent(t2w, weights, flag):
    step = workflow.resolve(workflow.load("inference.json", weights=weights), "postprocessing").transforms[4]
    assert list(judged(t2w, 0, 60, faint_left=0.15, **vars(step))) == [flag]
    assert list(judged(t2w, 0, 60, faint_left=0.05, **vars(step))) == ["left_missing"]


def test_an_older_config_refuses_on_disagreement_only_with_a_cut_off_of_the_sets_own(t2w):
    assert list(judged(t2w, 60, 60, disagreement=0.5, most_disagreement=0.12)) == ["uncertain"]
    assert "not_measurable" in judged(t2w, 60, 60, disagreement=0.5, most_disagreement=0.08)
