"""How a CPU fine-tunes segmenters of the published size."""

from dataclasses import replace

import pytest
import torch
from helpers import overlay
from olfbulb import workflow
from olfbulb.cli import main
from olfbulb.networks.predictor import ROUGH_KEYS_ACROSS, Predictor
from olfbulb.training import build_network
from olfbulb.training.loop.checkpoint import read_checkpoint, write_checkpoint
from olfbulb.training.shortcuts import takes_shortcuts
from olfbulb.weights import WeightSet, load_weights, save_weights
from olfbulb.weights.published import SEGMENTER

CPU, GPU = torch.device("cpu"), torch.device("cuda")


@pytest.fixture(scope="module")
def wide():
    return replace(load_weights("starter-0.1").about, crop=32, segmenter=replace(SEGMENTER, folds=1, window=32))


def test_only_wide_networks_on_a_cpu_take_shortcuts(wide, tmp_path):
    assert takes_shortcuts(wide, CPU, tmp_path, False)
    assert not takes_shortcuts(wide, GPU, tmp_path, False)
    assert not takes_shortcuts(load_weights("starter").about, CPU, tmp_path, False)


def test_only_the_segmenters_take_them():
    config = workflow.load(["train.json", "finetune.json"]).parser.get()
    variants = (workflow.variant(config, shortcuts=True, stage=stage) for stage in ("segmenter", "localizer"))
    assert [workflow.resolve(variant, "keys_across") for variant in variants] == [12, None]


def test_a_run_goes_on_as_it_began(wide, tmp_path):
    write_checkpoint(tmp_path / "segmenter_fold1_axial_warmup.pt", {"settings": {}})  # as 0.2 wrote it
    assert not takes_shortcuts(wide, CPU, tmp_path, False)
    write_checkpoint(tmp_path / "segmenter_fold1_axial_warmup.pt", {"settings": {"keys_across": 8}})
    assert takes_shortcuts(wide, GPU, tmp_path, False)


def test_finetune_takes_them_unless_it_is_told_not_to(wide, labelled, tmp_path, capsys, monkeypatch):
    save_weights(start := WeightSet(wide), tmp_path / "wide.pt")
    config = overlay(tmp_path, steps_per_epoch=1, epochs=1, warmup_epochs=0, batch_size=1, val_windows=1)
    words = ["finetune", str(labelled), "--weights", str(tmp_path / "wide.pt"), "--out", str(tmp_path / "out")]
    words += ["--config", config, "--test_share", "0"]
    keys, predict = set(), Predictor.probabilities
    monkeypatch.setattr(Predictor, "probabilities", lambda own, *a: keys.add(own._keys_across) or predict(own, *a))
    assert main(words) == 0
    assert keys == {ROUGH_KEYS_ACROSS}  # the calibration does without true attention too
    assert "validation_dice" in load_weights(tmp_path / "out").about.provenance
    stored = read_checkpoint(tmp_path / "out/checkpoints/segmenter_fold1_axial.pt")
    assert (stored["settings"]["keys_across"], stored["settings"]["batch_size"]) == (12, 1)
    before, after = start.segmenters["fold1_axial"].state_dict(), stored["network"]
    assert not after["encode1.conv0.weight"].equal(before["encode1.conv0.weight"])
    assert after["encode1.bn1.running_mean"].equal(before["encode1.bn1.running_mean"])

    assert main([*words, "--thorough"]) == 2
    assert "choose a new output folder" in capsys.readouterr().err


def test_batch_norms_learn_their_statistics_by_default(wide):
    network = build_network(wide, "segmenter").train()
    network(torch.rand(2, 3, 16, 16))
    assert network.encode1.bn1.running_mean.any()
