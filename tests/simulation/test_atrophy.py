"""A simulated bulb is independent of its fossa, and can shrink in it."""

import json

import numpy as np
import pytest
import torch
from helpers import head, table
from olfbulb.cli import main
from olfbulb.geometry import Grid, Volume, bounding_box
from olfbulb.simulation.bulbs import FIBRES_MM, RIM_MM
from olfbulb.simulation.generate import simulate
from olfbulb.simulation.subject import Subject
from olfbulb.simulation.surfaces import trough_mm
from olfbulb.simulation.windows import rescanned, sharp_window
from olfbulb.training.data.rescanned import SLICES_PER_SCAN, rescanned_windows
from olfbulb.training.data.samples import Samples
from olfbulb.training.recipes.starter import STARTER
from scipy import ndimage

GRID = Grid.centred((0, 0, 0), (56, 64, 40), 0.33)


@pytest.fixture(scope="module")
def people():
    return [Subject(np.random.default_rng(seed), head()) for seed in range(150)]


def size_correlation(subjects):
    sizes = [
        (np.prod(trough_mm(s.fossa.moulds[0], s.fossa.sides[0])), b.half_width * b.half_height * b.half_length)
        for s in subjects
        for b in s.fossa.bulbs[:1]
    ]
    return np.corrcoef(np.transpose(sizes))[0, 1]


def test_a_fossa_says_nothing_about_its_bulb_unless_it_is_fitted(people):
    fitted = [Subject(np.random.default_rng(seed), head(), fitted=True) for seed in range(150)]
    assert abs(size_correlation(people)) < 0.15 < 0.3 < size_correlation(fitted)


def test_some_bulbs_lie_on_the_floor_and_some_float_far_above_it(people):
    gaps_mm = np.array(
        [
            trough_mm(mould, side)[1] + bulb.up - mould.up - bulb.half_height * (1 + bulb.layer)
            for s in people
            for bulb, mould, side in zip(s.fossa.bulbs, s.fossa.moulds, s.fossa.sides, strict=True)
        ]
    )
    assert (gaps_mm < 0.6).mean() > 0.15 and (gaps_mm > 1.5).mean() > 0.1 and gaps_mm.min() > 0


def test_unlabelled_nerve_lies_under_bulbs_on_the_plate_and_shrinks_with_them(people):
    def under_mm(bulb):
        """How far the tissue reaches below the label, in the bulb's middle."""
        line = torch.zeros(400), torch.zeros(400), torch.arange(400) / -100
        return float((bulb.tissue_depth(*line) > 0).sum() - (bulb.depth(*line) > 0).sum()) / 100

    bulbs = sorted((bulb for person in people for bulb in person.fossa.bulbs), key=lambda bulb: bulb.layer)
    floating, lying, rim_mm = bulbs[30], bulbs[-30], RIM_MM + FIBRES_MM
    assert under_mm(floating) == pytest.approx(rim_mm, abs=0.02)
    assert under_mm(lying) == pytest.approx(rim_mm + lying.half_height / 5, abs=0.02)
    thin = lying.shrunk(0.25)
    assert thin.up - thin.half_height - under_mm(thin) == pytest.approx(
        lying.up - lying.half_height - under_mm(lying), abs=0.02
    )


@pytest.mark.parametrize(("kind", "length"), [("thin", 1), ("flat", 1), ("short", 0.58)])
def test_atrophy_takes_its_share_of_one_bulb_and_leaves_the_rest_of_the_head(people, kind, length):
    before, after = (own.draw_detail(GRID, np.eye(4)) for own in (people[1], people[1].shrunk((0.4, 1), kind)))
    assert (after.labels[0] > 0.5).sum() / (before.labels[0] > 0.5).sum() == pytest.approx(0.4, abs=0.03)
    assert after.labels[1].equal(before.labels[1])
    long, short = (np.argwhere(own.labels[0].numpy() > 0.5)[:, 1].std() for own in (before, after))
    assert short / long == pytest.approx(length, abs=0.08)
    # The tract and the bed of fibres shrink too, so only what lies beside the bulb or far above it must stay.
    changed, (across, _, high) = (before.image != after.image).numpy(), bounding_box(before.labels[0].numpy() > 0.5, 9)
    assert changed.any() and not changed[across.stop :].any() and not changed[..., high.stop :].any()


def test_two_visits_have_the_planted_loss_and_a_table(tmp_path):
    call = ["simulate", "--out", str(tmp_path), "--kind", "block", "--count", "2", "--age_slope", "0"]
    assert main([*call, "--loss", "0.5", "--side", "right", "--controls", "0.5"]) == 0
    rows, entries = table(tmp_path, "participants.csv"), json.loads((tmp_path / "dataset.json").read_text())["training"]
    assert [(row["case"], row["group"]) for row in rows] == [
        (f"sub-000{person}_ses-{visit}_T2w", group)
        for person, group in enumerate(("patient", "control"))
        for visit in (1, 2)
    ]
    assert rows[0]["subject"] == rows[1]["subject"] != rows[2]["subject"]
    assert float(rows[1]["age"]) == pytest.approx(float(rows[0]["age"]) + 2)
    drawn = np.array([entry["drawn_mm3"] for entry in entries])
    assert (drawn[1::2] / drawn[::2]).ravel() == pytest.approx([1, 0.5, 1, 1], abs=0.03)
    assert entries[1]["right_mm3"] < 0.6 * entries[0]["right_mm3"]
    assert entries[2]["centre_mm"] != entries[3]["centre_mm"]


@pytest.mark.parametrize("wrong", [["--loss", "1"], ["--side", "left"], ["--loss", "0.2", "--atrophy", "round"]])
def test_a_wrong_loss_is_a_wrong_call(tmp_path, wrong):
    assert main(["simulate", "--out", str(tmp_path / "out"), *wrong]) == 2
    assert not (tmp_path / "out").exists()


def test_a_folder_of_an_earlier_simulator_is_kept_and_not_continued(tmp_path, capsys):
    call, listing = ["simulate", "--out", str(tmp_path), "--kind", "patch", "--count"], tmp_path / "dataset.json"
    assert main([*call, "1"]) == 0
    listing.write_text(json.dumps({k: v for k, v in json.loads(listing.read_text()).items() if k != "simulator"}))
    assert (main([*call, "1"]), main([*call, "2"])) == (0, 2)
    assert "another release's simulator" in capsys.readouterr().err


def test_rescans_differ_but_leave_the_anatomy_where_it_is(people):
    sharp = sharp_window(np.random.default_rng(0), people[2], 48)
    volume = Volume((sharp.image.array * 255).astype(np.uint8), Grid.centred((0, 0, 0), 48, 0.4).affine)
    smooth, scans = ndimage.gaussian_filter(sharp.image.array, 1.2), []
    for seed in range(6):
        image, kept = rescanned(np.random.default_rng(seed), volume, t1w=False)
        moves = [(0, 0), *((step, axis) for step in (-1, 1) for axis in range(3))]
        assert np.argmax([np.corrcoef(np.roll(smooth, *move)[kept], image[kept])[0, 1] for move in moves]) == 0
        scans.append(image)
    assert np.std(scans, 0).mean() > 0.03


def test_a_rescanned_window_depends_only_on_its_place_in_the_run(tmp_path):
    simulate(tmp_path, "sharp", 2)

    def windows():
        options = {"about": STARTER, "stage": "segmenter", "view": "coronal", "soft": True, "anywhere": 0}
        return rescanned_windows(samples=Samples(tmp_path, 0), length=99, **options)

    in_order, resumed = windows(), windows()
    items = [in_order[index] for index in range(SLICES_PER_SCAN + 2)]
    assert resumed[SLICES_PER_SCAN + 1]["image"].equal(items[-1]["image"])
    assert items[0]["image"].shape == (13, 56, 56) and max(item["label"].max() for item in items) == 1
    resumed.epoch = 1
    assert not resumed[0]["image"].equal(items[0]["image"])
