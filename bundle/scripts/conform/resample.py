"""Resampling that keeps detail. Linear interpolation blurs a bulb more or less, by where the voxels fall."""

import numpy as np
from scipy import ndimage

from ..geometry import Grid, Volume, along_axes

# A cubic spline feels voxels this far away by less than a thousandth.
REACH_VOXELS = 6


def smoothly(volume: Volume, grid: Grid) -> Volume:
    """`volume` on `grid` by cubic splines, as float32. Zero outside the volume, and where it is blank.

    On a coarser grid with the same axes, the finer voxels are averaged.
    """
    box = volume.grid.box_around(grid.corners_mm(), REACH_VOXELS)
    part = Volume(volume.array[box].astype(np.float32), volume.grid.part(box).affine)
    if not part.array.size:
        return Volume(np.zeros(grid.shape, np.float32), grid.affine)
    mapping = np.linalg.inv(part.affine) @ grid.affine
    steps = np.diag(mapping)[:3]
    if not np.allclose(mapping[:3, :3], np.diag(steps), atol=1e-6):
        array, known = (
            ndimage.affine_transform(source, mapping, output_shape=grid.shape, order=order, mode=mode)
            for source, order, mode in ((part.array, 3, "nearest"), (part.array != 0, 0, "grid-constant"))
        )
        return Volume(array * known, grid.affine)
    weights, known = [], part.array != 0
    for axis, count in enumerate(grid.shape):
        at, length = mapping[axis, 3] + steps[axis] * np.arange(count), part.array.shape[axis]
        weights.append(_weights(at, length, abs(steps[axis])))
        # Between two voxels both count, so that the rule does not favour a side.
        below, above = (np.clip(np.floor(at + 0.5 + nudge).astype(int), 0, length - 1) for nudge in (-1e-4, 1e-4))
        known = known.take(below, axis) | known.take(above, axis)
    return Volume(along_axes(part.array, weights) * known, grid.affine)


def _weights(at: np.ndarray, length: int, step: float) -> np.ndarray:
    """The matrix that takes `length` samples to the positions `at`."""
    rows = np.eye(length)
    if step > 1.1:
        rows = ndimage.gaussian_filter1d(rows, 0.35 * np.sqrt(step**2 - 1), axis=0, mode="nearest")
    weights = ndimage.map_coordinates(rows, np.meshgrid(at, np.arange(length), indexing="ij"), order=3, mode="nearest")
    inside = np.abs(at - (length - 1) / 2) <= length / 2 + 1e-4
    return np.where(inside[:, None] & (np.abs(weights) > 1e-6), weights, 0).astype(np.float32)
