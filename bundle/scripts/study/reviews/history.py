"""`history.json`: every state that a case has had in a review or a rating, oldest first."""

from __future__ import annotations

import json
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...geometry import Grid, Volume
from ...masks.mask import ON_GRID_VOXELS
from ...system.atomic import write_text
from ..layout import HISTORY_FILE
from .masks import grid_fields, grid_from
from .stored import ReviewError, ScanKey, read_stored

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Marks:
    """A mask's few marked voxels. `runs` holds three numbers per run: its first flat index, length and label."""

    grid: dict[str, Any]
    runs: list[int]

    @classmethod
    def of(cls, labels: Volume) -> Marks:
        voxels = np.nonzero(labels.array != 0)
        return cls.at(labels.grid, np.ravel_multi_index(voxels, labels.array.shape), labels.array[voxels])

    @classmethod
    def at(cls, grid: Grid, indices: ArrayLike, values: ArrayLike) -> Marks:
        """`indices` are flat, in any order."""
        indices, places = np.unique(np.asarray(indices, int), return_index=True)
        values = np.asarray(values, int)[places]
        first = np.flatnonzero((np.diff(indices, prepend=-2) != 1) | (np.diff(values, prepend=0) != 0))
        runs = np.column_stack([indices[first], np.diff(first, append=len(indices)), values[first]])
        return cls(grid_fields(grid), runs.ravel().tolist())

    def sparse(self) -> tuple[np.ndarray, np.ndarray]:
        """The flat indices, and their labels."""
        starts, lengths, labels = np.array(self.runs, int).reshape(-1, 3).T
        offsets = np.repeat(starts - (lengths.cumsum() - lengths), lengths)
        return np.arange(lengths.sum()) + offsets, labels.repeat(lengths)

    def points_mm(self) -> np.ndarray:
        grid = grid_from(self.grid)
        return grid.to_mm(np.transpose(np.unravel_index(self.sparse()[0], grid.shape)))

    def on(self, grid: Grid) -> Marks | None:
        """On another order or part of the same voxels. None if the marked ones are not among those of `grid`."""
        voxels = grid.to_voxel(self.points_mm())
        nearest = voxels.round().astype(int)
        alike = abs(grid_from(self.grid).voxel_mm3 / grid.voxel_mm3 - 1) < 0.01
        inside = np.all((nearest >= 0) & (nearest < grid.shape))
        if not (alike and inside and np.abs(voxels - nearest).max(initial=0) <= ON_GRID_VOXELS):
            return None
        return Marks.at(grid, np.ravel_multi_index(tuple(nearest.T), grid.shape), self.sparse()[1])

    def volume(self) -> Volume:
        grid, (indices, labels) = grid_from(self.grid), self.sparse()
        array = np.zeros(grid.shape, np.uint8)
        array.flat[indices] = labels
        return Volume(array, grid.affine)

    def mm3(self, label: int) -> float:
        return int(np.count_nonzero(self.sparse()[1] == label)) * grid_from(self.grid).voxel_mm3


@dataclass(frozen=True)
class State:
    """
    Attributes:
        mask: the one that counted, automatic or drawn. None if there was none that could be read.
        drawn: whether a person made it.
        version: that of the review's outcome.
    """

    decision: str
    note: str
    scan: ScanKey
    mask: Marks | None
    drawn: bool
    reviewer: str = ""
    time: str = ""
    version: str = ""


def now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="seconds")


def read_history(folder: Path) -> list[State]:
    def build(states: list[dict[str, Any]]) -> list[State]:
        return [State(**{**each, "mask": each["mask"] and Marks(**each["mask"])}) for each in states]

    return read_stored(folder / HISTORY_FILE, FORMAT_VERSION, build, "repair it, or move it away") or []


def earlier_state(folder: Path, number: int) -> State:
    """`number` counts from 0."""
    if not 0 <= number < len(states := read_history(folder)):
        raise ReviewError("this case has no such earlier state")
    return states[number]


def remember(folder: Path, state: State) -> None:
    """Add a state, unless it is the last one again. A note that is being typed makes one state, not one per letter."""
    states = read_history(folder)
    last = states[-1] if states else None
    if last and all(getattr(last, key) == getattr(state, key) for key in ("decision", "scan", "mask", "drawn")):
        if last.note == state.note:
            return
        if last.note and state.note.startswith(last.note) and last.reviewer == state.reviewer:
            states.pop()
    lines = ",\n".join(json.dumps(each, default=vars, separators=(",", ":")) for each in [*states, state])
    write_text(folder / HISTORY_FILE, f'{{"format_version": {FORMAT_VERSION}, "states": [\n{lines}\n]}}\n')
