"""The starter weights through the whole config, on simulated scans."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import olfbulb
import pytest
import torch
from helpers import head, image_of, small_scan, voxel_mm3
from olfbulb.conform.local import local_scale
from olfbulb.data import as_tensor
from olfbulb.ensemble.member import dice
from olfbulb.geometry import Grid, Volume
from olfbulb.localization.region import REGION_RADIUS_MM, best_region
from olfbulb.reading import read_scan
from olfbulb.segmentation import EnsembleInferer
from olfbulb.segmentation.posed import LEVEL, _Windows
from olfbulb.simulation.samples import head_scan
from olfbulb.simulation.subject import Subject
from olfbulb.weights import load_weights, save_weights
from olfbulb.weights.members import Members
from olfbulb.writing.nifti import nifti


@pytest.fixture(scope="module")
def result(sample, segmenter):
    return segmenter(image_of(sample))


def assert_finds(result, sample, least=0.75):
    for side in (1, 2):
        assert dice(np.asarray(result.labels.dataobj) == side, sample.labels == side) > least


def test_a_whole_head_is_localized_and_segmented(segmenter):
    rng = np.random.default_rng(7)
    scan = head_scan(rng, Subject(rng, head(), total_mm3=60, fitted=True))
    result = segmenter(image_of(scan))
    assert np.linalg.norm(result.centre_mm - scan.centre_mm) < 3
    assert_finds(result, scan)
    assert result.flags == ()


def test_measures_describe_the_masks(result, sample):
    assert_finds(result, sample)
    measures, labels, roi = result.details["measures"], result.roi_labels.get_fdata(), result.roi.get_fdata()
    assert measures["left"]["centroid_mm"][0] < 0 < measures["right"]["centroid_mm"][0]
    assert result.left_mm3 == pytest.approx((labels == 1).sum() * voxel_mm3(result.roi_labels), abs=1e-3)
    assert result.left_mm3 < result.right_mm3 == pytest.approx(result.total_mm3 - result.left_mm3)
    assert measures["right"]["intensity_mean"] == pytest.approx(roi[labels == 2].mean(), abs=1e-3)


def test_entropy_and_cv_follow_the_published_definitions(sample, segmenter):
    data = segmenter.pipeline({"image": image_of(sample)})
    members = data["pred"].numpy()
    inside = [member[member > segmenter.pipeline.network.about.threshold] for member in members]
    sizes = np.array([len(p) for p in inside])
    assert len(members) == 12
    assert data["measures"]["total"]["cv"] == pytest.approx(sizes.std() / sizes.mean())
    assert data["measures"]["total"]["entropy"] == pytest.approx(
        np.mean([np.mean(-p * np.log(p)) for p in inside]), 1e-4
    )


@pytest.mark.parametrize("spacing_mm", [0.8, 0.95])
def test_axis_order_type_and_scale_do_not_change_the_result(spacing_mm, sample, one_fold):
    segmenter = olfbulb.Segmenter(one_fold)
    image = sample.image.resampled(Grid.centred((0.3, 0, 0.1), (59, 53, 49), spacing_mm))
    original = nifti(image.array, image.affine)
    expected = segmenter(original)
    for codes, scale in (("LPI", 1e-4), ("SRP", 37.0)):
        change = nib.orientations.ornt_transform(nib.io_orientation(image.affine), nib.orientations.axcodes2ornt(codes))
        turned = original.as_reoriented(change)
        result = segmenter(nifti(turned.get_fdata() * scale, turned.affine))
        assert (result.left_mm3, result.right_mm3) == (expected.left_mm3, expected.right_mm3)
        np.testing.assert_allclose(result.labels.affine, turned.affine, atol=1e-5)
        np.testing.assert_array_equal(result.labels.dataobj, expected.labels.as_reoriented(change).dataobj)


def test_a_scan_that_was_read_already_gives_the_same_result(result, sample, segmenter):
    again = segmenter(read_scan(image_of(sample)))
    assert (again.left_mm3, again.right_mm3) == (result.left_mm3, result.right_mm3)


def test_a_mirrored_scan_swaps_the_sides(result, sample, segmenter):
    mirrored = segmenter(nifti(sample.image.array[::-1], sample.image.affine))
    assert (mirrored.right_mm3, mirrored.left_mm3) == (result.left_mm3, result.right_mm3)
    assert result.left_mm3 < result.right_mm3


@pytest.mark.parametrize("centre", [(8, 0, 0), (-8, 5, -5)])
def test_a_centre_beside_the_bulbs_still_gives_both_sides(centre, sample, segmenter):
    result = segmenter(image_of(sample), centre)
    assert result.centre_mm == centre
    assert_finds(result, sample)


@pytest.mark.parametrize(
    ("traits", "flags"),
    [
        ({"present": (False, False)}, {"no_bulb", "small_volume"}),
        ({"present": (False, True)}, {"left_missing"}),
        ({"present": (True, False)}, {"right_missing"}),
        ({"total_mm3": 13}, {"small_volume"}),
    ],
)
def test_missing_and_small_bulbs_are_flagged(traits, flags, segmenter):
    assert set(segmenter(image_of(small_scan(np.random.default_rng(3), **traits))).flags) - {"uncertain"} == flags


def test_flags_about_the_scan(sample, one_fold):
    array, affine, segmenter = sample.image.array, sample.image.affine, olfbulb.Segmenter(one_fold)
    assert "coarse_resolution" in segmenter(nifti(array[:, ::2], affine @ np.diag([1, 2, 1, 1])), "0,0,0").flags
    assert "region_cut_off" in segmenter(nifti(array[:, :34], affine), "0,0,0").flags
    assert "uncertain" in olfbulb.segment(nifti(array, affine @ np.diag([0.8, 0.8, 0.8, 1])), native=True, fold=1).flags


def test_a_region_that_is_blanked_out_fails_instead_of_giving_zero(sample, segmenter):
    array = sample.image.array.copy()
    array[:, :, :36] = 0
    with pytest.raises(olfbulb.CaseError, match="blanked out"):
        segmenter(nifti(array, sample.image.affine), (0, 0, 0))


def test_images_without_the_region_fail_and_suggest_a_centre(segmenter):
    rng, grid = np.random.default_rng(0), Grid.centred((0, 0, 0), 64, 1.6)
    ball = np.linalg.norm(np.indices(grid.shape) - 32, axis=0) < 25
    back = Subject(rng, head()).draw_head(Grid.centred((0, -100, 30), 64, 1.6), np.eye(4)).numpy()
    for array in (rng.random(grid.shape), ball + rng.random(grid.shape) * 0.05, back):
        with pytest.raises(olfbulb.CaseError, match="not found.*--centre"):
            segmenter(nifti(array, grid.affine))


def test_a_centre_outside_the_scan_fails(sample, segmenter):
    with pytest.raises(olfbulb.CaseError, match="outside the scan"):
        segmenter(image_of(sample), (0, 90, 0))


def test_the_starter_localizer_takes_over_from_one_that_finds_nothing(sample, segmenter, tmp_path):
    blind = segmenter.pipeline.network.described(name="blind")
    for network in blind.localizers.values():
        network.classifier.conv.bias.data = torch.tensor([1e3, -1e3])
    save_weights(blind, tmp_path / "blind.pt")
    rescued = olfbulb.segment(image_of(sample), tmp_path / "blind.pt")
    centre_mm = olfbulb.segment(image_of(sample), "starter-0.2", fold=1).centre_mm
    assert (rescued.flags, rescued.weights, rescued.centre_mm) == (("localizer_fallback",), "blind", centre_mm)


def test_a_set_that_sees_the_whole_crop_is_scouted_by_the_starter(sample, tmp_path):
    starter = load_weights("starter-0.1")
    segmenter = replace(starter.about.segmenter, window=48)
    wide = starter.described(name="wide", crop=48, segmenter=segmenter, mirrored=False)
    save_weights(wide, tmp_path / "wide.pt")
    pruned, full = (
        olfbulb.segment(image_of(sample), tmp_path / "wide.pt", fold=2, exhaustive=e) for e in (False, True)
    )
    assert_finds(pruned, sample, 0.6)
    assert (pruned.roi_probability.get_fdata() == 0).mean() > (full.roi_probability.get_fdata() == 0).mean()
    np.testing.assert_array_equal(pruned.labels.dataobj, full.labels.dataobj)


def test_the_network_alone_computes_what_the_inferer_does(sample, tmp_path):
    starter = load_weights("starter-0.1")
    save_weights(starter.described(segmenter=replace(starter.about.segmenter, folds=2)), tmp_path / "two.pt")
    segmenter = olfbulb.Segmenter(tmp_path / "two.pt")
    crop = as_tensor(Volume(sample.image.array[20:52, 16:48, 14:46] / np.float32(400), sample.image.affine))[None]
    network = segmenter.pipeline.network
    with torch.no_grad():
        expected = replace(segmenter.pipeline.inferer, exhaustive=True)(crop, network).as_tensor().mean(1, keepdim=True)
        torch.testing.assert_close(network(crop.as_tensor()), expected, atol=2e-3, rtol=0)


def test_the_starter_alone_computes_what_its_first_folds_window_does(sample):
    """The inferer moves, scales and poses its windows. Where it does none of that, they agree."""
    image = sample.image.array[20:52, 16:48, 14:46].astype(np.float32)
    crop = Volume(image / np.float32(local_scale(image, 0.8)), sample.image.affine)
    starter = load_weights("starter-0.2")
    fold = starter.described(segmenter=replace(starter.about.segmenter, folds=1))
    windows = _Windows(crop, True, crop.grid.spacing_mm)
    grids = windows.grids(crop.grid.corners_mm().mean(0), LEVEL, (32, 32, 32))
    plain, flipped = windows.run(Members(fold, torch.device("cpu")).segmenters, grids).mean(0)
    with torch.no_grad():
        alone = fold(as_tensor(crop)[None].as_tensor())[0, 0].numpy()
    inner = (slice(3, -3),) * 3
    assert alone.max() > 0.9
    np.testing.assert_allclose((plain + flipped[::-1])[inner] / 2, alone[inner], atol=2e-3)


def test_the_starter_alone_takes_the_window_that_its_metadata_names(sample, one_fold):
    window = np.s_[20:52, 16:48, 14:46]
    image = sample.image.array[window].astype(np.float32)
    with torch.no_grad():
        found = load_weights(one_fold)(torch.from_numpy(image / np.float32(local_scale(image, 0.8)))[None, None])
    assert dice(found[0, 0].numpy() > 0.5, sample.labels[window] > 0) > 0.75


def test_a_stray_blob_does_not_move_the_centre_but_a_twin_lowers_the_confidence():
    grid = Grid.centred((0, 0, 0), 64, 1.6)
    points = grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1))

    def region(stray_mm):
        mask = np.linalg.norm(points - 20, axis=-1) < REGION_RADIUS_MM
        return best_region(np.stack([mask | (np.linalg.norm(points + 20, axis=-1) < stray_mm)] * 3) * 1.0, grid, grid)

    for stray_mm in (5, 20):
        np.testing.assert_allclose(region(stray_mm).centre_mm, 20, atol=0.1)
        assert region(stray_mm).confidence > 0.9
    assert region(REGION_RADIUS_MM).confidence < 0.55
    # For the published crop a speck counts, as it does in the published code.
    speck, blob = (np.abs(region(mm).published_centroid_voxel - region(mm).centroid_voxel).max() for mm in (3, 5))
    assert 0.3 < speck < 1 and blob == 0


def test_numpy_has_one_thread_during_a_scan_and_its_own_number_after(segmenter, sample, numpy_threads, monkeypatch):
    during, segment = [], EnsembleInferer.segment
    monkeypatch.setattr(EnsembleInferer, "segment", lambda *given: during.append(numpy_threads()) or segment(*given))
    segmenter(image_of(sample))
    assert during == [1] and numpy_threads() == 2
