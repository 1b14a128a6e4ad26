import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import head
from monai.engines import SupervisedTrainer
from olfbulb import workflow
from olfbulb.geometry import Grid
from olfbulb.networks.attention import SelfAttention
from olfbulb.networks.views import VIEWS
from olfbulb.simulation.generate import HeadSource, save_nifti, simulate
from olfbulb.training import FocalDiceLoss, Samples, stage_windows
from olfbulb.training.data.augment import BiasField, Blur, Spatial
from olfbulb.training.data.rescanned import rescanned_windows
from olfbulb.training.loop.checkpoint import checkpoint_path, read_checkpoint, same_setting
from olfbulb.training.loop.muon import Muon, orthogonalised
from olfbulb.training.loop.network import build_network
from olfbulb.training.recipes import starter
from olfbulb.weights import WeightSet, load_weights, save_weights
from olfbulb.weights.weight_set import member_name


class OneHead(HeadSource):
    def draw(self, rng):
        return head()


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    """One sample whose image is brighter exactly where its off-centre label is."""
    folder, grid = tmp_path_factory.mktemp("ball"), Grid.centred((0, 0, 0), 56, 1.6)
    label = np.linalg.norm(np.moveaxis(np.indices(grid.shape), 0, -1) - (31, 25, 29), axis=-1) < 6
    save_nifti(folder / "image.nii", np.where(label, 200, 100).astype(np.uint8), grid.affine)
    save_nifti(folder / "label.nii", label.astype(np.uint8), grid.affine)
    entry = {"image": "image.nii", "label": "label.nii", "fold": 1, "centre_mm": grid.to_mm((31, 25, 29)).tolist()}
    (folder / "dataset.json").write_text(json.dumps({"training": [entry]}))
    return Samples(folder, 0)


def test_the_loss_is_the_papers_equation():
    label = torch.zeros(1, 1, 4, 5, dtype=torch.uint8)
    label[0, 0, 1, 1:3] = 1
    logits = torch.randn(1, 2, 4, 5, generator=torch.Generator().manual_seed(0))
    p, g = logits.softmax(1)[0, 1].numpy(), label[0, 0].numpy()
    boundary = np.array([[0, 1, 1, 0, 0], [1, 1, 1, 1, 0], [0, 1, 1, 0, 0], [0] * 5])
    own, rarer = np.where(g, p, 1 - p), np.median([18, 2]) / 2
    weights = np.where(g, rarer, 1) + 2 * rarer * boundary
    expected = -np.mean(weights * (1 - own) ** 2 * np.log(own)) + 1 - 2 * (p * g).sum() / ((p**2).sum() + g.sum())
    assert FocalDiceLoss()(logits, label).item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("view", VIEWS)
def test_labels_follow_the_image_and_no_padding_is_turned_in(view, ball):
    options = {"view": view, "samples": ball, "length": 20, "anywhere": 0}
    windows = stage_windows(starter.STARTER, "segmenter", 32, spatial=Spatial(1, elastic_voxels=1), **options)
    items = [windows[index] for index in range(20)]
    for item in items:
        assert item["image"].shape == (13, 32, 32) and item["image"].min() == pytest.approx(100 / 255)
        assert item["label"][0].bool().equal(item["image"][6] > 150 / 255)
    assert sum(bool(item["label"].any()) for item in items) > 12


def test_a_bias_field_changes_neighbouring_slices_together(ball):
    options = {"view": "axial", "samples": ball, "length": 1, "intensity": [BiasField(1, 0.5), Blur(1)]}
    corners = torch.stack(
        [stage_windows(starter.STARTER, "segmenter", seed=s, **options)[0]["image"] for s in range(9)]
    )
    assert corners[:, 3, 0, 0].std() > 10 * corners[:, 2:5, 0, 0].std(1).mean()


def test_localizer_targets_follow_the_gaussian_rule(ball):
    windows = stage_windows(starter.STARTER, "localizer", view="axial", samples=ball, length=1)
    gaussian = np.exp(-((np.moveaxis(np.indices((48, 48, 3)), 0, -1) - (21, 25, 1)) ** 2).sum(-1) / (2 * 10**2))
    np.testing.assert_array_equal(windows.label(ball.samples[0], np.array([10, 0, 28]), None), gaussian >= 0.8)


@pytest.mark.parametrize(("decay", "rate"), [({}, 0.0095), ({"decay": 0.05}, 0.0005)])
def test_the_reference_config_has_the_papers_settings(decay, rate):
    config = workflow.load("train.json", epoch_steps=1, **decay)
    about, optimizer, schedule = (workflow.resolve(config, key) for key in ("about", "optimizer", "lr_scheduler"))
    assert (about.segmenter.channels, about.segmenter.window, about.segmenter.folds, about.localizer.kernel) == (
        64,
        96,
        4,
        5,
    )
    assert (type(optimizer), optimizer.defaults["lr"], optimizer.defaults["weight_decay"]) == (
        torch.optim.Adam,
        0.01,
        1e-4,
    )
    for _ in range(5):
        optimizer.step()
        schedule.step()
    assert schedule.get_last_lr() == pytest.approx([rate])


def test_a_new_field_is_a_changed_setting_only_away_from_its_default():
    stored = str(Blur(1)).replace("chance=1, ", "").replace("chance=1", "")
    assert same_setting([Blur()], [stored]) and not same_setting([Blur(1)], [stored])
    assert not same_setting(replace(Spatial(), degrees=3), str(Spatial()))


def test_training_starts_from_a_checkpoint_of_format_version_1(tmp_path):
    stored = starter.STARTER.build("localizer").state_dict()
    torch.save({"format_version": 1, "network": stored, "epoch": 3, "iteration": 300}, tmp_path / "old.pt")
    started = build_network(starter.STARTER, "localizer", start_from=tmp_path / "old.pt", seed=1)
    torch.testing.assert_close(started.state_dict(), stored)


def test_numpy_has_one_thread_while_it_simulates_and_trains(tmp_path, numpy_threads, monkeypatch):
    during = []
    monkeypatch.setattr(SupervisedTrainer, "run", lambda _: during.append(numpy_threads()))
    monkeypatch.setattr(OneHead, "draw", lambda *_: during.append(numpy_threads()) or head())
    simulate(tmp_path, "patch", 4, heads=OneHead(), window=16)
    starter.train(tmp_path, "segmenter", 1, "axial", samples_dir=tmp_path, about=load_weights("starter-0.1").about)
    assert during == [1] * 5


@pytest.mark.parametrize(("stage", "kind"), [("localizer", "coarse"), ("segmenter", "sharp"), ("companion", "sharp")])
def test_the_starter_recipe_learns_from_simulated_samples(stage, kind, tmp_path):
    about = replace(starter.STARTER, companion_crop=(40, 40, 24), companion=replace(starter.COMPANION, channels=8))
    about = replace(about, segmenter=replace(starter.SEGMENTER, channels=16))
    simulate(tmp_path / kind, kind, 4, heads=OneHead(), window=56)
    options = {"samples_dir": tmp_path / kind, "epochs": 1, "steps_per_epoch": 60, "batch_size": 4, "val_windows": 4}
    if kind == "sharp":
        options |= starter.SEGMENTER_IDS | ({"steps_per_epoch": 40, "batch_size": 2} if stage == "companion" else {})
    starter.train(tmp_path, stage, 1, "axial", about=about, **options, **{"phase#attention": False})
    trained = about.build(stage)
    trained.load_state_dict(read_checkpoint(checkpoint_path(tmp_path, stage, 1, "axial"))["network"])

    windows = (rescanned_windows if kind == "sharp" else stage_windows)(
        about=about, stage=stage, view="axial", samples=Samples(tmp_path / kind, 1), length=16
    )
    batch = torch.utils.data.default_collate([windows[index] for index in range(16)])
    scores = trained(batch["image"]).softmax(1)[:, 1:]
    assert scores[batch["label"] > 0].mean() > 2 * scores[batch["label"] == 0].mean()


@pytest.fixture(scope="module")
def earlier_set(tmp_path_factory):
    save_weights(WeightSet(starter.STARTER), path := tmp_path_factory.mktemp("earlier") / "model.pt")
    return load_weights(path)


@pytest.mark.parametrize("given", [True, False], ids=["a set", "its checkpoints"])
@pytest.mark.parametrize(("name", "before"), [("fourth", "third"), ("T2w", "fourth"), ("T1w", "T2w")])
def test_a_round_starts_from_the_one_before(name, before, given, earlier_set, tmp_path, monkeypatch):
    def stored(folder, stage, fold, view):
        assert folder in [tmp_path / own for own in (before, "fourth", "third", "second", "first")]
        if stage == "companion" and folder.name != before:
            fold = 1
        return getattr(earlier_set, f"{stage}s")[member_name(fold or 1, view)].state_dict()

    starts, start = [], str(earlier_set.path) if given else None
    monkeypatch.setattr(starter, "_trained", stored)
    monkeypatch.setattr(starter, "train", lambda *_, start_from, **ids: starts.append(start_from))
    starter.train_companion(tmp_path / name, {}, start, fold=2)
    starter.train_segmenters(tmp_path / name, "coronal", {}, start)
    small, whole, *segmenters = starts
    torch.testing.assert_close(small.state_dict(), earlier_set.companions["fold2_axial"].state_dict())
    assert whole == tmp_path / name / "companion_fold2_axial_small.pt"
    assert len(segmenters) == (0 if name == "T2w" else 5)
    if segmenters:
        base, *folds = segmenters
        torch.testing.assert_close(base.state_dict(), earlier_set.segmenters["fold1_coronal"].state_dict())
        assert folds == [tmp_path / name / "segmenter_fold0_coronal.pt"] * 4


@pytest.mark.parametrize(("name", "kept"), [("fourth", "localizers"), ("T2w", "localizers segmenters"), ("T1w", "")])
def test_a_round_keeps_what_it_does_not_train(name, kept, earlier_set, tmp_path, monkeypatch):
    own = WeightSet(starter.STARTER)

    def stored(folder, stage, fold, view):
        return getattr(own, f"{stage}s")[member_name(fold or 1, view)].state_dict()

    monkeypatch.setattr(starter, "_trained", stored)
    assembled = starter.assemble(tmp_path / name, starter.STARTER, str(earlier_set.path))
    for stage in ("localizers", "segmenters", "companions"):
        source = earlier_set if stage in kept else own
        torch.testing.assert_close(getattr(assembled, stage).state_dict(), getattr(source, stage).state_dict())


@pytest.mark.parametrize("shape", [(16, 144), (64, 32), (64, 1728)])
def test_muon_steps_equally_far_in_all_directions(shape):
    uneven = torch.randn(shape) * torch.logspace(0, -1, shape[0])[:, None]
    values = torch.linalg.svdvals(orthogonalised(uneven))
    assert values.min() > 0.6 and values.max() < 1.25


def test_attention_on_few_pixels_gives_the_same_in_training():
    layer, x = SelfAttention(32), torch.randn(2, 32, 7, 7)
    layer.gamma.data.fill_(1)
    torch.testing.assert_close(layer.train()(x, x), layer.eval()(x, x))
    assert not layer(x, x).allclose(x, atol=0.01)


def test_muon_learns_and_resumes_exactly():
    x = torch.randn(32, 8, 5)

    def trained(resumed):
        torch.manual_seed(1)
        network = torch.nn.Sequential(torch.nn.Conv1d(8, 8, 3), torch.nn.Conv1d(8, 1, 3))
        optimizer = Muon(network.parameters(), lr=0.03)
        for step in range(60):
            if resumed and step == 20:
                state, optimizer = optimizer.state_dict(), Muon(network.parameters(), lr=0.03)
                optimizer.load_state_dict(state)
            optimizer.zero_grad()
            (loss := (network(x)[:, 0, 0] - x[:, 0, 2]).square().mean()).backward()
            optimizer.step()
        return loss.item()

    assert trained(True) == trained(False) < 0.05


@pytest.mark.parametrize("overflow", [False, True])
def test_fused_muon_steps_alike_under_a_grad_scaler_and_skips_an_overflow(overflow):
    def stepped(scaler):
        torch.manual_seed(0)
        network = torch.nn.Conv2d(8, 8, 3)
        optimizer = Muon(network.parameters(), lr=0.03, fused=True)
        for factor in [1.0, *[torch.inf] * (overflow and scaler.is_enabled()), 2.0]:
            optimizer.zero_grad()
            scaler.scale(network(torch.ones(1, 8, 5, 5).cumsum(1)).sin().mean() * factor).backward()
            scaler.step(optimizer)
            scaler.update()
        return network.state_dict()

    torch.testing.assert_close(*(stepped(torch.amp.GradScaler("cpu", enabled=on)) for on in (True, False)))
