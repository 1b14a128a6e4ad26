import numpy as np
import pytest
from helpers import small_scan
from nibabel.affines import from_matvec
from olfbulb.conform.intensity import scale_intensity
from olfbulb.conform.orientation import to_las
from olfbulb.data import as_tensor
from olfbulb.geometry import Grid, Volume
from olfbulb.reading import ScanInfo
from olfbulb.sides import InputGridLabelsd, SplitSidesd
from olfbulb.sides.midline import Midline
from scipy import ndimage
from scipy.spatial.transform import Rotation


def split(sample, orient=lambda volume: volume):
    image = orient(Volume(scale_intensity(sample.image.array), sample.image.affine))
    truth = orient(Volume(sample.labels, sample.image.affine)).array
    data = {"image": as_tensor(image), "probability": Volume((truth > 0) * 1.0, image.affine), "threshold": 0.5}
    # The centre lies beside both bulbs, so it cannot be what tells the sides.
    return SplitSidesd()({**data, "centre_mm": np.array([9.0, 0, 0])})["roi_labels"].array, truth


def turned(roll, yaw):
    return from_matvec(Rotation.from_euler("yz", (roll, yaw), degrees=True).as_matrix())


@pytest.mark.parametrize("present", [(True, True), (True, False), (False, True)])
@pytest.mark.parametrize(("seed", "roll", "yaw"), [(0, 0, 0), (1, 28, 0), (2, -20, 18)])
def test_sides_hold_when_a_bulb_is_absent_or_the_head_is_turned(seed, roll, yaw, present):
    labels, truth = split(small_scan(np.random.default_rng(seed), turned(roll, yaw), present=present), to_las)
    assert truth.any()
    np.testing.assert_array_equal(labels, truth)


@pytest.mark.parametrize("roll", [0, 25])
def test_bulbs_that_touch_are_cut_at_the_midline(roll):
    labels, truth = split(small_scan(np.random.default_rng(4), turned(roll, 0), left_scale=0.8, touching=True))
    assert ndimage.label(truth > 0, np.ones((3, 3, 3)))[1] == 1
    assert np.mean(labels[truth > 0] == truth[truth > 0]) > 0.93


@pytest.mark.parametrize(("voxels", "doubted"), [(slice(35, 39), True), (slice(37, 41), False)])
def test_one_blob_that_straddles_the_midline_is_uncertain(voxels, doubted):
    half = np.random.default_rng(0).random((36, 64, 60), np.float32)
    grid, mask = Grid.centred((0, 0, 0), (72, 64, 60), 0.8), np.zeros((72, 64, 60))
    mask[voxels, 26:38, 29:32] = 1
    image = as_tensor(Volume(ndimage.gaussian_filter(np.concatenate([half, half[::-1]]), 2), grid.affine))
    data = SplitSidesd()({"image": image, "probability": Volume(mask, grid.affine), "threshold": 0.5})
    assert set(np.unique(data["roi_labels"].array)) == {0, 2}
    assert ("across the midline" in data.get("flags", {}).get("uncertain", "")) == doubted


@pytest.mark.parametrize("method", ["localizer", "given"])
@pytest.mark.parametrize("pair", [True, False])
def test_a_plane_of_symmetry_beside_the_bulbs_does_not_make_one_of_them_missing(pair, method):
    half = np.random.default_rng(0).random((36, 64, 60), np.float32)
    grid, mask = Grid.centred((0, 0, 0), (72, 64, 60), 0.8), np.zeros((72, 64, 60))
    mask[38:41, 26:38, 29:32], mask[44:47, 26:38, 31:34] = 1, pair
    image = as_tensor(Volume(ndimage.gaussian_filter(np.concatenate([half, half[::-1]]), 2), grid.affine))
    found = {"centre_mm": np.array([5.2, 0, 0]), "localization": {"method": method}}
    data = SplitSidesd()({"image": image, "probability": Volume(mask, grid.affine), "threshold": 0.5, **found})
    if pair:
        assert np.all(data["roi_labels"].array[38:41, 26:38, 29:32] == 1)
        assert np.all(data["roi_labels"].array[44:47, 26:38, 31:34] == 2)
    else:
        assert "beside the region's centre" in data["flags"]["uncertain"]


def split_with_midline_at_zero(truth, grid, monkeypatch, **found):
    monkeypatch.setattr("olfbulb.sides.split.find_midline", lambda *_: Midline(np.zeros(3), np.eye(3)[0], 0.9))
    image = Volume((truth > 0) * 1.0, grid.affine)
    return SplitSidesd()({"image": as_tensor(image), "probability": image, "threshold": 0.5, **found})


@pytest.mark.parametrize("pair", [True, False])
def test_a_plane_through_one_bulb_does_not_silently_share_it_out(pair, monkeypatch):
    grid, truth = Grid.centred((0, 0, 0), 80, 0.4), np.zeros((80, 80, 80), np.uint8)
    truth[32:44, 28:52, 38:43], truth[54:62, 28:52, 38:43] = 1, 2 * pair
    found = {"centre_mm": np.array([3.4, 0, 0]), "localization": {"method": "localizer"}}
    data = split_with_midline_at_zero(truth, grid, monkeypatch, **found)
    if pair:
        np.testing.assert_array_equal(data["roi_labels"].array, truth)
        assert "flags" not in data
    else:
        assert "beside the region's centre" in data["flags"]["uncertain"]


@pytest.mark.parametrize("spacing_mm", [0.4, 0.8])
@pytest.mark.parametrize(("neck_mm", "doubted"), [(0, False), (1.2, True), (-1.2, True)])
def test_bulbs_that_touch_beside_the_midline_are_uncertain(neck_mm, doubted, spacing_mm, monkeypatch):
    grid = Grid.centred((0, 0, 0), round(24 / spacing_mm), spacing_mm)
    points_mm = grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) - (neck_mm, 0, 0)
    mask = np.linalg.norm((np.abs(points_mm) - (2.2, 0, 0)) / (2.3, 6, 1.8), axis=-1) < 1
    assert ndimage.label(mask)[1] == 1
    data = split_with_midline_at_zero(mask, grid, monkeypatch, centre_mm=np.zeros(3))
    assert ("may have the wrong side" in data.get("flags", {}).get("uncertain", "")) == doubted


def test_a_lone_bulb_on_the_midline_does_not_silently_become_two(monkeypatch):
    grid = Grid.centred((0, 0, 0), 60, 0.4)
    mask = np.linalg.norm(grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) / (1.8, 5, 1.2), axis=-1) < 1
    data = split_with_midline_at_zero(mask, grid, monkeypatch, centre_mm=np.zeros(3))
    assert "50% of it may have the wrong side" in data["flags"]["uncertain"]


def test_a_slanting_bulb_stays_whole_although_no_plane_parts_it_from_the_other(monkeypatch):
    grid, truth = Grid.centred((0, 0, 0), 80, 0.4), np.zeros((80, 80, 80), np.uint8)
    truth[28:36, 34:46, 36:44], truth[46:54, 24:52, 36:44], truth[34:54, 50:53, 38:42] = 1, 2, 2
    data = split_with_midline_at_zero(truth, grid, monkeypatch, centre_mm=np.zeros(3))
    np.testing.assert_array_equal(data["roi_labels"].array, truth)


def test_input_grid_labels_come_from_interpolated_probabilities():
    roi, fine = Grid.centred((0, 0, 0), 9, 1.0), Grid.centred((0, 0, 0), (41, 3, 3), 0.1)
    probability = np.zeros(roi.shape, np.float32)
    probability[4] = 0.64
    data = {
        "scan": ScanInfo(fine),
        "threshold": 0.5,
        "midline": None,
        "probability": Volume(probability, roi.affine),
        "roi_labels": Volume((probability > 0.5).astype(np.uint8) * 2, roi.affine),
    }
    # 0.64 falls to 0.5 within 0.22 mm. Resampled labels would reach 0.5 mm.
    assert InputGridLabelsd()(data)["labels"].array[:, 1, 1].tolist() == [0] * 18 + [2] * 5 + [0] * 18


@pytest.mark.parametrize(
    ("step", "sides", "doubted"),
    [((6, 0, 2), {1, 2}, False), ((6, 0, -8), {1, 2}, True), ((0, 0, 6), {1}, True), ((0, 14, 0), {1}, False)],
    ids=["beside", "far lower", "right above", "behind"],
)
def test_two_parts_on_one_side_of_the_plane_never_pass_for_a_missing_bulb(step, sides, doubted, monkeypatch):
    grid, mask = Grid.centred((0, 0, 0), 40, 0.8), np.zeros((40, 40, 40))
    mask[6:9, 8:18, 18:21] = 1
    mask += np.roll(mask, step, (0, 1, 2))
    monkeypatch.setattr("olfbulb.sides.split.find_midline", lambda *_: Midline(np.zeros(3), np.eye(3)[0], 0.9))
    image = Volume(mask, grid.affine)
    data = SplitSidesd()({"image": as_tensor(image), "probability": image, "threshold": 0.5, "centre_mm": np.zeros(3)})
    assert set(data["roi_labels"].array[mask > 0]) == sides
    assert ("uncertain" in data.get("flags", {})) == doubted


@pytest.mark.parametrize("spacing_mm", [0.8, 0.4])
def test_a_speck_beside_a_small_lone_bulb_is_not_made_the_other_bulb(spacing_mm, monkeypatch):
    grid, mask = Grid.centred((0, 0, 0), round(32 / spacing_mm), spacing_mm), np.zeros((40, 40, 40))
    mask[17:19, 18:22, 19:21] = mask[12, 18:22, 20] = 1  # 8.2 and 2.0 mm³
    monkeypatch.setattr("olfbulb.sides.split.find_midline", lambda *_: Midline(np.zeros(3), np.eye(3)[0], 0.9))
    image = Volume(ndimage.zoom(mask, 0.8 / spacing_mm, order=0, grid_mode=True, mode="nearest"), grid.affine)
    data = SplitSidesd()({"image": as_tensor(image), "probability": image, "threshold": 0.5, "centre_mm": np.zeros(3)})
    assert np.unique(data["roi_labels"].array).tolist() == [0, 1]
