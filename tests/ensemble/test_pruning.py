"""The stand-in members return their input, so the exhaustive answer is the volume itself."""

import numpy as np
import olfbulb
import pytest
import torch
from helpers import image_of, small_scan
from olfbulb.ensemble.member import Member
from olfbulb.ensemble.pruning import Sweep, guided_sweep
from olfbulb.ensemble.screen import screened_sweep
from olfbulb.geometry import Grid, Volume
from olfbulb.localization.region import REGION_RADIUS_MM
from olfbulb.localization.search import Search
from olfbulb.networks.views import VIEWS
from olfbulb.weights import load_weights, save_weights
from olfbulb.weights.members import Members
from scipy import ndimage
from scipy.special import expit


def echo(stacks, focus):
    return stacks[:, 1] if focus is None else stacks[:, 1, focus[0] : focus[1], focus[2] : focus[3]]


MEMBERS = [Member(view, echo) for view in VIEWS]


def scouted(volume, members, hint):
    """With a screen that sees nothing, so that only the hint and the search count."""
    blind = [Member(view, lambda stacks, focus: 0 * echo(stacks, focus)) for view in VIEWS]
    return screened_sweep(volume, members, blind, hint, 0.5)


def counting(calls, predict=echo):
    def counted(stacks, focus):
        calls.extend([focus] * len(stacks))
        return predict(stacks, focus)

    return [Member(view, counted) for view in VIEWS] * 4


def boxes(*corners):
    volume = np.zeros((96, 96, 96), np.float32)
    for (x, y, z), (dx, dy, dz) in corners:
        volume[x : x + dx, y : y + dy, z : z + dz] = 1
    return volume


LEFT, RIGHT = ((42, 42, 46), (4, 12, 3)), ((50, 42, 46), (4, 12, 3))
HINTS = {
    "right": [LEFT, RIGHT],
    "one bulb only": [LEFT],
    "too short": [((42, 42, 46), (12, 7, 3))],
    "one voxel": [((43, 43, 47), (1, 1, 1))],
    "elsewhere": [((5, 5, 5), (4, 12, 3))],
    "nothing": [],
}


@pytest.mark.parametrize("sweep", [scouted, guided_sweep])
@pytest.mark.parametrize("hint", HINTS)
def test_the_answer_does_not_depend_on_the_scout(hint, sweep):
    truth = boxes(LEFT, RIGHT)
    np.testing.assert_array_equal(sweep(truth, MEMBERS, boxes(*HINTS[hint]) > 0).mean(), truth)


@pytest.mark.parametrize("truth", [[], [LEFT], [((42, 43, 46), (2, 2, 2))]], ids=["none", "one", "tiny"])
@pytest.mark.parametrize("hint", ["elsewhere", "nothing"])
def test_without_a_true_hint_one_fold_searches_and_the_others_run_only_on_what_it_finds(truth, hint):
    volume = boxes(*truth)
    sweep = scouted(volume, MEMBERS * 4, boxes(*HINTS[hint]) > 0)
    np.testing.assert_array_equal(sweep.mean(), volume)
    assert sum(map(len, sweep.finished.values())) == sum(sum(sides) for _, sides in truth)
    assert sum(map(len, sweep.seen.values())) <= 3 * 48 + 14


def test_a_good_scout_spares_most_slices():
    truth = boxes(LEFT, RIGHT)
    seen = scouted(truth, MEMBERS, truth > 0).seen
    assert {view: len(slices) for view, slices in seen.items()} == {"axial": 5, "coronal": 14, "sagittal": 12}


def test_quiet_border_slices_run_through_one_fold_only():
    truth = boxes(LEFT, RIGHT)
    sweep = scouted(truth, MEMBERS * 2, truth > 0)
    assert {view: len(slices) for view, slices in sweep.finished.items()} == {"axial": 3, "coronal": 12, "sagittal": 8}
    np.testing.assert_array_equal(sweep.mean(), truth)


def test_a_bulb_that_only_one_views_slices_cross_is_found():
    truth = boxes(LEFT, ((50, 42, 53), (4, 12, 3)))
    np.testing.assert_array_equal(scouted(truth, MEMBERS, boxes(LEFT) > 0).mean(), truth)


def test_a_far_speck_in_one_view_costs_no_slices():
    truth, speck = boxes(LEFT, RIGHT), ((36, 45, 60), (2, 1, 2))
    clean, specked = (scouted(volume, MEMBERS, truth > 0) for volume in (truth, boxes(LEFT, RIGHT, speck)))
    assert specked.seen == clean.seen


def test_a_mask_that_runs_out_of_the_focus_is_followed():
    truth = boxes(LEFT, RIGHT, ((43, 2, 47), (1, 40, 1)))
    np.testing.assert_array_equal(scouted(truth, MEMBERS, boxes(LEFT, RIGHT) > 0).mean(), truth)


def test_a_tiny_second_bulb_that_the_scout_missed_is_found():
    truth = boxes(LEFT, ((50, 45, 51), (1, 4, 1)))
    np.testing.assert_array_equal(scouted(truth, MEMBERS * 4, boxes(LEFT) > 0).mean(), truth)


def test_only_the_slices_in_which_the_mask_leaves_the_focus_run_again():
    truth, calls = boxes(LEFT, RIGHT, ((43, 20, 47), (1, 22, 1))), []
    sweep = scouted(truth, counting(calls), boxes(LEFT, RIGHT) > 0)
    np.testing.assert_array_equal(sweep.mean(), truth)
    assert 2 * 4 <= calls.count(None) <= 6 * 4


@pytest.mark.parametrize("seed", range(6))
def test_folds_that_differ_give_the_exhaustive_mask(seed):
    rng = np.random.default_rng(seed)
    volume = ndimage.gaussian_filter(boxes(LEFT, RIGHT), 1.0)[24:72, 24:72, 24:72]

    def member(view):
        level = rng.uniform(0.15, 0.6)
        return Member(view, lambda stacks, focus: expit(25 * (echo(stacks, focus) - level)))

    members = [member(view) for view in VIEWS * 4]
    pruned, full = scouted(volume, members, volume > 0.4).mean(), guided_sweep(volume, members, None).mean()
    np.testing.assert_array_equal(pruned > 0.5, full > 0.5)
    np.testing.assert_allclose(pruned[full > 0.5], full[full > 0.5], atol=1e-6)


@pytest.mark.parametrize("count", [1, 3, 20])
def test_the_screen_finds_single_voxels_anywhere(count):
    specks = [(corner, (1, 1, 1)) for corner in np.random.default_rng(count).integers(0, 96, (count, 3))]
    truth, calls = boxes(LEFT, RIGHT, *specks), []
    sweep = screened_sweep(truth, counting(calls), MEMBERS * 4, boxes(LEFT, RIGHT) > 0, 0.5)
    np.testing.assert_array_equal(sweep.mean(), truth)
    assert len(calls) <= 100 + 18 * count


@pytest.mark.parametrize("blind", range(3))
def test_the_screen_finds_a_speck_that_one_view_does_not_see(blind):
    truth, members = boxes(LEFT, RIGHT, ((7, 80, 21), (1, 1, 1))), list(MEMBERS)
    members[blind] = Member(VIEWS[blind], lambda stacks, focus: 0 * echo(stacks, focus))
    sweep = screened_sweep(truth, members * 2, members * 2, boxes(LEFT, RIGHT) > 0, 0.5)
    np.testing.assert_array_equal(sweep.mean() > 0.5, truth > 0)


@pytest.mark.parametrize("hint", ["right", "elsewhere", "nothing"])
@pytest.mark.parametrize("fault", ["blind", "shifted"])
def test_the_answer_does_not_depend_on_the_rough_members(fault, hint):
    def wrong(stacks, focus):
        return np.roll(echo(stacks, focus), 20, (1, 2)) * (fault == "shifted")

    truth = boxes(LEFT, RIGHT)
    sweep = screened_sweep(truth, MEMBERS * 4, counting([], wrong), boxes(*HINTS[hint]) > 0, 0.5)
    np.testing.assert_array_equal(sweep.mean(), truth)


def test_the_screen_stands_in_for_a_wrong_scout():
    truth, calls = boxes(LEFT, RIGHT), []
    sweep = screened_sweep(truth, counting(calls), MEMBERS * 4, boxes(*HINTS["elsewhere"]) > 0, 0.5)
    np.testing.assert_array_equal(sweep.mean(), truth)
    assert None not in calls and len(calls) == 19 + 100


@pytest.mark.parametrize("seed", range(6))
def test_a_decided_sweep_has_every_voxel_of_the_mask_whichever_views_carry_it(seed):
    rng, calls = np.random.default_rng(seed), []
    shape = tuple(rng.permutation([30, 36, 42]))
    codes = np.zeros(shape, np.float32)
    codes[tuple(rng.integers(0, shape, (12, 3)).T)] = np.arange(1, 13)
    # Each voxel passes only just, and one view or another says next to nothing about it.
    levels = np.array([[0, 0, 0], *(rng.permutation(each) for each in [[1, 0.5, 0.02], [1, 0.26, 0.26]] * 6)])

    def member(view, own):
        return Member(view, lambda stacks, focus: calls.append(len(stacks)) or own[echo(stacks, focus).astype(int)])

    sweep = Sweep(codes, [member(*each) for each in zip(VIEWS, levels.T, strict=True)]).decided()
    np.testing.assert_array_equal(sweep.mean() > 0.5, codes > 0)
    assert sum(calls) < sum(shape)


def test_a_stray_voxel_far_from_the_scouts_region_moves_the_published_crop_as_in_an_exhaustive_run():
    grid = Grid.centred((0, 0, 0), 80, 1.6).world_aligned(1.6)
    points = grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1))
    head = (np.linalg.norm(points - grid.to_mm([60, 60, 60]), axis=-1) < REGION_RADIUS_MM).astype(np.float32)
    head[3, 5, 8] = 1
    members = Members(load_weights("starter-0.1").described(centred=False), torch.device("cpu"))
    members.localizers = MEMBERS
    for exhaustive in (False, True):
        region = Search(Volume(head, grid.affine), grid, members.about, members, exhaustive, 0.7).region(members)
        assert region.centroid_voxel.tolist() == [60, 60, 60]
        assert region.published_centroid_voxel.astype(int).tolist() == [59, 59, 59]


@pytest.fixture(scope="module")
def unmirrored(tmp_path_factory):
    """The 0.1 starter set prunes its slices as the published one does. Without mirroring it takes half the time."""
    path = tmp_path_factory.mktemp("weights") / "model.pt"
    save_weights(load_weights("starter-0.1").described(name="site", mirrored=False), path)
    return path


@pytest.mark.parametrize(
    ("traits", "mirrored"), [({}, True), ({"total_mm3": 18}, False), ({"present": (False, True)}, False)]
)
def test_pruned_and_exhaustive_runs_agree(traits, mirrored, unmirrored):
    image = image_of(small_scan(np.random.default_rng(11), **traits))
    weights = "starter-0.1" if mirrored else unmirrored
    pruned, full = (olfbulb.segment(image, weights, exhaustive=every, force=True) for every in (False, True))
    assert pruned.total_mm3 > 0
    np.testing.assert_array_equal(pruned.labels.dataobj, full.labels.dataobj)
    np.testing.assert_allclose(pruned.centre_mm, full.centre_mm, atol=1e-6)


def test_a_wrong_first_guess_does_not_move_the_centre_or_the_volumes(segmenter, sample, monkeypatch):
    right = segmenter(image_of(sample))
    monkeypatch.setattr("olfbulb.localization.search.guesses_mm", lambda image: [np.array([70.0, -70.0, 70.0])])
    wrong = segmenter(image_of(sample))
    np.testing.assert_allclose(wrong.centre_mm, right.centre_mm, atol=1)
    assert wrong.total_mm3 == pytest.approx(right.total_mm3, rel=0.02)
