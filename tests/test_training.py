import json

import numpy as np
import pytest
import torch
from helpers import head
from ignite.engine import Events
from mlflow import MlflowClient
from olfbulb import UsageError, workflow
from olfbulb.cli import main
from olfbulb.geometry import Grid
from olfbulb.simulation.anatomy import load_tissue_map
from olfbulb.simulation.contrast import Tissue
from olfbulb.simulation.generate import HeadSource, simulate
from olfbulb.simulation.scanner import Scanner, draw_pose, labels_on
from olfbulb.simulation.subject import Subject
from olfbulb.training import Samples
from olfbulb.training.trainer import read_checkpoint


class OneHead(HeadSource):
    def draw(self, rng):
        return head()


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    simulate(folder / "segmenter", "patch", 12, heads=OneHead())
    simulate(folder / "localizer", "coarse", 4, heads=OneHead())
    return folder


def training(data, out, stage="segmenter", **options):
    sizes = {"channels": 8, "batch_size": 4, "epochs": 2, "steps_per_epoch": 3, "val_slices": 8}
    return workflow.load("train.json", dataset_dir=data / stage, output_dir=out, stage=stage, **sizes | options)


def test_the_same_seed_gives_the_same_head(tmp_path):
    for name, seed in (("a", "4"), ("b", "4"), ("c", "5")):
        assert main(["simulate", "--out", str(tmp_path / name), "--seed", seed, "--spacing", "2"]) == 0
    a, b, c = ((tmp_path / name / "images/sim-0000_T2w.nii.gz").read_bytes() for name in "abc")
    assert a == b != c
    assert main(["simulate", "--out", str(tmp_path / "a"), "--seed", "5"]) == 2


def test_simulated_volumes_follow_the_published_cohort():
    totals, grid = [], Grid.centred((0, 0, 0), (22, 22, 16), 0.8)
    for seed in range(100):
        rng = np.random.default_rng(seed)
        _, shares, fine = Scanner.draw(rng).image_detail(Subject(rng, head()), grid, draw_pose(rng))
        labels = labels_on(grid, shares, fine)
        assert np.argwhere(labels == 1)[:, 0].mean() < np.argwhere(labels == 2)[:, 0].mean()
        totals.append(np.count_nonzero(labels) * grid.voxel_mm3)
    assert (np.mean(totals), np.std(totals)) == pytest.approx((54, 16), abs=4)


def test_the_fossae_of_a_label_map_lie_between_the_orbits_on_the_skull_base(shared):
    tissues = load_tissue_map(shared / "data/heads/training_seg_14.nii.gz").tissues
    above, below = (tissues.resampled(Grid.centred((0, 0, z), (9, 5, 3), 1), order=0).array for z in (4, -6))
    assert np.isin(above, (Tissue.CSF, Tissue.GREY, Tissue.WHITE)).mean() > 0.8
    assert not np.isin(below, (Tissue.GREY, Tissue.WHITE)).any()
    assert tissues.grid.to_mm(np.argwhere(tissues.array == Tissue.EYE)).mean(0)[0] == pytest.approx(0, abs=4)


def test_a_fold_is_left_out_of_its_training(data):
    listed = json.loads((data / "segmenter/dataset.json").read_text())["training"]
    trained, validated = (Samples(data / "segmenter", 2, validation).entries for validation in (False, True))
    assert {entry["fold"] for entry in validated} == {2}
    assert sorted(trained + validated, key=lambda entry: entry["image"]) == listed


@pytest.mark.parametrize("stage", ["localizer", "segmenter"])
def test_training_lowers_the_loss_and_is_logged(stage, data, tmp_path):
    workflow.resolve(training(data, tmp_path, stage, steps_per_epoch=50, batch_size=8, attention=False), "run")
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    (run,) = client.search_runs([client.get_experiment_by_name("olfbulb").experiment_id])
    losses = [metric.value for metric in client.get_metric_history(run.info.run_id, "loss")]
    assert min(losses[-2:]) < 0.8 * losses[0]
    assert (run.info.status, run.data.params["channels"]) == ("FINISHED", "8")
    assert "val_dice" in run.data.metrics


def test_an_interrupted_training_ends_with_the_same_weights(data, tmp_path):
    def kill():
        raise KeyboardInterrupt

    workflow.resolve(training(data, tmp_path / "whole"), "run")
    trainer = workflow.resolve(training(data, tmp_path / "cut"), "train#trainer")
    trainer.add_event_handler(Events.ITERATION_COMPLETED(once=5), kill)
    with pytest.raises(KeyboardInterrupt):
        trainer.run()
    assert read_checkpoint(trainer.checkpoint)["epoch"] == 1
    workflow.resolve(training(data, tmp_path / "cut"), "run")

    whole, cut = (read_checkpoint(tmp_path / name / trainer.checkpoint.name) for name in ("whole", "cut"))
    torch.testing.assert_close(cut["network"], whole["network"])
    with pytest.raises(UsageError, match="another learning_rate"):
        workflow.resolve(training(data, tmp_path / "cut", learning_rate=0.1), "run")
