"""Pick the region from the localizers' probabilities, and say how far it can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..ensemble.member import dice
from ..geometry import Grid

# The paper's target: a Gaussian of 10 voxels of 1.6 mm around the bulbs, cut at 80% of its peak.
REGION_RADIUS_MM = 16 * math.sqrt(-2 * math.log(0.8))
CANDIDATES = 5
HARMLESS_PULL_VOXELS = 1.0


@dataclass(frozen=True, eq=False)
class Region:
    """
    Attributes:
        agreement: mean Dice of each view's own mask with the region, near it.
        roundness: Dice of the region with the ball that the localizer should draw, cut to the scan.
        rival: the same two figures for the best other blob, as a share of this one's.
        pull_voxel: how far all other blobs together would move the centroid.
    """

    grid: Grid
    centroid_voxel: np.ndarray
    volume_mm3: float
    agreement: float
    roundness: float
    rival: float = 0.0
    pull_voxel: np.ndarray | float = 0.0

    @property
    def published_centroid_voxel(self) -> np.ndarray:
        """The published code counts stray blobs. So does this, for the same crop, while they do no harm."""
        return self.centroid_voxel + self.pull_voxel * (np.abs(self.pull_voxel).max() < HARMLESS_PULL_VOXELS)

    @property
    def centre_mm(self) -> np.ndarray:
        return self.grid.to_mm(self.centroid_voxel)

    @property
    def confidence(self) -> float:
        return math.sqrt(self.agreement * self.roundness) * (1 - self.rival**4 / 2)


def best_region(views: np.ndarray, grid: Grid, scanned: Grid) -> Region | None:
    """The most convincing blob of the mean of `views[member, x, y, z]`. A stray one does not move its centroid."""
    blobs, count = ndimage.label(views.mean(0) > 0.5, np.ones((3, 3, 3)))
    if not count:
        return None
    sizes, overall_voxel = np.bincount(blobs.ravel()), np.argwhere(blobs).mean(0)
    regions: list[Region] = []
    for blob in np.argsort(-sizes[1:])[:CANDIDATES] + 1:
        voxels = np.argwhere(blobs == blob)
        if len(voxels):
            regions.append(_claim(grid.to_mm(voxels.mean(0)), blob, blobs, views, grid, scanned))
    best, *others = sorted(regions, key=lambda region: -region.confidence)
    rival = others[0].confidence / best.confidence if others and best.confidence else 0.0
    return replace(best, rival=rival, pull_voxel=overall_voxel - best.centroid_voxel)


def _claim(centre_mm: np.ndarray, blob: int, blobs: np.ndarray, views: np.ndarray, grid: Grid, scanned: Grid) -> Region:
    """Score a blob together with its splinters, and take them out of `blobs`."""
    box = grid.box_around(centre_mm + np.array([[-2], [2]]) * REGION_RADIUS_MM)
    points_mm = grid.part(box).to_mm(np.moveaxis(np.indices(blobs[box].shape), 0, -1))
    near = np.linalg.norm(points_mm - centre_mm, axis=-1) <= 1.2 * REGION_RADIUS_MM
    whole = np.isin(blobs, [blob, *np.unique(blobs[box][near])]) & (blobs > 0)
    blobs[whole] = 0

    voxels = np.argwhere(whole)
    centroid_voxel = voxels.mean(0)
    visible = scanned.contains(points_mm)
    ball = (np.linalg.norm(points_mm - grid.to_mm(centroid_voxel), axis=-1) <= REGION_RADIUS_MM) & visible
    mask = whole[box] & visible
    size = np.count_nonzero(mask) + len(voxels) - np.count_nonzero(whole[box])
    return Region(
        grid,
        centroid_voxel,
        volume_mm3=len(voxels) * grid.voxel_mm3,
        agreement=float(np.mean([dice((view[box] > 0.5) & visible, mask) for view in views])),
        roundness=2 * int(np.count_nonzero(mask & ball)) / max(int(size + np.count_nonzero(ball)), 1),
    )
