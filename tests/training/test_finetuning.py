import json
import shutil
from dataclasses import replace

import pytest
import torch
from helpers import overlay, table
from olfbulb import workflow
from olfbulb.cli import main
from olfbulb.training import build_network
from olfbulb.training.loop.checkpoint import read_checkpoint
from olfbulb.weights import WeightSet, load_weights, save_weights
from olfbulb.weights.published import LOCALIZER, SEGMENTER


def test_warm_up_pretraining_and_a_worse_result(one_view, labelled, tmp_path, capsys):
    words = ["finetune", str(labelled), "--weights", str(one_view), "--out", str(tmp_path), "--pretrain", str(labelled)]
    config = overlay(tmp_path, steps_per_epoch=3, epochs=1, batch_size=2, val_windows=2, simulated_count=2)
    assert main([*words, "--config", config, "--simulated_share", "0.5", "--learning_rate", "0.5"]) == 0

    start = load_weights(one_view)
    before = dict(start.segmenters["fold1_axial"].named_parameters())
    warm, automatic = (
        read_checkpoint(tmp_path / f"checkpoints/segmenter_fold1_axial_{phase}.pt")["network"]
        for phase in ("warmup", "pretrain")
    )
    changed = [
        {key.partition(".")[0] for key in before if not state[key].equal(before[key])} for state in (warm, automatic)
    ]
    assert changed[0] == {"classifier"} and "encode1" in changed[1]
    torch.testing.assert_close(load_weights(tmp_path).localizers.state_dict(), start.localizers.state_dict())
    tuned, old = (weights.companions["fold1_axial"].classifier.weight for weights in (load_weights(tmp_path), start))
    assert not tuned.equal(old)

    assert "WORSE" in capsys.readouterr().out
    assert json.loads((tmp_path / "evaluation/evaluation.json").read_text())["worse"] is True
    (held_out,) = (row["case"] for row in table(tmp_path, "split.csv") if row["use"] == "test")
    assert {row["case"] for row in table(tmp_path / "evaluation", "cases.csv")} == {held_out}


def test_the_threshold_follows_the_validation_labels(one_view, labelled, tmp_path):
    timid = load_weights(one_view)
    for network in timid.segmenters.values():
        network.classifier.conv.bias.data[1] -= 3
    timid.companions["fold1_axial"].classifier.bias.data[1] -= 3
    save_weights(timid, tmp_path / "timid.pt")
    config = overlay(tmp_path, steps_per_epoch=1, epochs=1, warmup_epochs=0, learning_rate=1e-9, test_share=0)
    words = ["finetune", str(labelled), "--weights", str(tmp_path / "timid.pt"), "--out", str(tmp_path / "out")]
    assert main([*words, "--config", config]) == 0
    assert load_weights(tmp_path / "out").about.threshold < 0.45


def test_a_t1w_set_takes_t1w_scans_and_simulates_t1w(one_view, labelled, tmp_path):
    save_weights(load_weights(one_view).described(contrast="T1w"), tmp_path / "t1w.pt")
    (tmp_path / "dataset_description.json").write_text("{}")
    for index in range(2):
        scan, label = f"images/s{index}_T2w.nii", f"labels/s{index}_labels.nii"
        for source, name in (
            (scan, "{0}/anat/{0}_T1w"),
            (scan, "{0}/anat/{0}_T2w"),
            (label, "derivatives/a/{0}/{0}_dseg"),
        ):
            (target := tmp_path / f"{name.format(f'sub-{index}')}.nii").parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(labelled.parent / source, target)
    ids = {"dataset_dir": tmp_path, "output_dir": tmp_path / "out", "test_share": 0, "simulated_count": 1}
    config = workflow.load(["train.json", "finetune.json"], weights=tmp_path / "t1w.pt", simulated_share=0.2, **ids)
    store = workflow.resolve(config, "plan#store")
    store.fill()
    assert [case.scan.name for case in store.study.training] == ["sub-0_T1w", "sub-1_T1w"]
    assert json.loads((store.simulated / "dataset.json").read_text())["simulated"]["contrast"] == "T1w"


def test_a_set_of_the_published_size_keeps_its_size_in_mm(tmp_path):
    about = replace(
        load_weights("starter-0.1").about, localizer=LOCALIZER, segmenter=replace(SEGMENTER, folds=1), centred=False
    )
    save_weights(WeightSet(about), tmp_path / "wide.pt")
    config = workflow.load(["train.json", "finetune.json"], weights=tmp_path / "wide.pt", spacing=0.6)
    tuned = workflow.resolve(config, "about")
    assert (tuned.localizer, tuned.segmenter.channels, tuned.segmenter.window, tuned.crop) == (LOCALIZER, 64, 128, 128)


@pytest.mark.parametrize(
    ("weights", "rate", "warmed_up"),
    [("starter", 1e-4, {"classifier"}), ("starter-0.2", 2e-3, {"decode1", "classifier"})],
)
@pytest.mark.parametrize("stage", ["segmenter", "companion"])
def test_sets_with_a_stride_are_fine_tuned_gently(stage, weights, rate, warmed_up):
    config = workflow.load(["train.json", "finetune.json"], weights=weights, stage=stage)
    assert workflow.resolve(config, "rate") == rate
    network = build_network(workflow.resolve(config, "about"), stage, frozen=True)
    assert {name.partition(".")[0] for name, own in network.named_parameters() if own.requires_grad} == warmed_up


@pytest.mark.parametrize(
    ("overlays", "ids", "epochs"),
    [
        ([], {"weights": "starter"}, 4),
        ([], {"weights": "starter-0.2"}, 1),
        ([], {"weights": "starter", "pretrain_dir": "automatic"}, 1),
        (["teach.json"], {}, 1),
    ],
)
def test_a_classifier_that_warms_up_alone_on_reviewed_scans_gets_more_epochs(overlays, ids, epochs):
    config = workflow.load(["train.json", "finetune.json", *overlays], **ids)
    assert workflow.resolve(config, "phases")[0].epochs == epochs
