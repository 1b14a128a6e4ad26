"""Arithmetic on one label array: from a file's values to classes, and from one grid to another.

Inference and training both use it, and it knows no files. Data sets of labelled scans are in `labelled/`, and the
dictionary that carries a scan and its labels through inference is in `data.py`.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .geometry import Box, Grid, Volume, bounding_box, grown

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


def box_over(mask: np.ndarray, own: Grid, grid: Grid) -> Box | None:
    """The box of `grid` that covers a mask on its `own` grid, with a margin. None if it covers nothing."""
    if not mask.any():
        return None
    box = grid.box_around(own.part(bounding_box(mask, 1)).corners_mm())
    return box if all(grid.part(box).shape) else None


def likeliest(shares: Iterable[tuple[int, Volume]], grid: Grid) -> np.ndarray:
    """The class with the largest interpolated share at each voxel of `grid`. What is left over is background."""
    classes = np.zeros(grid.shape, np.uint8)
    best, total = np.zeros((2, *grid.shape), np.float32)
    for index, share in shares:
        if box := box_over(share.array > 0.05, share.grid, grid):
            values = share.resampled(grid.part(box)).array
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


def nearest_classes(mask: np.ndarray, grid: Grid, classes: Volume) -> np.ndarray:
    """Each voxel of the mask, which lies on `grid`, takes the class of the nearest labelled voxel."""
    found, labelled = np.zeros(grid.shape, np.uint8), np.argwhere(classes.array)
    nearest = KDTree(classes.grid.to_mm(labelled)).query(grid.to_mm(np.argwhere(mask)))[1]
    found[mask] = classes.array[tuple(labelled[nearest].T)]
    return found


def filled_classes(classes: Volume, grid: Grid, probability: Volume | None = None) -> np.ndarray:
    """For small structures: on `grid`, each class takes its likeliest voxels until they hold its volume.

    A threshold would shrink a thin structure, and lose one that is thinner than the new voxels.
    """
    filled = np.zeros(grid.shape, np.uint8, order="F")  # as NIfTI stores it
    if not (box := box_over(classes.array > 0, classes.grid, grid)):
        return filled
    part = grid.part(box)
    shares = (probability or _softened(classes)).averaged(part).array
    found = nearest_classes(shares > 0, part, classes)
    for index in np.unique(found[found > 0]):
        inside = grid.contains(classes.grid.to_mm(np.argwhere(classes.array == index)))
        wanted, voxels = round(inside.sum() * classes.grid.voxel_mm3 / grid.voxel_mm3), np.flatnonzero(found == index)
        found.flat[voxels[np.argsort(-shares.flat[voxels], kind="stable")[wanted:]]] = 0
    filled[box] = found
    return filled


def _softened(classes: Volume) -> Volume:
    """A trace of blur lets the neighbours decide between voxels that are equally full."""
    box = bounding_box(classes.array > 0, 1)
    mask = np.pad(classes.array[box] > 0, 2).astype(np.float32)
    return Volume(mask + 0.1 * ndimage.gaussian_filter(mask, 1), classes.grid.part(box).window((-2, -2, -2), 1).affine)
