"""Whether a mask's left is the subject's left."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..conform.intensity import scale_roughly
from ..geometry import Grid, Volume, bounding_box
from ..labels import Labels
from ..reading import Scan
from ..sides import SplitSidesd
from ..sides.midline import Midline, find_midline
from ..sides.split import LEAST_PAIR_MM, LEAST_PAIR_SHARE, two_large_blobs

BOTH_SIDES = "one value covers both sides; the left and the right bulb each need their own"
# A label is in doubt when this share of it lies across the midline.
WRONG_SHARE = 0.25
# The midline is sought in a cube of this many voxels, of this size.
CUBE_VOXELS, CUBE_SPACING_MM = 80, 0.8


def swapped_sides(classes: Volume, labels: Labels) -> str | None:
    """Names a `left …` label that lies to the right of its `right …` twin."""
    boxes = dict(zip(labels, ndimage.find_objects(classes.array, len(labels)), strict=True))
    rightward_mm = {
        name: classes.grid.part(box).to_mm(np.argwhere(classes.array[box] == index).mean(0))[0]
        for index, (name, box) in enumerate(boxes.items(), 1)
        if box
    }
    for name, x_mm in rightward_mm.items():
        twin = "right" + name.removeprefix("left")
        if name.startswith("left") and x_mm > rightward_mm.get(twin, np.inf):
            return f"the sides are swapped: `{name}` lies to the subject's right of `{twin}`"
    return None


def lone_side(classes: Volume, labels: Labels) -> tuple[str, Volume] | None:
    """The side that has all of the mask but for specks, with its voxels. It has no twin to be compared with."""
    if set(labels) != {"left", "right"} or not classes.array.any():
        return None
    box = bounding_box(classes.array > 0)
    counts = np.bincount(classes.array[box].ravel(), minlength=3)[1:]
    if counts.min() >= LEAST_PAIR_SHARE * counts.max():
        return None
    index = int(counts.argmax())
    return list(labels)[index], Volume(classes.array[box] == index + 1, classes.grid.part(box).affine)


def points_of(lone: Volume) -> np.ndarray:
    return lone.grid.to_mm(np.argwhere(lone.array))


def is_a_pair(lone: Volume) -> bool:
    """Two large blobs side by side. The pieces of one bulb lie behind or above each other."""
    if (pair := two_large_blobs(lone.array, lone.grid)) is None:
        return False
    across_mm, *other_mm = np.abs(pair[0] - pair[1])
    return bool(across_mm > max(LEAST_PAIR_MM, *other_mm))


def midline_near(scan: Scan, lone: Volume) -> Midline | None:
    """None if the scan is not symmetric enough there to tell sides by."""
    centre_mm = points_of(lone).mean(0)
    image = Volume(scale_roughly(scan.array), scan.info.grid.affine)
    midline = find_midline(image.resampled(Grid.centred(centre_mm, CUBE_VOXELS, CUBE_SPACING_MM)), centre_mm)
    return midline if midline.symmetry >= SplitSidesd.least_symmetry else None


def lone_fault(side: str, on_right: float) -> str | None:
    """`on_right` is the share of a lone label that lies on the subject's right."""
    if WRONG_SHARE < on_right < 1 - WRONG_SHARE:
        return BOTH_SIDES
    if (on_right > 0.5) == (side == "left"):
        return f"the sides are swapped: its only bulb is labelled {side}, and is not"
    return None


def unchecked(side: str, cause: str) -> str:
    return f"all or nearly all of it counts as {side}, which cannot be checked {cause}"
