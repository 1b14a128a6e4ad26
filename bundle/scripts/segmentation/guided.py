"""Where a companion with the larger share sees no trace of a bulb, the 2D segmenters cannot change the mask."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..geometry import Volume
from ..weights import Description

TRACE = 0.05
# Two blobs of this size, this far apart from left to right, are both bulbs.
LEAST_BULB_MM3, LEAST_APART_MM = 5.0, 3.0


def where_segmenters_decide(companion: Sequence[Volume], about: Description, threshold: float) -> np.ndarray | None:
    """The points in mm at which any of the companion's looks has a trace. None means everywhere.

    No bulb is called absent on the companion's word alone. And a mask that is fitted to its volume feels even
    the probabilities far below the threshold. So does one that is turned back, so an upright set allows a rare change.
    """
    outvoted = 1 - about.companion_share * (1 - TRACE) < threshold
    must_be_exact = about.subvoxel and not about.upright
    if not companion or not outvoted or must_be_exact or not all(map(_holds_both_bulbs, companion)):
        return None
    return np.concatenate([look.grid.to_mm(np.argwhere(look.array > TRACE)) for look in companion])


def _holds_both_bulbs(look: Volume) -> bool:
    blobs, _ = ndimage.label(mask := look.array > 0.5)
    large = np.flatnonzero(np.bincount(blobs[mask]) * look.grid.voxel_mm3 >= LEAST_BULB_MM3)
    across_mm = [x * look.grid.spacing_mm[0] for x, *_ in ndimage.center_of_mass(mask, blobs, large)]
    return len(large) > 1 and max(across_mm) - min(across_mm) >= LEAST_APART_MM
