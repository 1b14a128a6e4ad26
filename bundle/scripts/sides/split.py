"""Give each bulb voxel its side."""

from dataclasses import dataclass

import numpy as np
from monai.transforms import Transform
from scipy import ndimage

from ..data import Data, as_volume, flagged
from ..geometry import Grid, Volume
from .midline import Midline, find_midline

LEFT, RIGHT = 1, 2
# A blob that reaches this far past the midline on both sides is two bulbs that touch.
TOUCHING_MM = 1.2
# With a larger share of its voxels across the midline, a side may be two narrow bulbs that touch.
MOST_ACROSS = 0.2


@dataclass
class SplitSidesd(Transform):
    """`least_symmetry`: with less, the midline and so the sides are `uncertain`.

    `far_apart` is for sides that lie far from the midline: it is then sought near the middle of the crop.
    """

    least_symmetry: float = 0.3
    far_apart: bool = False

    def __call__(self, data: Data) -> Data:
        probability: Volume = data["probability"]
        mask, grid = probability.array > data["threshold"], probability.grid
        near_mm = np.median(grid.to_mm(np.argwhere(mask)), axis=0) if mask.any() else data["centre_mm"]
        if self.far_apart:
            near_mm = np.append(data["centre_mm"][0], near_mm[1:])
        midline = find_midline(as_volume(data["image"]), near_mm)
        if midline.symmetry < self.least_symmetry:
            data = flagged(data, uncertain=f"no clear midline (symmetry {midline.symmetry:.2f})")
        labels = split_sides(mask, grid, midline)
        for name, side, sign in (("left", LEFT, 1), ("right", RIGHT, -1)):
            across = sign * midline.rightward_mm(grid.to_mm(np.argwhere(labels == side))) > 0
            if across.any() and across.mean() > MOST_ACROSS:
                data = flagged(data, uncertain=f"{across.mean():.0%} of the {name} mask lies across the midline")
        return {**data, "midline": midline, "roi_labels": Volume(labels, grid.affine)}


def split_sides(mask: np.ndarray, grid: Grid, midline: Midline) -> np.ndarray:
    """A blob goes whole to the side of its centroid, unless it spans the midline; then it is cut there."""
    labels = np.zeros(mask.shape, np.uint8)
    blobs, _ = ndimage.label(mask, np.ones((3, 3, 3)))
    for voxels in ndimage.value_indices(blobs, ignore_value=0).values():
        rightward = midline.rightward_mm(grid.to_mm(np.transpose(voxels)))
        if min(rightward.max(), -rightward.min()) < TOUCHING_MM:
            rightward = rightward.mean()
        labels[voxels] = np.where(rightward > 0, RIGHT, LEFT)
    return labels
