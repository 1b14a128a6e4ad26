"""Runs of the pipeline on this machine that must agree with a known mask, or with each other."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Literal

import numpy as np
from nibabel.affines import voxel_sizes

from ..api import Result, Segmenter, Source
from ..ensemble.member import dice
from ..labels import SIDE_LABELS
from ..simulation.generate import HeadSource
from ..simulation.samples import block_scan
from ..simulation.subject import Subject
from ..writing.nifti import nifti

# The least Dice of either side. Rounding on another device may move a voxel or two, and other weights draw otherwise.
SAME_WEIGHTS_DICE, OTHER_WEIGHTS_DICE, TRUE_MASK_DICE = 0.97, 0.6, 0.7
SEED = 0


@dataclass(frozen=True)
class Finding:
    status: Literal["ok", "FAILED", "skipped"]
    text: str


NOTHING_TO_COMPARE = Finding("skipped", "neither run found a bulb; name another scan")


@dataclass
class Trials:
    """Without a `scan`, the device is tried on a simulated one. `published` says whether those weights are there."""

    device: str
    published: bool
    scan: Path | None = None
    _outcomes: dict[tuple[Source, str, str, bool], Result | Exception] = field(default_factory=dict)

    @cached_property
    def simulated(self) -> tuple[Source, np.ndarray]:
        """A block with plain bulbs, and its labels."""
        rng = np.random.default_rng(SEED)
        sample = block_scan(rng, Subject(rng, HeadSource().draw(rng), total_mm3=70, fitted=True))
        return nifti(sample.image.array, sample.image.affine), sample.labels

    def __iter__(self) -> Iterator[tuple[str, Callable[[], Finding]]]:
        yield "Starter weights against a simulated scan's true mask", self.true_mask
        yield "Starter weights, the device against the CPU", partial(self.devices, "starter")
        lacking = self._lacking()
        for title, trial in (
            ("Published weights, the device against the CPU", partial(self.devices, "published")),
            ("Published weights against the starter", self.agreement),
            ("Published weights, pruned against exhaustive", self.pruning),
        ):
            yield title, partial(Finding, "skipped", lacking) if lacking else trial

    def true_mask(self) -> Finding:
        scan, truth = self.simulated
        return overlap(self._run(scan, "starter", "cpu"), truth, TRUE_MASK_DICE)

    def devices(self, weights: str) -> Finding:
        if self.device == "cpu":
            return Finding("skipped", "the device is the CPU")
        own, cpu = (self._run(self.scan or self.simulated[0], weights, device) for device in (self.device, "cpu"))
        return overlap(own, labels_of(cpu), SAME_WEIGHTS_DICE)

    def agreement(self) -> Finding:
        published, starter = (self._run(self.scan, weights, self.device) for weights in ("published", "starter"))
        return overlap(published, labels_of(starter), OTHER_WEIGHTS_DICE)

    def pruning(self) -> Finding:
        pruned, full = (labels_of(self._run(self.scan, "published", self.device, every)) for every in (False, True))
        if not (voxels := np.count_nonzero(pruned | full)):
            return NOTHING_TO_COMPARE
        differing = np.count_nonzero(pruned != full)
        return Finding("FAILED" if differing else "ok", f"{differing} of {voxels} voxels differ")

    def _lacking(self) -> str | None:
        """What the user must do before the published weights can be tried."""
        if not self.published:
            return "run `olfbulb weights fetch` first"
        return None if self.scan else "name a T2w scan, as in `olfbulb check SCAN`"

    def _run(self, scan: Source | None, weights: str, device: str, exhaustive: bool = False) -> Result:
        """Each run is made once. One that failed fails again at once."""
        assert scan is not None
        if (key := (scan, weights, device, exhaustive)) not in self._outcomes:
            try:
                self._outcomes[key] = Segmenter(weights, device=device, exhaustive=exhaustive)(scan)
            except Exception as error:
                self._outcomes[key] = error
        if isinstance(outcome := self._outcomes[key], Exception):
            raise outcome
        return outcome


def labels_of(result: Result) -> np.ndarray:
    return np.asarray(result.labels.dataobj)


def overlap(result: Result, other: np.ndarray, least_dice: float) -> Finding:
    """Side by side, so that swapped sides fail."""
    own, voxel_mm3 = labels_of(result), np.prod(voxel_sizes(result.labels.affine))
    if not own.any() and not other.any():
        return NOTHING_TO_COMPARE
    scores, parts = [], []
    for side, (value,) in SIDE_LABELS.items():
        masks = own == value, other == value
        scores.append(dice(*masks))
        first, second = (np.count_nonzero(mask) * voxel_mm3 for mask in masks)
        parts.append(f"{side} Dice {scores[-1]:.2f} ({first:.1f} and {second:.1f} mm3)")
    flags = f"; flags: {' '.join(result.flags)}" * bool(result.flags)
    if min(scores) >= least_dice:
        return Finding("ok", ", ".join(parts) + flags)
    return Finding("FAILED", f"{', '.join(parts)}, where {least_dice} is expected{flags}")
