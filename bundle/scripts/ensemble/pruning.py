"""Run an ensemble on the slices of a volume: all of them, or only those that can matter."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import ndimage

from ..geometry import Box, bounding_box, padded_window
from ..networks.views import AXES, VIEWS, View, as_slices, slice_stacks
from .member import Member, dice, unmirrored  # noqa: F401  (0.1 offered all three beside Sweep)

# Levels of the ensemble's mean, in which a view that has not seen a voxel counts as 0.
NEGLIGIBLE, NEARLY_ONE_VIEW, ONE_VIEW, TWO_VIEWS = 0.1, 0.17, 0.25, 0.4
# A blob that only one view has marked is worth the other views' time from this size, or this near to the scout's mask.
ONE_VIEW_VOXELS, NEAR_SEED_VOXELS = 12, 10
# Below this Dice between the scout's mask and the ensemble's, the scout is not believed.
SCOUT_AGREEMENT = 0.5
FOCUS_MARGIN_VOXELS = 10
SLICES_PER_CALL = 32
# Without a hint one fold looks at every second slice. A bulb crosses more slices than that in each view.
SEARCH_STRIDE = 2


class Sweep:
    """Each member's probabilities on one volume, zero where it has not looked.

    A slice is first probed by the view's first member, which stands in for the other folds until they have run.

    Args:
        window: pad or crop each slice about its middle to this side, or to this function of its own.
        focus: compute only the voxels of this box, and a whole slice if a blob reaches its edge there. Needs the slices
            as they are, with no `window`.
        negligible: the level of the mean under which a blob ends.
    """

    def __init__(
        self,
        volume: np.ndarray,
        members: Sequence[Member],
        window: Callable[[int], int] | None = None,
        focus: Box | None = None,
        negligible: float = NEGLIGIBLE,
    ) -> None:
        self.negligible = negligible
        self.volume, self.members, self.window, self.focus = volume, members, window, focus
        self.probabilities = np.zeros((len(members), *volume.shape), np.float32)
        self.seen: dict[View, set[int]] = {view: set() for view in VIEWS}
        self._ran: list[set[int]] = [set() for _ in members]  # by the other folds
        self._unfocused: dict[View, set[int]] = {view: set() for view in VIEWS}

    @property
    def finished(self) -> dict[View, set[int]]:
        return {view: self.seen[view].intersection(*(self._ran[i] for i in self._own(view)[1:])) for view in VIEWS}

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

    def decided(self, threshold: float = 0.5) -> Sweep:
        """The mask of `everything`, for certain. The view with the most slices runs only where it could add a voxel."""
        *whole, last = sorted(VIEWS, key=lambda view: self.volume.shape[AXES[view][0]])
        for view in whole:
            self.run(view, list(range(self.volume.shape[AXES[view][0]])))
        self.run(last, _slices_through(self.mean() + len(self._own(last)) / len(self.members) > threshold, last))
        return self.around(self.mean() > threshold, threshold)

    def probe_everything(self) -> None:
        for view in VIEWS:
            self.probe(view, range(self.volume.shape[AXES[view][0]]))

    def guided(self, hint: np.ndarray | None, threshold: float, stride: int = SEARCH_STRIDE) -> Sweep:
        """Look where `hint` points, and search if it is empty or the members disagree with it. None runs everything."""
        if hint is None:
            return self.everything()
        if hint.any() and self.confirms(hint, threshold):
            return self
        return self.searched(stride, threshold)

    def confirms(self, hint: np.ndarray, threshold: float) -> bool:
        """Run around the hint, unless the first fold alone sees next to nothing of it."""
        self.probe_through(hint)
        seen = float(np.mean(self.mean()[hint] > ONE_VIEW))
        return seen >= SCOUT_AGREEMENT / 2 and self.around(hint, threshold).agrees(hint, threshold)

    def searched(self, stride: int = SEARCH_STRIDE, threshold: float = 0.5) -> Sweep:
        """One fold on a stride of slices, then on all slices near its traces, then every fold where those hold."""
        for view in VIEWS:
            count = self.volume.shape[AXES[view][0]]
            step = min(stride, max(count // 12, 1))
            self.probe(view, range(step // 2, count, step))
        self.probe_through(ndimage.binary_dilation(self.mean() > NEGLIGIBLE))
        nothing = np.zeros(self.volume.shape, bool)
        if not self.window and not self.focus and (found := can_matter(self.mean(), nothing, False)).any():
            self.focus = bounding_box(found, FOCUS_MARGIN_VOXELS)
            self._unfocused = self.finished
        return self.around(nothing, threshold)

    def probe_through(self, mask: np.ndarray) -> None:
        for view in VIEWS:
            self.probe(view, _slices_through(mask, view))

    def run_through(self, mask: np.ndarray) -> int:
        return sum(self.run(view, _slices_through(mask, view)) for view in VIEWS)

    def judged(self) -> np.ndarray:
        """The voxels that every view has seen."""
        judged = np.zeros(self.volume.shape, bool)
        judged[self.focus or ()] = True
        for view in VIEWS:
            as_slices(judged, view)[sorted(set(range(len(as_slices(judged, view)))) - self.seen[view])] = False
        return judged

    def agrees(self, hint: np.ndarray, threshold: float) -> bool:
        return dice(self.mean() > threshold, hint) >= SCOUT_AGREEMENT

    def around(self, seed: np.ndarray, threshold: float = 0.5, within: np.ndarray | bool = True) -> Sweep:
        """Probe the slices through `seed`, and widen until every voxel that can matter has quiet probes around it.

        A blob that only one view has marked is probed. Where a second view marks it too, the other folds run one
        by one, while they could lift a voxel of the slice over the threshold. Only voxels `within` are followed.
        """
        likely = possible = seed
        folds, mean = max(len(self._own(view)) for view in VIEWS), self.mean()
        while True:
            # The folds that have not run can add no more than their share. Those of one view are allowed for.
            reach = np.minimum(self._folds_left(), folds - 1) / np.float32(len(self.members))
            work, deciding = 0, likely & (mean > threshold - reach)
            self._widen(deciding)
            for view in VIEWS:
                through = as_slices(deciding, view).any((1, 2))
                beside = through if folds > 1 else as_slices(likely, view).any((1, 2))
                near = ndimage.binary_dilation(beside) | as_slices(possible, view).any((1, 2))
                work += self.probe(view, np.flatnonzero(near).tolist())
            work = work or self.run_through(deciding & (mean > threshold)) or self._next_fold(deciding)
            before, mean = likely, self.mean() * within
            likely, possible = (can_matter(mean, seed, one_view, self.negligible) for one_view in (False, True))
            if self.focus and seed.any():  # the scout may have missed a small second bulb
                close = bounding_box(seed, NEAR_SEED_VOXELS)
                possible[close] |= mean[close] > max(NEARLY_ONE_VIEW, self.negligible)
            if not work and np.array_equal(likely, before) and self._probed(possible):
                return self

    def probe(self, view: View, indices: Iterable[int]) -> int:
        """Run the view's first member on those slices that it has not seen, and return how many these were."""
        own = self._own(view)
        new = self._once(view, indices, self.seen[view], own[:1])
        for other in own[1:]:
            as_slices(self.probabilities[other], view)[new] = as_slices(self.probabilities[own[0]], view)[new]
        return len(new)

    def run(self, view: View, indices: list[int]) -> int:
        """The same for all of the view's members."""
        self.probe(view, indices)
        return len({i for own in self._own(view)[1:] for i in self._once(view, indices, self._ran[own], [own])})

    def _next_fold(self, mask: np.ndarray) -> int:
        work = 0
        for view in VIEWS:
            waiting = set(_slices_through(mask, view))
            for own in self._own(view)[1:]:
                new = self._once(view, waiting, self._ran[own], [own])
                work, waiting = work + len(new), waiting - set(new)
        return work

    def _folds_left(self) -> np.ndarray:
        """For each voxel, how many members are still stood in for."""
        left = np.zeros(self.volume.shape, np.uint8)
        for view in VIEWS:
            slices = as_slices(left, view)
            waiting = [sum(i not in self._ran[own] for own in self._own(view)[1:]) for i in range(len(slices))]
            slices += np.array(waiting, np.uint8)[:, None, None]
        return left

    def _probed(self, mask: np.ndarray) -> bool:
        return all(self.seen[view] >= set(_slices_through(mask, view)) for view in VIEWS)

    def _widen(self, mask: np.ndarray) -> None:
        """Forget the slices in which `mask` touches the edge of the focus, so that they run again without one."""
        if not self.focus or not mask.any():
            return
        near = np.argwhere(ndimage.binary_dilation(mask))
        beyond = (near < [side.start for side in self.focus]) | (near >= [side.stop for side in self.focus])
        for view in VIEWS:
            across, *within = AXES[view]
            cut = set(near[beyond[:, within].any(1), across].tolist()) - self._unfocused[view]
            self._unfocused[view] |= cut
            self.seen[view] -= cut
            for own in self._own(view):
                self._ran[own] -= cut

    def _own(self, view: View) -> list[int]:
        return [index for index, member in enumerate(self.members) if member.view == view]

    def _once(self, view: View, indices: Iterable[int], done: set[int], members: list[int]) -> list[int]:
        new = set(indices) - done
        done.update(new)
        for part, box in ((new - self._unfocused[view], self.focus), (new & self._unfocused[view], None)):
            for start in range(0, len(part) if members else 0, SLICES_PER_CALL):
                self._predict(view, sorted(part)[start : start + SLICES_PER_CALL], members, box)
        return sorted(new)

    def _predict(self, view: View, indices: list[int], members: list[int], box: Box | None) -> None:
        stacks = slice_stacks(self.volume, view, indices, self.members[members[0]].thickness)
        shape = np.array(stacks.shape[2:])
        start, focus = np.zeros(2, int), None
        if self.window:
            size = np.array([self.window(n) for n in shape])
            offset = shape // 2 - size // 2
            stacks = padded_window(stacks, [0, 0, *offset], [*stacks.shape[:2], *size])
            # What the networks say about the padding is not needed.
            start = np.maximum(offset, 0)
            focus = np.column_stack([start - offset, np.minimum(shape - offset, size)]).ravel().tolist()
        elif box:
            rows, columns = (box[axis] for axis in AXES[view][1:])
            start, focus = np.array([rows.start, columns.start]), [rows.start, rows.stop, columns.start, columns.stop]
        for member in members:
            predicted = padded_window(self.members[member](stacks, focus), [0, *-start], [len(indices), *shape])
            as_slices(self.probabilities[member], view)[indices] = predicted


def guided_sweep(
    volume: np.ndarray,
    members: Sequence[Member],
    hint: np.ndarray | None,
    threshold: float = 0.5,
    window: Callable[[int], int] | None = None,
    stride: int = SEARCH_STRIDE,
) -> Sweep:
    return Sweep(volume, members, window).guided(hint, threshold, stride)


def confirmed(volume: np.ndarray, members: Sequence[Member], hint: np.ndarray, threshold: float) -> Sweep | None:
    """A sweep of only the pixels near the hint, if the members agree with that."""
    if not hint.any():
        return None
    sweep = Sweep(volume, members, focus=bounding_box(hint, FOCUS_MARGIN_VOXELS))
    return sweep if sweep.confirms(hint, threshold) else None


def can_matter(mean: np.ndarray, seed: np.ndarray, one_view: bool = True, negligible: float = NEGLIGIBLE) -> np.ndarray:
    """The blobs that touch the seed or that two views marked, and those that `one_view` marked, but no specks."""
    blobs, count = ndimage.label(mean > negligible, np.ones((3, 3, 3)))
    kept = np.bincount(blobs[mean > ONE_VIEW], minlength=count + 1) * one_view >= ONE_VIEW_VOXELS
    kept[blobs[seed | (mean > TWO_VIEWS)]] = True
    kept[0] = False
    return kept[blobs]


def _slices_through(mask: np.ndarray, view: View) -> list[int]:
    return np.flatnonzero(as_slices(mask, view).any((1, 2))).tolist()
