"""The parts of a weight set with local normalisation."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from nibabel.affines import from_matvec
from olfbulb.conform.intensity import scale_roughly
from olfbulb.conform.local import local_scale
from olfbulb.conform.resample import smoothly
from olfbulb.geometry import Grid, Volume, bounding_box
from olfbulb.networks import AttFastSurferCNN
from olfbulb.networks.folding import folded
from olfbulb.segmentation.posed import segment_posed
from olfbulb.segmentation.subvoxel import fit_to_volume
from olfbulb.training import describe
from olfbulb.training.recipes.starter import STARTER
from olfbulb.weights import WeightSet, load_weights
from olfbulb.weights.members import Members
from olfbulb.weights.plain import as_plain, thickened
from scipy import ndimage
from scipy.spatial.transform import Rotation


def wave(grid):
    points_mm = grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1))
    return (2 + np.sin(points_mm @ [0.9, 0.5, 0.3])).astype(np.float32)


@pytest.mark.parametrize("degrees", [0, 20])
def test_smooth_resampling_keeps_detail_that_linear_loses(degrees):
    source, target = Grid.centred((0, 0, 0), 40, 1.0), Grid.centred((0.3, 0.1, -0.2), 16, 0.8)
    turn = from_matvec(Rotation.from_euler("x", degrees, degrees=True).as_matrix())
    image, target = Volume(wave(source), source.affine), Grid(target.shape, turn @ target.affine)
    assert np.abs(smoothly(image, target).array - wave(target)).max() < 0.01
    assert np.abs(image.resampled(target).array - wave(target)).max() > 0.08


def test_smooth_resampling_leaves_blank_and_outside_voxels_zero():
    array = np.ones((10, 10, 10), np.float32)
    array[:, :, :5] = 0
    resampled = smoothly(Volume(array, np.eye(4)), Grid.centred((4.5, 4.5, 4.5), 20, 0.8)).array
    assert not resampled[:, :, :10].any() and not resampled[:4].any() and resampled[4:16, 4:16, 10:16].all()


def test_a_respaced_grid_follows_a_rotation_of_the_header():
    grid, turn = Grid.centred((3, 4, 5), (30, 41, 20), (-1, 1, 1.2)), np.eye(4)
    turn[:3, :3] = Rotation.from_euler("xz", (15, 5), degrees=True).as_matrix()
    plain, turned = grid.respaced(0.8), Grid(grid.shape, turn @ grid.affine).respaced(0.8)
    assert plain.shape == turned.shape
    np.testing.assert_allclose(turn @ plain.affine, turned.affine, atol=1e-9)


def test_the_local_scale_ignores_blank_voxels_and_follows_the_gain():
    window = np.full((32, 32, 32), 3.0)
    window[:, :10] = 0
    assert (local_scale(window, 0.8), local_scale(window * 5, 0.8)) == pytest.approx((3, 15))


@pytest.mark.parametrize("fault", [np.nan, np.inf, -5, 1e9])
def test_one_bad_voxel_does_not_change_the_rough_scale(fault):
    array = np.random.default_rng(0).uniform(0, 100, (30, 30, 30)).astype(np.float32)
    clean, array[3, 3, 3] = scale_roughly(array), fault
    np.testing.assert_allclose(scale_roughly(array)[4:], clean[4:], atol=2e-3)
    assert 0 <= scale_roughly(array)[3, 3, 3] <= 8


def test_the_voxel_count_does_not_depend_on_where_the_grid_falls():
    counts = []
    for shift in np.random.default_rng(0).uniform(-0.5, 0.5, (12, 3)):
        radius = np.linalg.norm(
            (np.indices((20, 24, 16)).T - (10, 12, 8) - shift).T / [[[[2]]], [[[6]]], [[[1.3]]]], axis=0
        )
        members = np.stack([0.5 ** (radius**2)] * 3).astype(np.float32)
        counts.append([np.sum(members[0] > 0.5), np.sum(fit_to_volume(members, 0.5).mean(0) > 0.5)])
    plain, fitted = np.transpose(counts)
    assert np.ptp(fitted) <= 3 < 8 <= np.ptp(plain)
    assert fitted.mean() == pytest.approx(4 / 3 * np.pi * 2 * 6 * 1.3, rel=0.03)


def test_a_thickened_network_starts_as_the_same_function():
    thin, stacks = AttFastSurferCNN(16).eval(), torch.rand(2, 7, 32, 32)
    torch.testing.assert_close(thickened(thin).double().eval()(stacks.double()), thin.double()(stacks[:, 2:5].double()))


def test_the_plain_form_agrees_where_the_outer_slices_repeat_the_neighbours():
    starter = load_weights("starter-0.2")
    stacks = torch.from_numpy(ndimage.gaussian_filter(np.random.default_rng(0).random((1, 3, 32, 32)), (0, 0, 1, 1)))
    thick, thin = (weights.segmenters["fold1_axial"].encode1.double() for weights in (starter, as_plain(starter)))
    inner = (..., slice(2, -2), slice(2, -2))
    torch.testing.assert_close(thin(stacks)[inner], thick(stacks[:, [0, 0, 0, 1, 2, 2, 2]])[inner], atol=1e-3, rtol=0)


def test_denormal_weights_are_zero_in_the_network_that_runs():
    network = AttFastSurferCNN(8)
    network.encode2.conv0.weight.data[0] = network.encode2.att_conv.key_conv.weight.data[0] = 1e-40
    ready = folded(network).encode2
    assert not ready.conv0.weight[0].any() and not ready.att_conv.key_conv.weight.any()
    assert ready.conv0.weight[1].all() and network.encode2.conv0.weight[0].all()


@pytest.mark.parametrize("share", [0.25, 0.75])
def test_the_companion_gives_its_share_of_every_member(share):
    weights = load_weights("starter-0.2").described(companion_share=share, subvoxel=False)
    weights.companions["fold1_axial"].classifier.bias.data[1] = 1e4
    for network in weights.segmenters.values():
        network.classifier.conv.bias.data[1] = -1e4
    crop = Volume(np.ones((40, 40, 40), np.float32), np.diag([-0.8, 0.8, 0.8, 1]))
    members = segment_posed(crop, Members(weights, torch.device("cpu"), fold=1), (32, 30, 32))
    assert members.shape[0] == 3 and set(np.unique(members)) == {0, share}
    assert members[0][bounding_box(members[0] > 0)].shape == (28, 24, 20)


def test_fine_tuning_gives_each_fold_a_companion_of_the_same_size_in_mm():
    about = describe("site", {"corrector": None}, load_weights("starter-0.2"), spacing_mm=0.4, folds=3)
    assert (about.companion.folds, about.companion.spacing_mm, about.companion_crop) == (3, 0.4, (56, 48, 40))


@pytest.mark.parametrize(("asked_mm", "spacing_mm"), [(0.3, 0.3), (0.5, 0.5), (0.8, 0.4), (1.0, 0.5), (3.0, 1.5)])
def test_networks_with_a_stride_stay_near_their_own_spacing(asked_mm, spacing_mm):
    about = describe("site", {"corrector": None}, WeightSet(STARTER), spacing_mm=asked_mm)
    assert about.segmenter.spacing_mm == about.companion.spacing_mm == spacing_mm
    slices = torch.zeros(1, about.segmenter.thickness, about.segmenter.window, about.segmenter.window)
    assert about.build("segmenter").eval()(slices).shape[2:] == slices.shape[2:]


def test_a_companion_must_be_3d():
    with pytest.raises(ValueError, match="companion must be"):
        replace(load_weights("starter").about, companion=load_weights("starter").about.segmenter)
