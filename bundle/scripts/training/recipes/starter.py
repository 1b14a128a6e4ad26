"""The recipe of the starter weights: simulate, train through `train.json`, assemble. Every step resumes.

python -m olfbulb.training.recipes.starter WORK_DIR --out model.pt --heads LABEL_MAPS --template ICBM_T2W
"""

from __future__ import annotations

import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import fire
import torch
from torch import nn

from ... import moved, workflow
from ...errors import UsageError
from ...networks.views import VIEWS, View
from ...simulation.generate import HeadSource, label_maps, simulate
from ...system.hardware import positive_count, usable_cpus, use_threads
from ...system.tracking import Tracker
from ...version import __version__
from ...weights import Description, Stage, WeightSet, load_weights
from ...weights.store import save_compactly
from ...weights.weight_set import member_name, members_of
from ..loop.checkpoint import checkpoint_path, read_checkpoint

NOTICE = "The starter weights come from simulation and are not validated against raters."
T1W_NOTICE = (
    "The starter-t1w weights are experimental. They come from simulation, and have been compared with no rater and "
    "no published model."
)
LOCALIZER = Stage("FastSurferCNN", channels=16, kernel=3, spacing_mm=1.6, window=None)
SEGMENTER = Stage(
    "AttFastSurferCNN", channels=32, kernel=3, spacing_mm=0.4, window=56, folds=4, slices=13, options={"stride": 2}
)
COMPANION = Stage(
    "FineUNet3D", channels=32, kernel=3, spacing_mm=0.4, window=None, folds=2, views=("axial",), options={"stride": 2}
)
FOLD_POSES = ((0, 0, 0, 0, 0, 0), (1, 1, 1, 0, 0, 0), (2, -1, 3, 0, 0, 0), (-1, 2, -2, 0, 0, 0))
STARTER = Description(
    "starter",
    LOCALIZER,
    SEGMENTER,
    crop=(128, 96, 96),
    threshold=0.54,  # validation.md says how it and the companions' share were chosen
    notice=NOTICE,
    centred=True,
    mirrored=True,
    normalisation="local",
    most_disagreement=0.06,  # for each set, as benchmarks/validate.py chooses it
    fold_poses=FOLD_POSES,
    subvoxel=True,
    companion=COMPANION,
    companion_crop=(48, 56, 40),
    companion_share=0.7,
    true_to_volume=True,
    least_sharpness_for_absence=0.35,
    nearly_found=0.1,
    upright=True,
)
STARTER_T1W = replace(
    STARTER,
    name="starter-t1w",
    contrast="T1w",
    notice=T1W_NOTICE,
    threshold=0.53,
    most_disagreement=0.06,
    companion=replace(COMPANION, folds=1),
    subvoxel=False,
    upright=False,
)
SETS = {"T2w": STARTER, "T1w": STARTER_T1W}
# The localizers continue from these.
FIRST_WEIGHTS = {"T2w": "starter-0.2", "T1w": "starter-t1w-0.2"}
# The last label maps are kept for validation.
HELD_OUT_MAPS = 4
COARSE_HEADS, LOCALIZER_EPOCHS = 400, 12
# On windows of this size a companion's step takes two thirds of the time.
SMALL_CROP = (40, 48, 32)
FINISHING_RATES = {"segmenter": 2e-3, "companion": 4e-4}
RESCANNED = "olfbulb.training.data.rescanned.rescanned_windows"
SEGMENTER_IDS = {
    "train#dataset#_target_": RESCANNED,
    "validate#dataset#_target_": RESCANNED,
    "train#dataset#soft": True,
    "train#inferer#_target_": "olfbulb.training.loop.precision.Bfloat16Inferer",
    "loss#_target_": "olfbulb.training.loop.loss.ShareLoss",
    "intensity": [{"_target_": "olfbulb.training.data.augment.Shading", "gamma": 0.12, "noise": 0.01}],
    "optimizer#_target_": "olfbulb.training.loop.muon.Muon",
    "shift": 0.15,
    "weight_decay": 0.06,
    "one_cycle#pct_start": 0.02,
    "one_cycle#anneal_strategy": "linear",
    "one_cycle#cycle_momentum": False,
}


class Schedule(NamedTuple):
    """Epochs of 100 steps: `long` ones whose learning rate peaks at `rate`, and then `short` ones that finish."""

    rate: float
    long: int
    short: int


@dataclass(frozen=True)
class Round:
    """Training on simulated windows of its own, which starts from the networks of the round that it comes `after`.

    Attributes:
        segmenters: on all windows, and then each fold without its own quarter. None keeps them.
        companions: on small windows, and then on whole ones.
    """

    about: Description
    after: str | None
    seed: int
    windows: int
    segmenters: Schedule | None
    companions: Schedule

    @property
    def keeps_localizers(self) -> bool:
        return self.after is not None and ROUNDS[self.after].about.contrast == self.about.contrast


TWO_COMPANIONS = replace(STARTER, segmenter=replace(SEGMENTER, folds=1))
ONE_FOLD = replace(TWO_COMPANIONS, companion=replace(COMPANION, folds=1))
# A round's name is that of its folder. The last round of a contrast bears the contrast's name.
ROUNDS = {
    "first": Round(ONE_FOLD, None, 1, 10000, Schedule(6e-3, 90, 6), Schedule(6e-3, 0, 140)),
    "second": Round(TWO_COMPANIONS, "first", 3, 10000, None, Schedule(4e-3, 90, 8)),
    "third": Round(TWO_COMPANIONS, "second", 4, 6000, None, Schedule(3e-3, 66, 6)),
    "fourth": Round(SETS["T2w"], "third", 5, 5000, Schedule(3e-3, 40, 3), Schedule(1.5e-3, 22, 6)),
    "T2w": Round(SETS["T2w"], "fourth", 6, 3000, None, Schedule(1e-3, 16, 4)),
    "T1w": Round(SETS["T1w"], "T2w", 2, 5000, Schedule(4e-3, 30, 4), Schedule(4e-3, 40, 4)),
}


def train_starter(
    work: str,
    out: str,
    heads: str | None = None,
    template: str | None = None,
    scale: float = 1.0,
    compile_network: bool = True,
    contrast: str = "T2w",
    workers: int | None = None,
    start: str | None = None,
) -> None:
    """Train the networks of one starter set.

    Args:
        work: folder for the simulated data, the checkpoints and the MLflow database.
        out: the weight set to write.
        heads: folder of head label maps in SynthSeg's numbering.
        template: a template of that contrast in MNI space.
        scale: factor on the number of samples and of training steps.
        compile_network: use torch.compile, which needs a C++ compiler.
        contrast: T2w or T1w. A T1w set starts from the T2w set whose checkpoints lie in the same `work`.
        workers: how many networks train at once, on one CPU each. By default all CPUs.
        start: run only the last round, from this weight set.
    """
    if contrast not in SETS:
        raise UsageError(f"--contrast must be T2w or T1w, got {contrast!r}")
    maps = label_maps(workflow.as_path(heads) if heads else None)[:-HELD_OUT_MAPS]
    atlas = workflow.as_path(template) if template else None
    options = {"steps_per_epoch": max(round(100 * scale), 1), "compile_network": compile_network}
    count = usable_cpus() if workers is None else positive_count("--workers", workers)
    provenance = {
        "data": "simulated",
        "label_maps": [path.name for path in maps],
        "template": atlas.name if atlas else None,
        "localizers_started_from": FIRST_WEIGHTS[contrast],
        "recipe": f"olfbulb.training.recipes.starter {__version__}, scale {scale:g}",
        **({"started_from": load_weights(workflow.as_path(start)).sha256} if start else {}),
    }
    names = [contrast] if start else [name for name, own in ROUNDS.items() if own.about.contrast == contrast]
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), initializer=start_worker) as pool:
        for name in names:
            folder, own, trainings = workflow.as_path(work) / name, ROUNDS[name], []
            sharp = pool.submit(_simulate, folder, "sharp", own.windows * scale, maps, None)
            if not own.keeps_localizers:
                pool.submit(_simulate, folder, "coarse", COARSE_HEADS * scale, maps, atlas).result()
                trainings += [pool.submit(train_localizer, folder, view, options) for view in VIEWS]
            sharp.result()
            trainings += [pool.submit(train_companion, folder, options, start, k) for k in _companion_folds(own.about)]
            trainings += [pool.submit(train_segmenters, folder, view, options, start) for view in VIEWS]
            for training in trainings:
                training.result()
    save_compactly(assemble(folder, replace(SETS[contrast], provenance=provenance), start), workflow.as_path(out))


def assemble(folder: Path, description: Description, start: str | None = None) -> WeightSet:
    """Gather the checkpoints that `train.json` left in `folder`. What the round does not train stays as it was."""
    weight_set, own, before = WeightSet(description), _round(folder), cache(partial(_before, folder, start))
    for (fold, view), stored in zip(members_of(description.companion), _companion_folds(description), strict=True):
        weight_set.companions[member_name(fold, view)].load_state_dict(_trained(folder, "companion", stored, view))
    for fold, view in members_of(description.segmenter):
        if own.segmenters:
            weight_set.segmenters[member_name(fold, view)].load_state_dict(_trained(folder, "segmenter", fold, view))
        else:
            weight_set.segmenters[member_name(fold, view)] = _network(before(), "segmenter", fold, view)
    for view in VIEWS:
        if own.keeps_localizers and not checkpoint_path(folder, "localizer", 0, view).exists():
            weight_set.localizers[member_name(1, view)] = _network(before(), "localizer", 1, view)
        else:
            weight_set.localizers[member_name(1, view)].load_state_dict(_trained(folder, "localizer", 0, view))
    return weight_set


def train(folder: Path, stage: str, fold: int, view: View, **overrides: Any) -> None:
    """One network, on the simulated samples in `samples_dir`."""
    path = overrides.get("checkpoint", checkpoint_path(folder, stage, fold, view))
    ids = {"about": _round(folder).about, "stage": stage, "fold": fold, "view": view, "checkpoint": path, "threads": 1}
    with Tracker(folder).run(path.stem, key=path.stem) as run:
        config = workflow.load(["train.json", "starter.json"], mlflow_run=run, **ids | overrides)
        workflow.resolve(config, "train#trainer").run()


def train_localizer(folder: Path, view: View, options: dict[str, Any]) -> None:
    first = load_weights(FIRST_WEIGHTS[_round(folder).about.contrast]).localizers[member_name(1, view)]
    ids = {"samples_dir": folder / "coarse", "epochs": LOCALIZER_EPOCHS, "learning_rate": 2e-3, "start_from": first}
    train(folder, "localizer", 0, view, **ids | options)


def train_segmenters(folder: Path, view: View, options: dict[str, Any], start: str | None = None) -> None:
    """One long run on all windows, then for each fold a short one that leaves its own quarter out."""
    if not (own := _round(folder)).segmenters:
        return
    shared = {"samples_dir": folder / "sharp", "batch_size": 32, **SEGMENTER_IDS, **options}
    rate, long, short = own.segmenters
    train(folder, "segmenter", 0, view, epochs=long, **_start(folder, "segmenter", view, start, rate), **shared)
    finish = _finish("segmenter", checkpoint_path(folder, "segmenter", 0, view))
    for fold in range(1, own.about.segmenter.folds + 1):
        train(folder, "segmenter", fold, view, epochs=short, **finish, **shared)


def train_companion(folder: Path, options: dict[str, Any], start: str | None = None, fold: int = 0) -> None:
    """The folds all see every window, each in an order and with scanners of its own."""
    own, (view,) = _round(folder), COMPANION.views
    shared = {"samples_dir": folder / "sharp", "batch_size": 8, "left_out": 0, **SEGMENTER_IDS, **options}
    rate, small, whole = own.companions
    begin = _start(folder, "companion", view, start, rate, fold)
    if small:
        path = checkpoint_path(folder, "companion", fold, view, "small")
        ids = {"about": replace(own.about, companion_crop=SMALL_CROP), "shift": 0.1, "phase#name": "small"}
        train(folder, "companion", fold, view, epochs=small, checkpoint=path, **begin | shared | ids)
        begin = _finish("companion", path)
    train(folder, "companion", fold, view, epochs=whole, **begin, **shared)


def _round(folder: Path) -> Round:
    return ROUNDS.get(folder.name, ROUNDS["T2w"])


def _companion_folds(about: Description) -> list[int]:
    """As their checkpoints are numbered. A single companion, which serves all folds, has the number 0."""
    folds = [fold for fold, _ in members_of(about.companion)]
    return [0] if folds == [1] else folds


def _start(folder: Path, stage: str, view: View, start: str | None, rate: float, fold: int = 1) -> dict[str, Any]:
    network = _round(folder).after and _network(_before(folder, start), stage, fold, view)
    return {"learning_rate": rate, "start_from": network}


def _finish(stage: str, checkpoint: Path) -> dict[str, Any]:
    return {"learning_rate": FINISHING_RATES[stage], "start_from": checkpoint}


def _before(folder: Path, start: str | None) -> WeightSet:
    """The set that the round before left."""
    name = str(_round(folder).after)
    return load_weights(workflow.as_path(start)) if start else assemble(folder.with_name(name), ROUNDS[name].about)


def _network(weights: WeightSet, stage: str, fold: int, view: View) -> nn.Module:
    """The first fold's, if the set lacks that fold."""
    networks, own = getattr(weights, f"{stage}s"), member_name(fold, view)
    return networks[own if own in networks else member_name(1, view)]


def start_worker() -> None:
    use_threads(1)
    torch.set_flush_denormal(True)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("olfbulb").setLevel(logging.INFO)


def _trained(folder: Path, stage: str, fold: int, view: View) -> dict[str, Any]:
    return read_checkpoint(checkpoint_path(folder, stage, fold, view))["network"]


def _simulate(folder: Path, kind: str, count: float, maps: list[Path], template: Path | None) -> None:
    heads, own = HeadSource(maps, template, 0.12), _round(folder)
    simulate(folder / kind, kind, max(round(count), 50), own.seed, heads, contrast=own.about.contrast)


moved.keep_attributes(__name__)

if __name__ == "__main__":
    fire.Fire(train_starter)
