"""Give each bulb voxel its side."""

from dataclasses import dataclass

import numpy as np
from monai.transforms import Transform
from scipy import ndimage

from ..data import Data, as_volume, flagged
from ..geometry import Grid, Volume, bounding_box
from ..labels import nearest_classes
from .midline import Midline, find_midline

LEFT, RIGHT = 1, 2
# A blob that reaches this far past the midline on both sides is two bulbs that touch.
TOUCHING_MM = 1.2
# With a larger share of its voxels across the midline, a side may be two narrow bulbs that touch.
MOST_ACROSS = 0.2
# Bulbs that touch fall apart at their neck when the blurred mask is thresholded ever higher.
NECK_BLUR_MM, NECK_LEVELS = 0.5, np.arange(0.4, 0.99, 0.025)
# With a larger share of the mask between the neck and the cut, the sides are in doubt.
MOST_MISCUT = 0.03
# Two blobs are a pair of bulbs if the smaller has this share of the larger's voxels, and they lie this far apart.
LEAST_PAIR_SHARE, LEAST_PAIR_MM = 0.2, 2.0
FEWEST_BULB_VOXELS, LEAST_BULB_MM3 = 6, 3.0
# These centres should lie on the midline. A plane far from one cannot give a lone blob its side, or cut it.
ON_MIDLINE, FARTHEST_PLANE_MM = ("localizer", "given"), 3.0


@dataclass
class SplitSidesd(Transform):
    """`least_symmetry`: with less, the midline and so the sides are `uncertain`.

    `far_apart` is for sides that lie far from the midline: it is then sought near the middle of the crop.
    """

    least_symmetry: float = 0.3
    far_apart: bool = False

    def __call__(self, data: Data) -> Data:
        probability: Volume = data["probability"]
        whole = probability.array > data["threshold"]
        box = bounding_box(whole) if whole.any() else (slice(0, 1),) * 3
        mask, grid = whole[box], probability.grid.part(box)
        near_mm = np.median(grid.to_mm(np.argwhere(mask)), axis=0) if mask.any() else data["centre_mm"]
        if self.far_apart:
            near_mm = np.append(data["centre_mm"][0], near_mm[1:])
        midline = find_midline(as_volume(data["image"]), near_mm)
        pair = None if self.far_apart else _unparted_pair(mask, grid, midline)
        if pair is not None:
            if (apart_mm := np.abs(pair[1] - pair[0]))[0] <= max(LEAST_PAIR_MM, *apart_mm[1:]):
                data = flagged(data, uncertain="the mask has two parts that are not level, so its sides are in doubt")
            midline = _between(pair, midline)
        if midline.symmetry < self.least_symmetry:
            data = flagged(data, uncertain=f"no clear midline (symmetry {midline.symmetry:.2f})")
        parted = pair is not None and midline.rightward_mm(pair).prod() < 0
        labels = split_sides(mask, grid, midline, cut=not parted)
        for name, side, sign in (("left", LEFT, 1), ("right", RIGHT, -1)):
            across = sign * midline.rightward_mm(grid.to_mm(np.argwhere(labels == side))) > 0
            if across.any() and across.mean() > MOST_ACROSS:
                data = flagged(data, uncertain=f"{across.mean():.0%} of the {name} mask lies across the midline")
        if (miscut := _miscut_share(labels, grid, midline)) > MOST_MISCUT:
            data = flagged(data, uncertain=f"the midline cuts the mask, and {miscut:.0%} of it may have the wrong side")
        paired = len(np.unique(labels[mask])) == 2 and two_large_blobs(mask, grid) is not None
        checked = mask.any() and not paired and data.get("localization", {}).get("method") in ON_MIDLINE
        if checked and (off_mm := abs(midline.rightward_mm(data["centre_mm"]))) > FARTHEST_PLANE_MM:
            data = flagged(data, uncertain=f"the midline lies {off_mm:.0f} mm beside the region's centre")
        sides = np.zeros(whole.shape, np.uint8)
        sides[box] = labels
        return {**data, "midline": midline, "roi_labels": Volume(sides, probability.affine)}


def _miscut_share(labels: np.ndarray, grid: Grid, midline: Midline) -> float:
    """The share of the mask that would change sides if each blob that is cut were cut at its neck."""
    blobs, _ = ndimage.label(labels, np.ones((3, 3, 3)))
    cut = (blobs == index for index in np.intersect1d(blobs[labels == LEFT], blobs[labels == RIGHT]))
    moved = sum(np.count_nonzero((_by_neck(blob, grid, midline) != labels)[blob]) for blob in cut)
    return float(moved) / max(int(np.count_nonzero(labels)), 1)


def _by_neck(blob: np.ndarray, grid: Grid, midline: Midline) -> np.ndarray:
    """A blob without a neck may be a lone bulb, and stays whole."""
    blurred = ndimage.gaussian_filter(blob * 1.0, NECK_BLUR_MM / grid.spacing_mm, mode="constant")
    for cores in (blob & (blurred > level) for level in NECK_LEVELS):
        if (pair := two_large_blobs(cores, grid)) is not None and midline.rightward_mm(pair).prod() < 0:
            return nearest_classes(blob, grid, Volume(split_sides(cores, grid, midline, cut=False), grid.affine))
    return split_sides(blob, grid, midline, cut=False)


def _between(pair: np.ndarray, midline: Midline) -> Midline:
    """In a lopsided head the most symmetric plane can pass beside both bulbs, or through one. It moves between them."""
    step_mm = pair[1] - pair[0]
    across_mm, along_mm, above_mm = np.abs(step_mm)
    if across_mm <= max(LEAST_PAIR_MM, along_mm, above_mm / 2):
        return midline
    return Midline(pair.mean(0), step_mm * np.sign(step_mm[0]) / np.linalg.norm(step_mm), midline.symmetry)


def _unparted_pair(mask: np.ndarray, grid: Grid, midline: Midline) -> np.ndarray | None:
    """The centroids of two large blobs that the plane does not pass between.

    None if they lie one behind the other, like the pieces of one bulb.
    """
    if (pair := two_large_blobs(mask, grid)) is None:
        return None
    across_mm, along_mm, above_mm = np.abs(pair[1] - pair[0])
    abreast = np.hypot(across_mm, above_mm) > max(LEAST_PAIR_MM, along_mm)
    cut = any(_spans(midline.rightward_mm(points_mm)) for points_mm in _largest_two(mask, grid))
    return pair if abreast and (cut or midline.rightward_mm(pair).prod() >= 0) else None


def _largest_two(mask: np.ndarray, grid: Grid) -> list[np.ndarray]:
    """Each blob's voxels in mm, the larger last."""
    blobs = ndimage.value_indices(ndimage.label(mask, np.ones((3, 3, 3)))[0], ignore_value=0).values()
    return sorted((grid.to_mm(np.transpose(voxels)) for voxels in blobs), key=len)[-2:]


def _spans(rightward_mm: np.ndarray) -> bool:
    return min(rightward_mm.max(), -rightward_mm.min()) >= TOUCHING_MM


def two_large_blobs(mask: np.ndarray, grid: Grid) -> np.ndarray | None:
    """The centroids in mm of the largest two, unless the smaller is a speck, by itself or beside the other."""
    largest, fewest = _largest_two(mask, grid), max(FEWEST_BULB_VOXELS, int(LEAST_BULB_MM3 / grid.voxel_mm3))
    if len(largest) < 2 or len(largest[0]) < max(LEAST_PAIR_SHARE * len(largest[1]), fewest):
        return None
    return np.array([points_mm.mean(0) for points_mm in largest])


def split_sides(mask: np.ndarray, grid: Grid, midline: Midline, cut: bool = True) -> np.ndarray:
    """A blob goes whole to the side of its centroid. With `cut`, one that spans the midline is cut there."""
    labels = np.zeros(mask.shape, np.uint8)
    blobs, _ = ndimage.label(mask, np.ones((3, 3, 3)))
    for voxels in ndimage.value_indices(blobs, ignore_value=0).values():
        rightward = midline.rightward_mm(grid.to_mm(np.transpose(voxels)))
        if not (cut and _spans(rightward)):
            rightward = rightward.mean()
        labels[voxels] = np.where(rightward > 0, RIGHT, LEFT)
    return labels
