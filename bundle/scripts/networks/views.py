"""How a volume `[x, y, z]` becomes the stacks of slices that are the inputs of each view."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

View = Literal["axial", "coronal", "sagittal"]
VIEWS: tuple[View, ...] = ("axial", "coronal", "sagittal")

# The volume's axes in the order slice, row, column.
AXES: dict[View, tuple[int, int, int]] = {"axial": (2, 1, 0), "coronal": (1, 2, 0), "sagittal": (0, 1, 2)}


def as_slices(volume: np.ndarray, view: View) -> np.ndarray:
    """The same memory, indexed `[slice, row, column]`."""
    return volume.transpose(AXES[view])


def slice_stacks(volume: np.ndarray, view: View, indices: Sequence[int], thickness: int = 3) -> np.ndarray:
    """Each slice with its neighbours, as `[len(indices), thickness, rows, columns]`. Edge slices repeat."""
    slices = as_slices(volume, view)
    return slices[np.clip(np.asarray(indices)[:, None] + np.arange(thickness) - thickness // 2, 0, len(slices) - 1)]
