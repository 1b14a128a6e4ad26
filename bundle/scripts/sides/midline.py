"""The anatomical midline near the bulbs: the plane about which the image is most symmetric."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from ..geometry import Volume

# A lone bulb lies up to 5 mm from the midline. The samples reach the orbits, so that one fossa,
# which is symmetric in itself, cannot pass for both.
OFFSETS_MM = np.arange(-7.0, 7.1, 1.0)
ROLLS_DEGREES = np.arange(-32.0, 33, 8)
YAWS_DEGREES = np.arange(-24.0, 25, 8)
REACH_MM = (22.0, 10.0, 16.0)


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
    smooth = ndimage.gaussian_filter(image.array, 0.8 / image.grid.spacing_mm)
    # Only local contrast counts, so a bias field does not. Voxels outside the scan do not count at all.
    known = ndimage.binary_closing(image.array > 0, iterations=2)
    wide = 6 / image.grid.spacing_mm
    detail = smooth - ndimage.gaussian_filter(smooth, wide) / ndimage.gaussian_filter(known * 1.0, wide).clip(0.05)
    volume = Volume(np.where(known, detail, np.nan).astype(np.float32), image.affine)

    # Fixed pseudo-random samples on the right of the plane, denser near the bulbs.
    unit = np.random.default_rng(0).uniform(-1, 1, (3000, 3))
    samples = unit * np.abs(unit) ** 0.4 * REACH_MM
    samples[:, 0] = np.abs(samples[:, 0]) + 1

    def asymmetry(plane: np.ndarray, count: int = len(samples)) -> float:
        point_mm, axes = _frame(near_mm, plane)
        right, left = (volume.at(point_mm + (samples[:count] * [s, 1, 1]) @ axes, np.nan) for s in (1, -1))
        both = np.isfinite(right + left)
        if np.count_nonzero(both) < count / 10 or not (right[both].std() and left[both].std()):
            return 1.0
        return -float(np.corrcoef(right[both], left[both])[0, 1])

    planes = np.array(list(itertools.product(OFFSETS_MM, ROLLS_DEGREES, YAWS_DEGREES)))
    start = min(sorted(planes, key=lambda plane: asymmetry(plane, 500))[:12], key=asymmetry)
    simplex = start + np.vstack([np.zeros(3), np.diag([0.5, 4, 4])])
    best = optimize.minimize(asymmetry, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.1})
    point_mm, axes = _frame(near_mm, best.x)
    return Midline(point_mm, axes[0], -float(best.fun))


def _frame(near_mm: np.ndarray, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point on the plane, and its axes as rows: the normal first."""
    (sin_roll, sin_yaw), (cos_roll, cos_yaw) = np.sin(np.radians(plane[1:])), np.cos(np.radians(plane[1:]))
    axes = np.array(
        [
            [cos_roll * cos_yaw, cos_roll * sin_yaw, sin_roll],
            [-sin_yaw, cos_yaw, 0],
            [-sin_roll * cos_yaw, -sin_roll * sin_yaw, cos_roll],
        ]
    )
    return near_mm + plane[0] * axes[0], axes
