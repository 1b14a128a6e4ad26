"""How the head lies in the scanner, so that the networks can see every head the same way up."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..geometry import Grid, Volume, block_means
from ..sides.midline import find_midline

COARSE_MM, EDGE_MM = 0.8, 0.6
# This much level edge is added to the bulbs' own, so that a speck cannot pitch the windows. A usual pair has about 20.
LEVEL_EDGE_MM = 0.3
# A plane that leans more, or passes farther from the crop's middle, is more often a wrong one than the midline.
MOST_LEAN_DEGREES, FARTHEST_PLANE_MM = 24.0, 5.0


def head_tilt_degrees(crop: Volume, look: Volume, centre_mm: np.ndarray) -> np.ndarray:
    """The turn about the crop's x, y and z that takes its axes across the midline and along the bulbs.

    `look` is a first probability of the bulbs, along the crop's axes. The angles are whole, so that where the crop
    was cut seldom matters.
    """
    across = _across(crop, centre_mm)
    level = np.array([0.0, 1.0, 0.0]) - across * across[1]
    level /= np.linalg.norm(level)
    plane = np.array([level, np.cross(across, level)])
    # The bulbs' edges face least along their length. Unlike their spread, that does not depend on the gap between them.
    spacing_mm = look.grid.spacing_mm
    steps = [ndimage.gaussian_filter(look.array, EDGE_MM / spacing_mm, order).ravel() for order in np.eye(3, dtype=int)]
    edges = plane / spacing_mm @ steps
    along = np.linalg.eigh(edges @ edges.T * look.grid.voxel_mm3 + np.diag([0, LEVEL_EDGE_MM]))[1][:, 0]
    along = np.copysign(1, along[0]) * along @ plane
    axes = np.column_stack([across, along, np.cross(across, along)])
    return Rotation.from_matrix(axes).as_euler("xyz", degrees=True).round()


def _across(crop: Volume, centre_mm: np.ndarray) -> np.ndarray:
    """The midline's normal, or the crop's own x where that is in doubt."""
    steps = np.round(COARSE_MM / crop.grid.spacing_mm).astype(int).clip(1)
    coarse = block_means(crop.array, steps)
    shape = np.array(coarse.shape)
    near_mm = (crop.grid.to_voxel(centre_mm) - (shape * steps - 1) / 2) * crop.grid.spacing_mm
    # The search is not quite symmetric, and the sides of released sets rest on it as it is.
    # So a scan and its mirror image are both searched with the brighter half first.
    side = 1 if coarse[: shape[0] // 2].sum() >= coarse[::-1][: shape[0] // 2].sum() else -1
    grid = Grid.centred((0, 0, 0), shape, steps * crop.grid.spacing_mm)
    midline = find_midline(Volume(coarse[::side], grid.affine), near_mm * (side, 1, 1))
    leaning = midline.normal[0] < np.cos(np.radians(MOST_LEAN_DEGREES))
    if leaning or midline.symmetry <= 0 or abs(midline.rightward_mm(np.zeros(3))) > FARTHEST_PLANE_MM:
        return np.array([1.0, 0.0, 0.0])
    return midline.normal * (1, side, side)
