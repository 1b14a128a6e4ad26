"""Take the luck of the grid out of a count of voxels.

A bulb is about 50 voxels, so half a voxel's shift changes their count by several percent. The volume inside the
interpolated probability's threshold does not change, and the mask is given that many voxels.
"""

import numpy as np
from scipy import ndimage, optimize
from scipy.special import expit, logit

from ..geometry import along_axes, bounding_box, grown

SUBDIVISIONS = 3
BLOB_FROM = 0.2
MOST_NUDGE = 1.0


def fit_to_volume(members: np.ndarray, threshold: float) -> np.ndarray:
    """Nudge the log odds of `members[member, x, y, z]`, blob by blob and in place."""
    mean = members.mean(0)
    if not (mean > min(BLOB_FROM, threshold)).any():
        return members
    whole = bounding_box(mean > min(BLOB_FROM, threshold), 3)
    mean, near = mean[whole], members[(slice(None), *whole)]
    blobs, _ = ndimage.label(mean > min(BLOB_FROM, threshold), np.ones((3, 3, 3)))
    for blob, tight in enumerate(ndimage.find_objects(blobs), 1):
        box, own = grown(tight, 2, mean.shape), blobs == blob
        alone = np.where((blobs[box] == 0) | own[box], mean[box], 0)
        wanted = round(np.count_nonzero(_subdivided(alone) > threshold) / SUBDIVISIONS**3)
        near[:, own] = _nudged(near[:, own], wanted, threshold)
    return members


def _subdivided(array: np.ndarray) -> np.ndarray:
    """SciPy's cubic zoom as three matrix products, which is many times quicker."""
    zooms = (ndimage.zoom(np.eye(n), (SUBDIVISIONS, 1), mode="grid-constant", grid_mode=True) for n in array.shape)
    return along_axes(array, zooms).astype(np.float32)


def _nudged(members: np.ndarray, wanted: int, threshold: float) -> np.ndarray:
    """`members[member, voxel]`, so that `wanted` voxels of their mean lie above the threshold, if a nudge can do it."""
    if np.count_nonzero(members.mean(0) > threshold) == wanted:
        return members
    odds = logit(members.astype(float))

    def excess(nudge: float) -> float:
        ranked = np.concatenate([[1.0], np.sort(expit(odds + nudge).mean(0))[::-1], [0.0]])
        last = min(wanted, len(ranked) - 2)
        return float(ranked[last : last + 2].mean() - threshold)

    if excess(-MOST_NUDGE) * excess(MOST_NUDGE) > 0:
        return expit(odds - np.sign(excess(0)) * MOST_NUDGE)
    return expit(odds + optimize.brentq(excess, -MOST_NUDGE, MOST_NUDGE, xtol=1e-6))
