"""A set that works at 0.4 mm, with networks that take 2 voxels a side as one."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from bright_network import Bright
from olfbulb import workflow
from olfbulb.geometry import Grid, Volume
from olfbulb.segmentation import EnsembleInferer
from olfbulb.sides import InputGridLabelsd
from olfbulb.study.reviews.masks import labels_on
from olfbulb.training import describe
from olfbulb.training.recipes.starter import COMPANION, SEGMENTER, STARTER
from olfbulb.weights import WeightSet
from olfbulb.weights.members import Members
from olfbulb.weights.plain import as_plain
from scipy import ndimage
from torch import nn

NARROW = replace(
    STARTER,
    segmenter=replace(SEGMENTER, channels=8, folds=1),
    companion=replace(COMPANION, channels=8, folds=1),
    companion_share=0.6,
    threshold=0.5,
    subvoxel=False,
    upright=False,
)


def flat_bulbs(grid):
    """Two, of 12.6 and 6.3 mm³. The right one is 0.6 mm high."""
    points_mm = grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1))
    radii = (np.linalg.norm((points_mm - (x, 0, 0.1)) / (1, 5, z), axis=-1) for x, z in ((-3, 0.6), (3, 0.3)))
    return [(0.5 ** (radius**4)).astype(np.float32) for radius in radii]


@pytest.mark.parametrize("spacing_mm", [0.35, 0.8, 1.2, (0.4, 2, 0.4)])
def test_the_mask_on_the_scans_grid_adds_up_to_each_sides_volume(spacing_mm):
    roi, grid = Grid.centred((0, 0, 0), 41, 0.4), Grid.centred((0.1, 0.2, 0.1), 40, spacing_mm)
    left, right = flat_bulbs(roi)
    labels = ((left > 0.5) + 2 * (right > 0.5)).astype(np.uint8)
    data = {"scan": SimpleNamespace(grid=grid), "midline": None, "threshold": 0.5}
    data |= {"roi_labels": Volume(labels, roi.affine), "probability": Volume(left + right, roi.affine)}
    found = InputGridLabelsd(local=True, true_to_volume=True)(data)["labels"].array
    for side, x in ((1, -3), (2, 3)):
        assert abs(np.sum(found == side) * grid.voxel_mm3 - np.sum(labels == side) * 0.064) <= grid.voxel_mm3 / 2
        assert grid.to_mm(np.argwhere(found == side)).mean(0) == pytest.approx((x, 0, 0.1), abs=0.7)
    if spacing_mm == 1.2:
        assert not (InputGridLabelsd(local=True)(data)["labels"].array == 2).any()


@pytest.mark.parametrize(("own_mm", "other_mm"), [(0.4, 0.8), (0.8, 0.4), (0.4, 1.2)])
def test_a_drawn_mask_keeps_its_volume_and_place_on_another_grid(own_mm, other_mm):
    own, other = Grid.centred((0, 0, 0.4), 40, own_mm), Grid.centred((0, 0, 0.4), 40, other_mm)
    left, right = flat_bulbs(own)
    drawn = Volume(((left > 0.5) + 2 * (right > 0.5)).astype(np.uint8), own.affine)
    moved, front = labels_on(drawn, other).array, other.window((0, 20, 0), 40)
    for side in np.unique(drawn.array)[1:]:
        mm3, centre_mm = np.sum(drawn.array == side) * own.voxel_mm3, own.to_mm(np.argwhere(drawn.array == side))
        assert np.sum(moved == side) * other.voxel_mm3 == pytest.approx(mm3, abs=0.51 * other.voxel_mm3)
        assert other.to_mm(np.argwhere(moved == side)).mean(0) == pytest.approx(centre_mm.mean(0), abs=0.7)
        half = np.sum(labels_on(drawn, front).array == side)
        assert half * other.voxel_mm3 == pytest.approx(mm3 / 2, abs=0.51 * other.voxel_mm3)


@pytest.mark.parametrize("stage", [NARROW.segmenter, NARROW.companion])
def test_a_network_with_a_stride_sees_and_labels_single_voxels(stage):
    network, image = stage.build().eval(), torch.rand(1, stage.thickness, *[32] * stage.spatial_dims)
    logits = network(image)
    assert logits.shape == (1, 2, *image.shape[2:]) and not logits[..., ::2].allclose(logits[..., 1::2])
    assert not network(image.unflatten(-1, (-1, 2)).flip(-1).flatten(-2)).allclose(logits, atol=1e-6)


@pytest.mark.parametrize("spacing_mm", [0.4, 0.8])
def test_on_a_native_grid_the_networks_still_get_their_own_windows(spacing_mm):
    weights, seen = WeightSet(replace(NARROW, companion_share=1.0)), set()
    weights.companions["fold1_axial"] = Bright(3, seen)
    grid = Grid.centred((0, 0, 0), 64, (-spacing_mm, spacing_mm, spacing_mm))
    ball = np.linalg.norm(grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) - (2, 1, -1), axis=-1) < 3
    members = Members(weights, torch.device("cpu"))
    found = EnsembleInferer(members, members).segment(Volume(ball + np.float32(0.2), grid.affine), members).mean(0)
    assert (40, 56, 48) in seen
    assert np.sum((found > 0.5) & ball) > 0.85 * np.sum((found > 0.5) | ball)


class Counting(Bright):
    def forward(self, x):
        self.seen.append(len(x))
        return (x[:, x.shape[1] // 2, None] > 1.5).float()


@pytest.mark.parametrize(
    ("bulbs", "changes", "spared"),
    [(2, {}, True), (1, {}, False), (2, {"companion_share": 0.5}, False), (2, {"subvoxel": True}, False)],
)
def test_the_companion_spares_slices_only_where_that_changes_nothing(bulbs, changes, spared):
    grid, found, slices = Grid.centred((0, 0, 0), 64, (-0.4, 0.4, 0.4)), [], []
    crop = Volume(sum(flat_bulbs(grid)[:bulbs]) + np.float32(0.2), grid.affine)
    for exhaustive in (False, True):
        weights = WeightSet(replace(NARROW, fold_poses=((1, 2, -1, 8, 0, 4),), **changes))
        weights.companions["fold1_axial"] = Bright(3, set())
        weights.segmenters.update(dict.fromkeys(weights.segmenters, Counting(2, seen := [])))
        members = Members(weights, torch.device("cpu"))
        found.append(EnsembleInferer(members, members, exhaustive).segment(crop, members))
        slices.append(sum(seen))
    assert (found[1] > 0.5).any() and np.array_equal(found[0] > 0.5, found[1] > 0.5)
    assert slices[0] < slices[1] / 2 if spared else slices[0] == slices[1]


def test_a_threshold_that_the_segmenters_can_pass_alone_gets_all_their_slices():
    grid, weights = Grid.centred((0, 0, 0), 64, (-0.4, 0.4, 0.4)), WeightSet(NARROW)
    bulbs, faint = sum(flat_bulbs(grid)), np.zeros(grid.shape, np.float32)
    faint[30:34, 13:17, 41:45] = 0.45  # bright enough for the segmenters only
    weights.companions["fold1_axial"] = Bright(3, set())
    weights.segmenters.update(dict.fromkeys(weights.segmenters, Counting(2, [])))
    members = Members(weights, torch.device("cpu"))
    inferer = workflow.resolve(workflow.load("inference.json", threshold=0.3, members=members), "inferer")
    found = inferer.segment(Volume(bulbs + faint + np.float32(0.2), grid.affine), members).mean(0)
    np.testing.assert_allclose(found[31:33, 14:16, 42:44], 1 - NARROW.companion_share, atol=1e-6)


@pytest.mark.parametrize("shift", [0, 1])
def test_a_segmenter_with_a_stride_labels_every_second_slice_and_keeps_the_volume(shift):
    alone = {"companion": None, "segmenter": replace(NARROW.segmenter, views=("coronal",)), "mirrored": False}
    weights = WeightSet(replace(NARROW, fold_poses=((0, shift, 0, 0, 0, 0),), **alone))
    weights.segmenters["fold1_coronal"] = Counting(2, seen := [])
    grid, members = Grid.centred((0, 0, 0), 64, (-0.4, 0.4, 0.4)), Members(weights, torch.device("cpu"))
    box = np.zeros(grid.shape, np.float32)
    box[29:35, 26:38, 29:35] = 1
    (found,) = EnsembleInferer(members, members).segment(Volume(box + np.float32(0.2), grid.affine), members)
    assert sum(seen) == 2 * (56 - 12) / 2  # a first look, and the fold
    assert found.sum() == box.sum() and found[29:35, 27:37, 29:35].all() and set(found.flat) == {0, 0.5, 1}


def test_the_plain_form_agrees_on_an_image_without_finer_detail():
    weights = WeightSet(NARROW).eval()
    fine, plain = (own.segmenters["fold1_axial"].double() for own in (weights, as_plain(weights)))
    stacks = torch.from_numpy(ndimage.gaussian_filter(np.random.default_rng(0).random((1, 3, 32, 32)), (0, 0, 1, 1)))
    repeated = stacks[:, [0] * 5 + [1] * 3 + [2] * 5].repeat_interleave(2, 2).repeat_interleave(2, 3)
    torch.testing.assert_close(plain(stacks), nn.functional.avg_pool2d(fine(repeated), 2), atol=1e-4, rtol=0)
    assert as_plain(weights).about.segmenter.spacing_mm == 0.8


def test_at_another_spacing_the_companion_keeps_a_shape_that_it_can_take():
    about = describe("site", {"corrector": None}, WeightSet(NARROW), spacing_mm=0.3)
    assert about.companion_crop == (64, 72, 56)


@pytest.mark.parametrize(("asked_mm", "taken_mm"), [(0.5, 0.5), (0.56, 0.56), (0.57, 0.285), (0.8, 0.4)])
def test_a_set_with_a_stride_halves_a_coarse_spacing(asked_mm, taken_mm):
    about = describe("site", {"corrector": None}, WeightSet(NARROW), spacing_mm=asked_mm)
    assert about.segmenter.spacing_mm == about.companion.spacing_mm == taken_mm
