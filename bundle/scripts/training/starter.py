"""The recipe of the starter weights: simulate, train through `train.json`, assemble. Every step resumes.

python -m olfbulb.training.starter WORK_DIR --out model.pt --heads LABEL_MAPS --template ICBM_T2W
"""

from __future__ import annotations

import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import fire

from .. import __version__, workflow
from ..hardware import usable_cpus, use_threads
from ..networks.views import VIEWS, View
from ..simulation.generate import HeadSource, label_maps, simulate
from ..tracking import Tracker
from ..weights import Description, Stage, WeightSet, save_weights
from ..weights.weight_set import member_name
from .checkpoint import checkpoint_path, read_checkpoint

NOTICE = "The starter weights come from simulation and are not validated against raters."
LOCALIZER = Stage("FastSurferCNN", channels=16, kernel=3, spacing_mm=1.6, window=None)
SEGMENTER = Stage("AttFastSurferCNN", channels=16, kernel=3, spacing_mm=0.8, window=32, folds=4)
STARTER = Description("starter", LOCALIZER, SEGMENTER, notice=NOTICE, centred=True, mirrored=True)
# The last label maps are kept for validation.
HELD_OUT_MAPS = 4
COARSE_HEADS, PATCHES, BROAD_PATCHES = 700, 5000, 3000
# An epoch is 100 steps of 16 slices.
LOCALIZER_EPOCHS, BASE_EPOCHS, FOLD_EPOCHS = 45, 110, 12


def train_starter(
    work: str,
    out: str,
    heads: str | None = None,
    template: str | None = None,
    scale: float = 1.0,
    compile_network: bool = True,
) -> None:
    """Train the 15 networks, one per CPU at a time.

    Args:
        work: folder for the simulated data, the checkpoints and the MLflow database.
        out: the weight set to write.
        heads: folder of head label maps in SynthSeg's numbering.
        template: a T2w template in MNI space.
        scale: factor on the number of samples and of training steps.
        compile_network: use torch.compile, which needs a C++ compiler.
    """
    folder = workflow.as_path(work)
    maps = label_maps(workflow.as_path(heads) if heads else None)[:-HELD_OUT_MAPS]
    atlas = workflow.as_path(template) if template else None
    options = {"steps_per_epoch": max(round(100 * scale), 1), "compile_network": compile_network}
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(usable_cpus(), context, initializer=_start_worker) as pool:
        coarse = pool.submit(_simulate, folder, "coarse", COARSE_HEADS * scale, maps, atlas)
        patches = pool.submit(_simulate, folder, "patch", PATCHES * scale, maps, None)
        broad = pool.submit(_simulate, folder, "broad", BROAD_PATCHES * scale, maps, None)
        trainings = []
        for needed, job in (([coarse], _train_localizer), ([patches, broad], _train_segmenters)):
            for data in needed:
                data.result()
            trainings += [pool.submit(job, folder, view, options) for view in VIEWS]
        for training in trainings:
            training.result()

    provenance = {
        "data": "simulated",
        "label_maps": [path.name for path in maps],
        "template": atlas.name if atlas else None,
        "recipe": f"olfbulb.training.starter {__version__}, scale {scale:g}",
    }
    save_weights(assemble(folder, replace(STARTER, provenance=provenance)), workflow.as_path(out))


def assemble(folder: Path, description: Description) -> WeightSet:
    """Gather the checkpoints that `train.json` left in `folder`. The localizers are those of fold 0."""
    weight_set = WeightSet(description)
    for view in VIEWS:
        weight_set.localizers[member_name(1, view)].load_state_dict(_trained(folder, "localizer", 0, view))
        for fold in range(1, description.segmenter.folds + 1):
            weight_set.segmenters[member_name(fold, view)].load_state_dict(_trained(folder, "segmenter", fold, view))
    return weight_set


def train(folder: Path, stage: str, fold: int, view: View, **overrides: Any) -> None:
    """One network, on the simulated samples in `samples_dir`."""
    path = checkpoint_path(folder, stage, fold, view)
    ids = {"about": STARTER, "stage": stage, "fold": fold, "view": view, "checkpoint": path, "threads": 1}
    with Tracker(folder).run(path.stem, key=path.stem) as run:
        config = workflow.load(["train.json", "starter.json"], mlflow_run=run, **ids | overrides)
        workflow.resolve(config, "train#trainer").run()


def _trained(folder: Path, stage: str, fold: int, view: View) -> dict[str, Any]:
    return read_checkpoint(checkpoint_path(folder, stage, fold, view))["network"]


def _start_worker() -> None:
    use_threads(1)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("olfbulb").setLevel(logging.INFO)


def _simulate(folder: Path, kind: str, count: float, maps: list[Path], template: Path | None) -> None:
    simulate(folder / kind, kind, max(round(count), 50), seed=1, heads=HeadSource(maps, template, 0.12))


def _train_localizer(folder: Path, view: View, options: dict[str, Any]) -> None:
    train(folder, "localizer", 0, view, samples_dir=folder / "coarse", epochs=LOCALIZER_EPOCHS, **options)


def _train_segmenters(folder: Path, view: View, options: dict[str, Any]) -> None:
    """One long run, then for each fold a short one on broad patches and half an epoch with the costly attention."""
    shared: dict[str, Any] = {"stage": "segmenter", "view": view, "samples_dir": folder / "broad"}
    plain = {**shared, **options, "phase#attention": False}
    train(folder, fold=0, epochs=BASE_EPOCHS, **plain | {"samples_dir": folder / "patch"})
    for fold in range(1, SEGMENTER.folds + 1):
        base = checkpoint_path(folder, "segmenter", 0, view)
        train(folder / "plain", fold=fold, epochs=FOLD_EPOCHS, learning_rate=2.5e-3, start_from=base, **plain)
        base = checkpoint_path(folder / "plain", "segmenter", fold, view)
        steps = max(options["steps_per_epoch"] // 2, 1)
        train(folder, fold=fold, epochs=1, steps_per_epoch=steps, learning_rate=3e-4, start_from=base, **shared)


if __name__ == "__main__":
    fire.Fire(train_starter)
