"""Voxel grids in RAS millimetres, and linear resampling between them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from nibabel.spaces import vox2out_vox
from numpy.typing import ArrayLike
from scipy import ndimage

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    """A shape, and the affine from its voxel indices to RAS mm."""

    shape: tuple[int, ...]
    affine: np.ndarray

    @classmethod
    def centred(cls, centre_mm: ArrayLike, shape: ArrayLike, spacing_mm: ArrayLike) -> Grid:
        """An RAS grid with its middle at `centre_mm`."""
        size, spacing = np.broadcast_to(shape, 3), np.broadcast_to(spacing_mm, 3)
        origin = np.asarray(centre_mm) - (size - 1) / 2 * spacing
        return cls(tuple(int(n) for n in size), from_matvec(np.diag(spacing).astype(float), origin))

    @property
    def spacing_mm(self) -> np.ndarray:
        return voxel_sizes(self.affine)

    @property
    def voxel_mm3(self) -> float:
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    def to_mm(self, voxels: ArrayLike) -> np.ndarray:
        return apply_affine(self.affine, voxels)

    def to_voxel(self, points_mm: ArrayLike) -> np.ndarray:
        return apply_affine(np.linalg.inv(self.affine), points_mm)

    def contains(self, points_mm: ArrayLike) -> np.ndarray:
        voxels = self.to_voxel(points_mm)
        return np.all((voxels >= -0.5) & (voxels <= np.array(self.shape) - 0.5), axis=-1)

    def corners_mm(self) -> np.ndarray:
        return self.to_mm(list(itertools.product(*((0, n - 1) for n in self.shape))))

    def window(self, start_voxel: ArrayLike, shape: ArrayLike) -> Grid:
        """A part of this grid, which may reach past its edges."""
        size = tuple(int(n) for n in np.broadcast_to(shape, 3))
        return Grid(size, from_matvec(self.affine[:3, :3], self.to_mm(start_voxel)))

    def part(self, box: Box) -> Grid:
        return self.window([s.start for s in box], [s.stop - s.start for s in box])

    def box_around(self, points_mm: ArrayLike, margin_voxels: int = 0) -> Box:
        """The smallest box that holds the points, cut to this grid. It may be empty."""
        voxels = self.to_voxel(points_mm)
        low = np.clip(np.floor(voxels.min(0)) - margin_voxels, 0, self.shape)
        high = np.clip(np.ceil(voxels.max(0)) + margin_voxels + 1, low, self.shape)
        return tuple(slice(int(a), int(b)) for a, b in zip(low, high, strict=True))

    def world_aligned(self, spacing_mm: float) -> Grid:
        """The RAS grid that `nibabel.processing.resample_to_output` would choose."""
        shape, affine = vox2out_vox((self.shape, self.affine), (spacing_mm,) * 3)
        return Grid(tuple(int(n) for n in shape), affine)

    def levelled(self, spacing_mm: float) -> Grid:
        """For an LAS grid: one about the same middle, with the same left-right axis and no pitch.

        Mirroring a scan mirrors its image on this grid exactly, also after padding to an even width.
        """
        left = self.affine[:3, 0] / self.spacing_mm[0]
        forward = np.array([0.0, 1.0, 0.0]) - left * left[1]
        forward /= np.linalg.norm(forward)
        axes = np.column_stack([left, forward, np.cross(forward, left)])
        return self._about_middle(axes, np.ptp(self.corners_mm() @ axes, axis=0), spacing_mm)

    def respaced(self, spacing_mm: float) -> Grid:
        """Like `levelled`, but along this grid's own axes, so that it does not depend on a rotation in the header."""
        axes = self.affine[:3, :3] / self.spacing_mm
        if not np.allclose(axes.T @ axes, np.eye(3), atol=1e-3):
            return self.levelled(spacing_mm)
        return self._about_middle(axes, (np.array(self.shape) - 1) * self.spacing_mm, spacing_mm)

    def _about_middle(self, axes: np.ndarray, extent_mm: np.ndarray, spacing_mm: float) -> Grid:
        shape = (extent_mm / spacing_mm + 1e-3).astype(int) + 1
        shape[0] += shape[0] % 2
        origin = self.corners_mm().mean(0) - axes @ (shape - 1) * spacing_mm / 2
        return Grid(tuple(int(n) for n in shape), from_matvec(axes * spacing_mm, origin))


@dataclass(frozen=True, eq=False)
class Volume:
    """A 3D array on a grid."""

    array: np.ndarray
    affine: np.ndarray

    @property
    def grid(self) -> Grid:
        return Grid(self.array.shape, self.affine)

    def resampled(self, grid: Grid, order: int = 1) -> Volume:
        """This volume on another grid, zero where it has no data."""
        mapping = np.linalg.inv(self.affine) @ grid.affine
        # Rounding noise would push the outermost voxels outside, where SciPy reads zeros.
        mapping = np.where(np.abs(mapping - mapping.round()) < 1e-9, mapping.round(), mapping)
        array = ndimage.affine_transform(self.array, mapping, output_shape=grid.shape, order=order)
        return Volume(array, grid.affine)

    def averaged(self, grid: Grid) -> Volume:
        """The mean of this volume within each voxel of another grid."""
        steps = np.ceil(grid.spacing_mm / self.grid.spacing_mm.min() - 1e-3).astype(int).clip(1)
        fine = Grid(tuple(steps * grid.shape), grid.affine @ from_matvec(np.diag(1 / steps), (1 / steps - 1) / 2))
        return Volume(block_means(self.resampled(fine).array, steps), grid.affine)

    def at(self, points_mm: np.ndarray, outside: float = 0.0) -> np.ndarray:
        """Linearly interpolated values at points of shape (..., 3)."""
        voxels = np.moveaxis(self.grid.to_voxel(points_mm), -1, 0)
        return ndimage.map_coordinates(self.array, voxels, order=1, cval=outside, output=np.float32)


def along_axes(array: np.ndarray, matrices: Iterable[np.ndarray]) -> np.ndarray:
    """Multiply each axis by its own matrix, of shape (new length, length)."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def block_means(array: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The mean of each block of `steps` voxels. Voxels past the last whole block are left out."""
    ends = array.shape // steps * steps
    return np.mean([array[tuple(map(slice, first, ends, steps))] for first in np.ndindex(*steps)], 0)


def bounding_box(mask: np.ndarray, margin: int = 0) -> Box:
    """The box around a mask that is not empty, grown by `margin` and cut to the array."""
    (tight,) = ndimage.find_objects(mask.astype(np.uint8))
    return grown(tight, margin, mask.shape)


def grown(box: Box, margin: int, shape: tuple[int, ...]) -> Box:
    return tuple(slice(max(s.start - margin, 0), min(s.stop + margin, n)) for s, n in zip(box, shape, strict=True))


def padded_window(array: np.ndarray, start: ArrayLike, shape: ArrayLike) -> np.ndarray:
    """A copy of `array[start : start + shape]`, zero where that reaches past an edge."""
    first = np.asarray(start)
    result = np.zeros(np.broadcast_to(shape, array.ndim), array.dtype)
    low = np.clip(first, 0, array.shape)
    high = np.clip(first + result.shape, low, array.shape)
    if np.all(high > low):
        result[tuple(map(slice, low - first, high - first))] = array[tuple(map(slice, low, high))]
    return result
