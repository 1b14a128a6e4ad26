"""Arithmetic on one label array: from a file's values to classes, and from one grid to another.

Inference and training both use it, and it knows no files. Data sets of labelled scans are in `labelled/`, and the
dictionary that carries a scan and its labels through inference is in `data.py`.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import ndimage

from .geometry import Grid, Volume, bounding_box, grown

# Each structure's name and the values that mark it in label files. Its class is its place here, from 1.
Labels = Mapping[str, Sequence[int]]
SIDE_LABELS = {"left": [1], "right": [2]}


def classes_of_side(names: Iterable[str], side: str) -> list[int]:
    return [index for index, name in enumerate(names, 1) if name.partition(" ")[0] == side]


def as_classes(values: np.ndarray, labels: Labels) -> np.ndarray:
    """Values that `labels` does not name become background."""
    table = np.zeros(max(int(values.max()), *(max(own) for own in labels.values())) + 1, np.uint8)
    for index, own in enumerate(labels.values(), 1):
        table[list(own)] = index
    return table[values]


def likeliest(shares: Iterable[tuple[int, Volume]], grid: Grid) -> np.ndarray:
    """The class with the largest interpolated share at each voxel of `grid`. What is left over is background."""
    classes = np.zeros(grid.shape, np.uint8)
    best, total = np.zeros((2, *grid.shape), np.float32)
    for index, share in shares:
        if not (present := share.array > 0.05).any():
            continue
        box = grid.box_around(share.grid.part(bounding_box(present, 1)).corners_mm())
        if all((part := grid.part(box)).shape):
            values = share.resampled(part).array
            classes[box][values > best[box]] = index
            np.maximum(best[box], values, out=best[box])
            total[box] += values
    return classes * (best > 1 - total)


def resampled_classes(classes: Volume, grid: Grid) -> np.ndarray:
    """Nearest neighbours would leave steps in the outline."""
    found = enumerate(ndimage.find_objects(classes.array), 1)
    boxes = {index: grown(box, 2, classes.array.shape) for index, box in found if box}
    shares = (
        (index, Volume((classes.array[box] == index).astype(np.float32), classes.grid.part(box).affine))
        for index, box in boxes.items()
    )
    return likeliest(shares, grid)
