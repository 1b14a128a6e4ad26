"""A training says how long it will take."""

import logging
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest
import torch
from ignite.engine import Engine
from olfbulb import workflow
from olfbulb.networks.predictor import ROUGH_KEYS_ACROSS, Predictor
from olfbulb.training import estimate
from olfbulb.training.data.store import DataStore
from olfbulb.training.forecast import Forecast, StepProgress, seconds_per_sample, seconds_per_slice
from olfbulb.weights import WeightSet, load_weights, save_weights
from olfbulb.weights.published import SEGMENTER


def test_the_time_left_follows_the_real_pace_and_a_log_gets_a_line_a_minute(caplog):
    now, first, second = [0.0], Path("a"), Path("b")
    forecast = Forecast({first: 600.0, second: 600.0}, clock=lambda: now[0])
    engine = Engine(lambda engine, batch: now.__setitem__(0, now[0] + 6))
    StepProgress("fold 1", first, forecast).attach(engine)
    with caplog.at_level(logging.INFO, "olfbulb"):
        engine.run(count(), max_epochs=2, epoch_length=100)
    lines = [record.getMessage() for record in caplog.records if record.name.startswith("olfbulb")]
    assert forecast.left() == pytest.approx(1200, rel=0.03)
    assert len(lines) == 19 and lines[9] == "fold 1: step 101 of 200; about 29 minutes left"


@pytest.mark.parametrize(("sample_seconds", "expected"), [(0.001, "about a minute"), (4.0, "about 7.0 hours")])
def test_the_estimate_comes_before_any_scan_is_prepared(
    labelled, tmp_path, monkeypatch, caplog, sample_seconds, expected
):
    """3 networks × 5 epochs × 100 steps × 4 slices at 4 s are 6.7 hours, and 6 scans to segment are 0.3 more."""
    about = load_weights("starter-0.1").about
    save_weights(WeightSet(replace(about, segmenter=replace(about.segmenter, channels=64, folds=1))), tmp_path / "w.pt")
    monkeypatch.setattr(estimate, "seconds_per_sample", lambda *arguments: sample_seconds)
    monkeypatch.setattr(DataStore, "fill", lambda store: 1 / 0)
    ids = {"dataset_dir": labelled, "output_dir": tmp_path / "out", "steps_per_epoch": 100}
    config = workflow.load(["train.json", "finetune.json"], weights=tmp_path / "w.pt", **ids)
    with caplog.at_level(logging.INFO, "olfbulb"), pytest.raises(ZeroDivisionError):
        workflow.resolve(config, "plan").run()
    assert f"this will take {expected}" in caplog.text
    assert ("--weights starter" in caplog.text) == (sample_seconds > 1) and "--folds" not in caplog.text


def test_the_estimate_counts_the_test_as_inference_runs_it(labelled, tmp_path, monkeypatch):
    """One scan is localized and segmented before and after. Rough networks calibrate on four scans' 96 slices."""
    about = load_weights("starter-0.1").about
    stages = {"localizer": replace(about.localizer, window=192), "segmenter": replace(SEGMENTER, folds=1, window=32)}
    save_weights(WeightSet(replace(about, crop=32, **stages)), tmp_path / "w.pt")
    costs = {(192, 0): 2.0, (32, 0): 1.0, (32, ROUGH_KEYS_ACROSS): 0.125}
    monkeypatch.setattr(estimate, "seconds_per_sample", lambda *arguments: 0.0)
    monkeypatch.setattr(estimate, "seconds_per_slice", lambda predictor, side: costs[side, predictor._keys_across])
    monkeypatch.setattr(DataStore, "fill", lambda store: 1 / 0)
    ids = {"dataset_dir": labelled, "output_dir": tmp_path / "out"}
    config = workflow.load(["train.json", "finetune.json"], weights=tmp_path / "w.pt", **ids)
    plan = workflow.resolve(config, "plan")
    with pytest.raises(ZeroDivisionError):
        plan.run()
    assert (len(plan.study.training), len(plan.study.test)) == (4, 1)
    one_scan = 160 * 2.0 + 230 * 1.0 + 300 * 0.125 + estimate.SECONDS_PER_SCAN
    assert plan.forecast.other_seconds == 2 * one_scan + 4 * 96 * 0.125


def test_a_slow_first_pass_does_not_count(monkeypatch):
    now, network = [0.0], torch.nn.Conv2d(3, 2, 1)

    def spend(module, inputs):
        now[0] += len(inputs[0]) * (0.125 if now[0] else 0.5)

    network.register_forward_pre_hook(spend)
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    assert seconds_per_sample(network, (3, 4, 4), 2, torch.device("cpu")) == 0.125
    now[0] = 0.0
    assert seconds_per_slice(Predictor(network, 2, torch.device("cpu"), thickness=3), 4) == 0.125


@pytest.mark.parametrize(("batch", "seconds"), [(4, 0.125), (1, 0.75)])
def test_a_network_that_is_slow_on_a_lone_sample_is_timed_as_it_will_train(monkeypatch, batch, seconds):
    now, network = [0.0], torch.nn.Conv3d(1, 1, 3)

    def spend(module, inputs):
        now[0] += 0.75 if len(inputs[0]) == 1 else 0.125 * len(inputs[0])

    network.register_forward_pre_hook(spend)
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    assert seconds_per_sample(network, (1, 4, 4, 4), batch, torch.device("cpu")) == seconds
