"""Estimate a plan's time from its config and its numbers of scans, before anything is prepared."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import workflow
from ..ensemble.member import Member
from ..weights.description import Stage, sides_of
from ..weights.members import Members
from .forecast import Forecast, seconds_per_sample, seconds_per_slice
from .loop.checkpoint import read_checkpoint
from .loop.ranks import world_size
from .shortcuts import WIDE_CHANNELS, attends_widely

if TYPE_CHECKING:
    from .plan import TrainingPlan

# Rough costs beside the networks' own. The forecast corrects itself as the training runs.
SECONDS_PER_SCAN, SECONDS_PER_NETWORK, SECONDS_PER_WINDOW = 2.0, 1.5, 0.002
FORWARD_SHARE = 1 / 3
# About this many slices of a scan pass through a segmenter, once pruning has chosen them.
SLICES_PER_SCAN = 130
# Slices per scan at the published size. The localizers see 280, which cost this many because their padding is skipped.
TRUE_SLICES, ROUGH_SLICES, LOCALIZER_SLICES = 230, 300, 160


def announced(plan: TrainingPlan, jobs: Iterable[dict[str, Any]]) -> Forecast:
    """`jobs` are the config's ids for each network and phase that this process may train."""
    study, forecast = plan.study, Forecast()
    costs: dict[tuple[str, str], tuple[float, float]] = {}
    for ids in jobs:
        phase, path = ids["phase"], Path(ids["checkpoint"])
        if epochs := phase.epochs - (read_checkpoint(path)["epoch"] if path.is_file() else 0):
            if (key := (ids["stage"], phase.name)) not in costs:
                costs[key] = _costs(plan, ids)
            forecast.seconds[path] = SECONDS_PER_NETWORK + max(epochs, 0) * costs[key][0]

    if not forecast.seconds:
        return forecast
    forecast.other_seconds = _finishing_seconds(plan, costs.get(("segmenter", "main"), (0, 0))[1])
    forecast.announce(SECONDS_PER_SCAN * (len(study.training) + len(study.pretraining)), _quicker_ways(plan))
    return forecast


def _costs(plan: TrainingPlan, ids: dict[str, Any]) -> tuple[float, float]:
    """Seconds per epoch, and per sample."""
    scans = len(plan.study.pretraining if ids["phase"].automatic else plan.study.training)
    samples = [None] * max(round(scans * (1 - 1 / max(plan.about.segmenter.folds, 4))), 1)
    config = workflow.variant(plan.config, **ids | {"samples": samples, "start_from": None, "mixed_dir": None})
    network, windows, steps, batch, validated, interval = (
        workflow.resolve(config, key)
        for key in ("network", "train#dataset", "epoch_steps", "batch_size", "val_windows", "val_interval")
    )
    own_batch = max(batch // world_size(), 1)
    sample = seconds_per_sample(network, windows.input_shape(1 + (ids["stage"] == "corrector")), own_batch, plan.device)
    if plan.seconds_per_network:
        return plan.seconds_per_network / sum(phase.epochs for phase in plan.phases), sample
    return steps * own_batch * (sample + SECONDS_PER_WINDOW) + validated / interval * sample * FORWARD_SHARE, sample


def _finishing_seconds(plan: TrainingPlan, sample_seconds: float) -> float:
    """Of the calibration and the test.

    Networks of the published size are timed as these run them. The test takes none of a training's shortcuts, and it
    runs the localizers even if they were not trained.
    """
    study = plan.study
    calibrated = len(study.training) * plan.choose_threshold
    tested = len(study.test) * plan.test * (2 if plan.start else 1)
    testing = SECONDS_PER_SCAN + SLICES_PER_SCAN * FORWARD_SHARE * sample_seconds
    calibrating = testing / study.about.segmenter.folds
    if plan.start and attends_widely(about := plan.start.about):
        members = Members(plan.start, plan.device)
        if plan.shortcuts:  # one fold's rough networks see every slice of the crop
            calibrating = _run_seconds(members.rough_segmenters, about.segmenter, sum(sides_of(about.crop)))
        if tested:
            testing = SECONDS_PER_SCAN + _run_seconds(members.segmenters, about.segmenter, TRUE_SLICES)
            testing += _run_seconds(members.rough_segmenters, about.segmenter, ROUGH_SLICES)
            testing += _run_seconds(members.localizers, about.localizer, LOCALIZER_SLICES)
    return calibrated * calibrating + tested * testing


def _run_seconds(members: list[Member], stage: Stage | None, slices: int) -> float:
    """A stage without a window is a starter's localizer, which `SECONDS_PER_SCAN` covers."""
    return slices * seconds_per_slice(members[0].predict, stage.window) if stage and stage.window else 0.0


def _quicker_ways(plan: TrainingPlan) -> list[str]:
    segmenter = plan.about.segmenter
    wide = segmenter.channels >= WIDE_CHANNELS
    shortcuts_fit = attends_widely(plan.about) and plan.start and plan.device.type == "cpu"
    ways = {
        "`finetune` without --thorough takes shortcuts": shortcuts_fit and not plan.shortcuts,
        "--weights starter begins from narrow networks": wide and plan.start and plan.about.of_bulbs,
        "--small trains narrow networks": wide and not plan.start,
        f"--folds 1 trains one of the {segmenter.folds} folds": segmenter.folds > 1 and not plan.about.corrector,
        "a GPU (--device cuda)": plan.device.type == "cpu",
        "fewer --epochs or --steps_per_epoch": True,
        "--only divides the networks among several jobs": True,
    }
    return [way for way, helps in ways.items() if helps]
