"""The recipe of the starter weights: simulate, train through `train.json`, assemble. Every step resumes.

python -m olfbulb.training.recipes.starter WORK_DIR --out model.pt --heads LABEL_MAPS --template ICBM_T2W
"""

from __future__ import annotations

import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import fire
import torch

from ... import moved, workflow
from ...errors import UsageError
from ...networks.views import VIEWS, View
from ...simulation.generate import HeadSource, label_maps, simulate
from ...system.hardware import positive_count, usable_cpus, use_threads
from ...system.tracking import Tracker
from ...version import __version__
from ...weights import Description, Stage, WeightSet, load_weights, save_weights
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
    "FineUNet3D", channels=32, kernel=3, spacing_mm=0.4, window=None, views=("axial",), options={"stride": 2}
)
FOLD_POSES = ((0, 0, 0, 0, 0, 0), (1, 1, 1, 0, 0, 0), (2, -1, 3, 0, 0, 0), (-1, 2, -2, 0, 0, 0))
STARTER = Description(
    "starter",
    LOCALIZER,
    SEGMENTER,
    crop=(128, 96, 96),
    notice=NOTICE,
    centred=True,
    mirrored=True,
    normalisation="local",
    most_disagreement=0.08,  # for each set, as benchmarks/validate.py chooses it
    fold_poses=FOLD_POSES,
    companion=COMPANION,
    companion_crop=(48, 56, 40),
    companion_share=0.6,
    true_to_volume=True,
)
SETS = {
    "T2w": STARTER,
    "T1w": replace(STARTER, name="starter-t1w", contrast="T1w", notice=T1W_NOTICE, most_disagreement=0.07),
}
# The localizers continue from these. The T2w segmenters start from scratch, and the T1w ones from their first fold.
FIRST_WEIGHTS = {"T2w": "starter-0.2", "T1w": "starter-t1w-0.2"}
# The last label maps are kept for validation.
HELD_OUT_MAPS = 4
SEEDS, COARSE_HEADS, PATCHES = {"T2w": 1, "T1w": 2}, {"T2w": 400, "T1w": 400}, {"T2w": 10000, "T1w": 5000}
# An epoch is 100 steps: of 16 slices for a localizer, 32 for a segmenter, and 8 windows for the companion.
LOCALIZER_EPOCHS, BASE_EPOCHS, FOLD_EPOCHS = 12, {"T2w": 90, "T1w": 30}, {"T2w": 6, "T1w": 4}
COMPANION_EPOCHS = {"T2w": 140, "T1w": 40}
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


def train_starter(
    work: str,
    out: str,
    heads: str | None = None,
    template: str | None = None,
    scale: float = 1.0,
    compile_network: bool = True,
    contrast: str = "T2w",
    workers: int | None = None,
    t2w: str | None = None,
) -> None:
    """Train the networks of one starter set.

    Args:
        work: folder for the simulated data, the checkpoints and the MLflow database.
        out: the weight set to write.
        heads: folder of head label maps in SynthSeg's numbering.
        template: a template of that contrast in MNI space.
        scale: factor on the number of samples and of training steps.
        compile_network: use torch.compile, which needs a C++ compiler.
        contrast: T2w or T1w.
        workers: how many networks train at once, on one CPU each. By default all CPUs.
        t2w: the T2w set that a T1w set starts from. By default the one whose checkpoints lie in the same `work`.
    """
    if contrast not in SETS:
        raise UsageError(f"--contrast must be T2w or T1w, got {contrast!r}")
    folder = workflow.as_path(work) / contrast
    maps = label_maps(workflow.as_path(heads) if heads else None)[:-HELD_OUT_MAPS]
    atlas = workflow.as_path(template) if template else None
    options = {"steps_per_epoch": max(round(100 * scale), 1), "compile_network": compile_network}
    count = usable_cpus() if workers is None else positive_count("--workers", workers)
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), initializer=start_worker) as pool:
        sharp = pool.submit(_simulate, folder, "sharp", PATCHES[contrast] * scale, maps, None)
        pool.submit(_simulate, folder, "coarse", COARSE_HEADS[contrast] * scale, maps, atlas).result()
        trainings = [pool.submit(train_localizer, folder, view, options) for view in VIEWS]
        sharp.result()
        trainings += [pool.submit(train_companion, folder, options, t2w)]
        trainings += [pool.submit(train_segmenters, folder, view, options, t2w) for view in VIEWS]
        for training in trainings:
            training.result()

    provenance = {
        "data": "simulated",
        "label_maps": [path.name for path in maps],
        "template": atlas.name if atlas else None,
        "localizers_started_from": FIRST_WEIGHTS[contrast],
        "recipe": f"olfbulb.training.recipes.starter {__version__}, scale {scale:g}",
    }
    save_weights(assemble(folder, replace(SETS[contrast], provenance=provenance)), workflow.as_path(out))


def assemble(folder: Path, description: Description) -> WeightSet:
    """Gather the checkpoints that `train.json` left in `folder`."""
    weight_set = WeightSet(description)
    for fold, view in members_of(description.companion):
        weight_set.companions[member_name(fold, view)].load_state_dict(_trained(folder, "companion", 0, view))
    for view in VIEWS:
        weight_set.localizers[member_name(1, view)].load_state_dict(_trained(folder, "localizer", 0, view))
        for fold in range(1, description.segmenter.folds + 1):
            weight_set.segmenters[member_name(fold, view)].load_state_dict(_trained(folder, "segmenter", fold, view))
    return weight_set


def train(folder: Path, stage: str, fold: int, view: View, **overrides: Any) -> None:
    """One network, on the simulated samples in `samples_dir`."""
    path = checkpoint_path(folder, stage, fold, view)
    about = SETS.get(folder.name, STARTER)
    ids = {"about": about, "stage": stage, "fold": fold, "view": view, "checkpoint": path, "threads": 1}
    with Tracker(folder).run(path.stem, key=path.stem) as run:
        config = workflow.load(["train.json", "starter.json"], mlflow_run=run, **ids | overrides)
        workflow.resolve(config, "train#trainer").run()


def train_localizer(folder: Path, view: View, options: dict[str, Any]) -> None:
    first = load_weights(FIRST_WEIGHTS[folder.name]).localizers[member_name(1, view)]
    ids = {"samples_dir": folder / "coarse", "epochs": LOCALIZER_EPOCHS, "learning_rate": 2e-3, "start_from": first}
    train(folder, "localizer", 0, view, **ids | options)


def train_segmenters(folder: Path, view: View, options: dict[str, Any], t2w: str | None = None) -> None:
    """One long run on all patches, then for each fold a short one that leaves its own quarter out."""
    shared = {"samples_dir": folder / "sharp", "batch_size": 32, **SEGMENTER_IDS, **options}
    long = {"epochs": BASE_EPOCHS[folder.name], **_start(folder, "segmenter", view, t2w)}
    train(folder, "segmenter", 0, view, **long, **shared)
    short = {"epochs": FOLD_EPOCHS[folder.name], "start_from": checkpoint_path(folder, "segmenter", 0, view)}
    for fold in range(1, SEGMENTER.folds + 1):
        train(folder, "segmenter", fold, view, learning_rate=2e-3, **short, **shared)


def train_companion(folder: Path, options: dict[str, Any], t2w: str | None = None) -> None:
    (view,) = COMPANION.views
    ids = {"samples_dir": folder / "sharp", "epochs": COMPANION_EPOCHS[folder.name], "batch_size": 8}
    train(folder, "companion", 0, view, **SEGMENTER_IDS | ids | _start(folder, "companion", view, t2w) | options)


def _start(folder: Path, stage: str, view: View, t2w: str | None) -> dict[str, Any]:
    if folder.name == "T2w":
        return {"learning_rate": 6e-3}
    first = load_weights(workflow.as_path(t2w)) if t2w else assemble(folder.with_name("T2w"), STARTER)
    return {"learning_rate": 4e-3, "start_from": getattr(first, f"{stage}s")[member_name(1, view)]}


def start_worker() -> None:
    use_threads(1)
    torch.set_flush_denormal(True)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("olfbulb").setLevel(logging.INFO)


def _trained(folder: Path, stage: str, fold: int, view: View) -> dict[str, Any]:
    return read_checkpoint(checkpoint_path(folder, stage, fold, view))["network"]


def _simulate(folder: Path, kind: str, count: float, maps: list[Path], template: Path | None) -> None:
    heads, contrast = HeadSource(maps, template, 0.12), folder.name
    simulate(folder / kind, kind, max(round(count), 50), SEEDS[contrast], heads, contrast=contrast)


moved.keep_attributes(__name__)

if __name__ == "__main__":
    fire.Fire(train_starter)
