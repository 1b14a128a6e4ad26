"""Which of a teacher's results its pupil learns from, and how much."""

import json
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from olfbulb import UsageError, workflow
from olfbulb.cli import main
from olfbulb.evaluation.tables import Scores
from olfbulb.training import Samples
from olfbulb.training.data.out_of_fold import THRESHOLDS, calibrated, chosen_threshold, cut_off, unbiased_threshold
from olfbulb.training.data.prepare import write_listing
from olfbulb.weights.description import UNCALIBRATED
from quick_study import decide, edit, in_own_folder, save_scan, segment  # noqa: F401  (a fixture)


def change(case, **fields):
    path = Path("res", case, "result.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def study(**ids):
    config = workflow.load(["train.json", "finetune.json", "teach.json"], dataset_dir="res", folds=2, **ids)
    return workflow.resolve(config, "study")


@pytest.fixture
def results():
    names = ("plain", "small", "doubtful", "vouched_for", "rejected", "corrected", "one_sided")
    segment(*(save_scan(f"{name}.nii", number) for number, name in enumerate(names, 20)))
    for case, flag in (("small", "small_volume"), ("doubtful", "uncertain"), ("vouched_for", "uncertain")):
        change(case, flags=[flag])
    change("one_sided", flags=["right_missing"])
    decide("res/vouched_for", "accept")
    decide("res/rejected", "reject")
    edit("res/corrected")


def test_rejected_and_doubtful_cases_are_left_out_and_reviewed_ones_count_most(results):
    found = study(test_share=0)
    weights = {case.scan.name: found.weight_of(case) for case in found.training}
    assert weights == {"plain": 1, "small": 1, "vouched_for": 4, "corrected": 4}
    assert found.fingerprint != study(test_share=0, reviewed_weight=2).fingerprint


def test_the_pupil_is_tested_on_the_teachers_own_masks(results):
    tested = {case.scan.name for seed in range(8) for case in study(test_share=0.5, seed=seed).test}
    assert tested == {"plain", "small", "vouched_for"}


def test_two_teachers_are_refused(results):
    change("small", weights={"name": "other", "sha256": "1" * 64})
    with pytest.raises(UsageError, match=r"different weights \(other, threshold\)"):
        study()


def test_only_results_can_teach(labelled, capsys):
    assert main(["teach", str(labelled), "--out", "quick"]) == 2
    assert "must be a results folder" in capsys.readouterr().err


def test_a_sample_is_drawn_as_often_as_its_weight_says():
    entries = [{"image": name, "fold": 1, "centre_mm": [0, 0, 0]} for name in "ab"]
    write_listing(Path(), [entries[0], entries[1] | {"weight": 4}])
    samples, rng = Samples(".", 2), np.random.default_rng(0)
    assert Counter(samples.draw(rng).files[0].name for _ in range(2000))["b"] == pytest.approx(1600, abs=60)


def test_the_bias_is_of_the_cases_that_were_measured():
    volumes = {"reference": (40, 60, 900), "pupil": (50, 60, None)}
    rows = [
        {"source": source, "structure": "total", "case": case, "volume_mm3": mm3}
        for source, own in volumes.items()
        for case, mm3 in enumerate(own)
    ]
    assert Scores(rows).bias("pupil") == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("scans", "gain", "chosen"), [(1, 0.02, 0.5), (1, 0.05, 0.65), (8, 0.02, 0.65), (99, 0.004, 0.5)]
)
def test_the_fewer_the_validation_scans_the_more_another_threshold_must_gain(scans, gain, chosen):
    scores = [0.8 + gain * (THRESHOLDS == 0.65)] * scans
    assert chosen_threshold(scores) == pytest.approx((chosen, 0.8 + gain * (chosen == 0.65)))


def test_a_pupil_gives_up_a_little_dice_for_its_teachers_volumes(monkeypatch):
    """The teacher marks all voxels whose probability lies over 0.6, and 70% of those from 0.5."""
    probability = np.linspace(0, 1, 10000)
    labels = (probability > 0.5) & (np.arange(10000) % 10 < 7) | (probability > 0.6)
    found = [(None, SimpleNamespace(labels=labels), SimpleNamespace(array=probability), probability[None])]
    monkeypatch.setattr("olfbulb.training.data.out_of_fold._predictions", lambda *_: found)
    weights = SimpleNamespace(about=SimpleNamespace(most_disagreement=0.05))
    thresholds = []
    for overlays in ([], ["teach.json"]):
        config = workflow.load(["train.json", "finetune.json", *overlays])
        match = workflow.resolve(config, "plan#match_volumes")
        thresholds.append(calibrated(weights, None, None, match_volumes=match).threshold)
    assert thresholds == [0.5, 0.53]


@pytest.mark.parametrize(
    ("dice_lost", "unbiased_at", "chosen"), [(0.1, 0.62, 0.62), (0.1, 0.37, 0.37), (0.35, 0.7, 0.55), (0, 0.95, 0.8)]
)
def test_volumes_are_matched_only_while_dice_stays_near_its_best(dice_lost, unbiased_at, chosen):
    scores, excess = [0.8 - dice_lost * abs(THRESHOLDS - 0.5)], [1000 * (unbiased_at - THRESHOLDS)]
    assert unbiased_threshold(scores, excess) == pytest.approx((chosen, 0.8 - dice_lost * abs(chosen - 0.5)))


def test_empty_masks_leave_the_threshold_at_a_half():
    assert unbiased_threshold([np.ones(len(THRESHOLDS))], [np.zeros(len(THRESHOLDS))]) == (0.5, 1)


def test_the_cut_off_follows_the_validation_scans_the_more_of_them_there_are():
    few, many = (cut_off([0.08] * count + [0, 1], 0.05) for count in (1, 200))
    assert 0.05 < few < many and many == pytest.approx(cut_off([0.08] * 200, 0.3), rel=0.02)
    assert cut_off([0.02] * 200, 0.3) == pytest.approx(many / 4, rel=0.04)
    assert cut_off([0.4] * 8, UNCALIBRATED) < 0.4, "networks that always disagree would never be flagged"
    assert cut_off([0, 1], UNCALIBRATED) == UNCALIBRATED
    assert UNCALIBRATED not in {cut_off([value], UNCALIBRATED) for value in np.arange(0.01, 0.2, 0.0002)}
