"""Runs an ensemble on the slices of a volume: all of them, or only those that can matter."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry import Box, bounding_box, grown, padded_window
from .views import AXES, VIEWS, View, as_slices, slice_stacks

# Levels of the ensemble's mean, in which a view that has not seen a voxel counts as 0.
NEGLIGIBLE, ONE_VIEW, TWO_VIEWS = 0.1, 0.25, 0.4
# A blob that only one view has marked is worth the other views' time from this size.
ONE_VIEW_VOXELS = 12
# Below this Dice between the scout's mask and the ensemble's, the scout is not believed.
SCOUT_AGREEMENT = 0.5
FOCUS_MARGIN_VOXELS = 14
SLICES_PER_CALL = 32


@dataclass(frozen=True)
class Member:
    view: View
    predict: Callable[[np.ndarray, list[int] | None], np.ndarray]


def dice(first: np.ndarray, second: np.ndarray) -> float:
    """1 when both masks are empty."""
    total = np.count_nonzero(first) + np.count_nonzero(second)
    return 2 * np.count_nonzero(first & second) / total if total else 1.0


class Sweep:
    """Each member's probabilities on one volume, zero where it has not looked.

    Args:
        window: pad or crop each slice about its middle to this side, or to this function of its own.
        focus: compute only the voxels of this box. Needs the slices as they are, with no `window`.
    """

    def __init__(
        self,
        volume: np.ndarray,
        members: Sequence[Member],
        window: Callable[[int], int] | None = None,
        focus: Box | None = None,
    ) -> None:
        self.volume, self.members, self.window, self.focus = volume, members, window, focus
        self.probabilities = np.zeros((len(members), *volume.shape), np.float32)
        self.seen: dict[View, set[int]] = {view: set() for view in VIEWS}

    def mean(self) -> np.ndarray:
        return self.probabilities.mean(0)

    def everything(self, stride: int = 1) -> Sweep:
        """Run every slice; with a `stride`, run some and let each stand in for its neighbours."""
        for view in VIEWS:
            count = self.volume.shape[AXES[view][0]]
            step = min(stride, max(count // 12, 1))
            picked = np.minimum(np.arange(count) // step * step + step // 2, count - 1)
            self.run(view, picked.tolist())
            for member, probability in zip(self.members, self.probabilities, strict=True):
                if member.view == view and step > 1:
                    as_slices(probability, view)[:] = as_slices(probability, view)[picked]
        return self

    def around(self, seed: np.ndarray) -> Sweep:
        """Run the slices through `seed`, and widen until every voxel that can matter has quiet slices around it."""
        wanted = seed
        while sum(self.run(view, _slices_near(wanted, view)) for view in VIEWS):
            wanted = can_matter(self.mean(), seed)
        return self

    def run(self, view: View, indices: Iterable[int]) -> int:
        """Run the view's members on those slices that they have not seen, and return how many these were."""
        new = sorted(set(indices) - self.seen[view])
        self.seen[view].update(new)
        for start in range(0, len(new), SLICES_PER_CALL):
            self._predict(view, new[start : start + SLICES_PER_CALL])
        return len(new)

    def _predict(self, view: View, indices: list[int]) -> None:
        stacks = slice_stacks(self.volume, view, indices)
        shape = np.array(stacks.shape[2:])
        offset, focus = np.zeros(2, int), None
        if self.window:
            size = np.array([self.window(n) for n in shape])
            offset = shape // 2 - size // 2
            stacks = padded_window(stacks, [0, 0, *offset], [*stacks.shape[:2], *size])
        elif self.focus:
            rows, columns = (self.focus[axis] for axis in AXES[view][1:])
            offset, focus = np.array([rows.start, columns.start]), [rows.start, rows.stop, columns.start, columns.stop]
        for member, probability in zip(self.members, self.probabilities, strict=True):
            if member.view == view:
                predicted = member.predict(stacks, focus)
                as_slices(probability, view)[indices] = padded_window(predicted, [0, *-offset], [len(indices), *shape])


def guided_sweep(
    volume: np.ndarray,
    members: Sequence[Member],
    hint: np.ndarray | None,
    threshold: float = 0.5,
    window: Callable[[int], int] | None = None,
) -> Sweep:
    """Look where a scout's mask points. Look everywhere if there is none, or if the members disagree with it."""
    if hint is None or not hint.any():
        return Sweep(volume, members, window).everything()
    focus = None if window else bounding_box(hint, FOCUS_MARGIN_VOXELS)
    sweep = Sweep(volume, members, window, focus).around(hint)
    if focus and not _holds(focus, can_matter(sweep.mean(), hint) | hint):
        sweep = Sweep(volume, members).around(hint)
    if dice(sweep.mean() > threshold, hint) >= SCOUT_AGREEMENT:
        return sweep
    return (Sweep(volume, members) if sweep.focus else sweep).everything()


def can_matter(mean: np.ndarray, seed: np.ndarray) -> np.ndarray:
    """The blobs that touch the seed, that two views marked, or that one view marked and that are not specks."""
    blobs, count = ndimage.label(mean > NEGLIGIBLE, np.ones((3, 3, 3)))
    kept = np.bincount(blobs[mean > ONE_VIEW], minlength=count + 1) >= ONE_VIEW_VOXELS
    kept[blobs[seed | (mean > TWO_VIEWS)]] = True
    kept[0] = False
    return kept[blobs]


def _slices_near(mask: np.ndarray, view: View) -> list[int]:
    return np.flatnonzero(ndimage.binary_dilation(as_slices(mask, view).any((1, 2)))).tolist()


def _holds(box: Box, mask: np.ndarray) -> bool:
    """Whether the mask keeps clear of those faces of the box that lie inside the volume."""
    needed = grown(bounding_box(mask), 1, mask.shape)
    return all(
        outer.start <= inner.start and inner.stop <= outer.stop for outer, inner in zip(box, needed, strict=True)
    )
