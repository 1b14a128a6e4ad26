"""An upright set sees every head the same way up."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from bright_network import Bright
from nibabel.affines import from_matvec
from olfbulb.geometry import Grid, Volume
from olfbulb.segmentation import EnsembleInferer
from olfbulb.segmentation.upright import head_tilt_degrees
from olfbulb.simulation.procedural import procedural_head
from olfbulb.simulation.subject import Subject
from olfbulb.training.recipes.starter import COMPANION, SEGMENTER, STARTER
from olfbulb.weights import WeightSet
from olfbulb.weights.members import Members
from scipy.spatial.transform import Rotation

GRID, MIDDLE_MM = Grid.centred((0, 0, 0), (64, 48, 48), 0.8), np.zeros(3)


def rotation(degrees):
    return Rotation.from_euler("xyz", degrees, degrees=True)


@pytest.fixture(scope="module")
def lying():
    """A simulated person's crop and true bulbs, with the head turned by those angles."""
    subject = Subject(np.random.default_rng(2), procedural_head(np.random.default_rng(0)))

    def draw(degrees):
        drawing = subject.draw_detail(GRID, from_matvec(rotation(degrees).inv().as_matrix()))
        return Volume(drawing.image.numpy(), GRID.affine), Volume(drawing.labels.sum(0).numpy(), GRID.affine)

    return draw


@pytest.mark.parametrize("degrees", [(25, 0, 0), (-25, 0, 0), (10, 12, 0), (-10, -8, 12)])
def test_the_tilt_follows_the_head(lying, degrees):
    level, turned = (rotation(head_tilt_degrees(*lying(own), MIDDLE_MM)) for own in ((0, 0, 0), degrees))
    assert np.degrees((rotation(degrees) * level * turned.inv()).magnitude()) < 3


def test_a_mirrored_head_has_the_mirrored_tilt(lying):
    volumes = lying((10, 12, -7))
    tilt = head_tilt_degrees(*volumes, MIDDLE_MM)
    mirrored = head_tilt_degrees(*(Volume(own.array[::-1], own.affine) for own in volumes), MIDDLE_MM)
    assert tilt.all() and np.array_equal(mirrored, tilt * (1, -1, -1))


def test_neither_a_speck_nor_a_doubtful_midline_turns_the_windows(lying):
    speck = np.zeros(GRID.shape, np.float32)
    speck[30, [23, 24], [23, 24]] = 0.1
    for crop in (lying((0, 32, 0))[0], Volume(np.zeros_like(speck), GRID.affine)):
        assert not head_tilt_degrees(crop, Volume(speck, GRID.affine), MIDDLE_MM).any()


@pytest.mark.parametrize(("upright", "heights"), [(True, range(4, 7)), (False, range(11, 16))])
def test_the_networks_see_pitched_bulbs_level_and_the_mask_lies_on_the_scans_bulbs(upright, heights):
    grid = Grid.centred((0, 0, 0), 64, (-0.4, 0.4, 0.4))
    own_mm = grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) @ rotation((25, 0, 0)).as_matrix()
    radii = (np.linalg.norm((own_mm - (x, 1, -1)) / (1.5, 6, 1), axis=-1) for x in (-3, 3))
    bulbs = sum(0.5 ** (radius**4) for radius in radii).astype(np.float32)
    narrow = {"segmenter": replace(SEGMENTER, channels=8, folds=1), "companion": replace(COMPANION, folds=1)}
    weights = WeightSet(replace(STARTER, companion_share=1.0, upright=upright, **narrow))
    weights.companions["fold1_axial"], marked = Bright(3, set()), []
    weights.companions["fold1_axial"].register_forward_hook(lambda _, __, output: marked.append(output[0, 0]))
    members = Members(weights, torch.device("cpu"))
    found = EnsembleInferer(members, members).segment(Volume(bulbs + np.float32(0.2), grid.affine), members).mean(0)
    assert int(marked[-1].flatten(1).any(1).sum()) in heights
    assert np.sum((found > 0.5) & (bulbs > 0.5)) > 0.8 * np.sum((found > 0.5) | (bulbs > 0.5))
