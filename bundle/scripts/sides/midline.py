"""The anatomical midline near the bulbs: the plane about which the image is most symmetric."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage, optimize

from ..geometry import Volume, along_axes

# A lone bulb lies up to 5 mm from the midline. The samples reach the orbits, so that one fossa,
# which is symmetric in itself, cannot pass for both.
OFFSETS_MM = np.arange(-7.0, 7.1, 1.0)
ROLLS_DEGREES = np.arange(-32.0, 33, 8)
YAWS_DEGREES = np.arange(-24.0, 25, 8)
REACH_MM = (22.0, 10.0, 16.0)
# From coarse to fine: how many samples score the planes, and how many planes go on.
ROUNDS = ((160, 150), (500, 12), (3000, 1))


@dataclass(frozen=True, eq=False)
class Midline:
    """`normal` points to the subject's right. `symmetry` is the correlation of the two sides, at most 1."""

    point_mm: np.ndarray
    normal: np.ndarray
    symmetry: float

    def rightward_mm(self, points_mm: np.ndarray) -> np.ndarray:
        return (points_mm - self.point_mm) @ self.normal


def find_midline(image: Volume, near_mm: np.ndarray) -> Midline:
    """Search offset, roll and yaw on a coarse grid, then refine the best."""
    smooth = _blurred(image.array, 0.8 / image.grid.spacing_mm)
    # Only local contrast counts, so a bias field does not. Voxels outside the scan do not count at all.
    known = ndimage.binary_closing(image.array > 0, iterations=2)
    wide = 6 / image.grid.spacing_mm
    detail = np.where(known, smooth - _blurred(smooth, wide) / _blurred(known, wide).clip(0.05), np.float32(np.nan))
    to_voxel = np.linalg.inv(image.affine)

    # Fixed pseudo-random samples on the right of the plane, denser near the bulbs.
    unit = np.random.default_rng(0).uniform(-1, 1, (ROUNDS[-1][0], 3))
    samples = unit * np.abs(unit) ** 0.4 * REACH_MM
    samples[:, 0] = np.abs(samples[:, 0]) + 1

    def asymmetry(planes: np.ndarray, count: int = len(samples)) -> np.ndarray:
        points_mm, axes = _frames(near_mm, planes)
        pairs = np.concatenate([samples[:count], samples[:count] * [-1, 1, 1]])
        voxels = to_voxel[:3, :3] @ axes.swapaxes(1, 2) @ pairs.T + apply_affine(to_voxel, points_mm)[..., None]
        values = ndimage.map_coordinates(detail, voxels.swapaxes(0, 1), order=1, cval=np.nan, output=float)
        return -_correlations(*np.split(values, 2, axis=1))

    planes = np.array(list(itertools.product(OFFSETS_MM, ROLLS_DEGREES, YAWS_DEGREES)))
    for count, kept in ROUNDS:
        planes = planes[np.argsort(asymmetry(planes, count), kind="stable")[:kept]]
    options = {"initial_simplex": planes[0] + np.vstack([np.zeros(3), np.diag([0.5, 4, 4])]), "xatol": 0.1}
    best = optimize.minimize(lambda plane: asymmetry(plane[None])[0], planes[0], method="Nelder-Mead", options=options)
    (point_mm,), (axes,) = _frames(near_mm, best.x[None])
    return Midline(point_mm, axes[0], -float(best.fun))


def _blurred(array: np.ndarray, sd_voxels: np.ndarray) -> np.ndarray:
    """SciPy's Gaussian filter as three matrix products, which is several times quicker for a wide one."""
    axes = zip(array.shape, sd_voxels, strict=True)
    return along_axes(array, (ndimage.gaussian_filter1d(np.eye(n, dtype=np.float32), sd, axis=0) for n, sd in axes))


def _correlations(right: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Per row, over the pairs that are known. −1 where these are under a tenth, or do not vary."""
    both = np.isfinite(right + left)
    count = both.sum(1, keepdims=True)
    right, left = (np.where(both, side, 0) for side in (right, left))
    right, left = ((side - side.sum(1, keepdims=True) / count.clip(1)) * both for side in (right, left))
    spread = np.sqrt((right**2).sum(1) * (left**2).sum(1))
    usable = (count[:, 0] >= both.shape[1] / 10) & (spread > 0)
    return np.where(usable, (right * left).sum(1) / np.where(usable, spread, 1), -1.0)


def _frames(near_mm: np.ndarray, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per plane, a point on it and its axes as rows: the normal first."""
    angles = np.radians(planes[:, 1:].T)
    (sin_roll, sin_yaw), (cos_roll, cos_yaw) = np.sin(angles), np.cos(angles)
    axes = np.array(
        [
            [cos_roll * cos_yaw, cos_roll * sin_yaw, sin_roll],
            [-sin_yaw, cos_yaw, np.zeros(len(planes))],
            [-sin_roll * cos_yaw, -sin_roll * sin_yaw, cos_roll],
        ]
    ).transpose(2, 0, 1)
    return near_mm + planes[:, :1] * axes[:, 0], axes
