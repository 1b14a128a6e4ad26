"""Scale intensities to 0…1 by the published histogram rule, or roughly so and without clipping."""

from dataclasses import dataclass

import numpy as np
from monai.transforms import Transform

from ..data import Data, as_tensor, as_volume
from ..errors import CaseError
from ..geometry import Volume

BINS = 1000
CLIPPED_SHARE = 0.001
# A voxel this many times brighter than the 99.9th percentile is an artefact. Left in, it would squeeze
# the whole head into the first few bins.
HOT_FACTOR = 8.0
SAMPLE_VOXELS = 500_000


@dataclass
class ScaleIntensityd(Transform):
    """`local`: the set scales the intensities again near the bulbs, so a rough scale will do, and none is clipped."""

    local: bool = False

    def __call__(self, data: Data) -> Data:
        image = as_volume(data["image"])
        scaled = Volume((scale_roughly if self.local else scale_intensity)(image.array), image.affine)
        return {**data, "image": as_tensor(scaled), "unclipped": scaled if self.local else image}


def scale_roughly(array: np.ndarray) -> np.ndarray:
    """Map the minimum to 0 and the 99.9th percentile of a sample to 1. Mirroring the scan keeps the sample."""
    low, high = array.min(), array.max()
    if not (low >= 0 and np.isfinite(high)):
        array = _repaired(array)
        low, high = array.min(), array.max()
    if low == high:
        raise CaseError(f"the image is blank: every voxel is {low:g}")
    step = max(round((array.size / SAMPLE_VOXELS) ** 0.5), 1)
    sample = array[:, ::step, ::step]
    sample = sample[sample > low]
    top = np.quantile(sample, 1 - CLIPPED_SHARE) if sample.size else high
    values = np.subtract(array, low, dtype=np.float32)
    values *= np.float32(1 / (float(top) - float(low)))
    return values.clip(0, HOT_FACTOR, out=values) if high - low > HOT_FACTOR * float(top - low) else values


def scale_intensity(array: np.ndarray) -> np.ndarray:
    """Map the minimum to 0 and about the 99.9th percentile to 1, as float32.

    Non-finite, negative and hot voxels are repaired first. A scan without them is scaled exactly as published.
    """
    values = _repaired(array)
    low, high = float(values.min()), float(values.max())
    if low == high:
        raise CaseError(f"the image is blank: every voxel is {low:g}")
    counts, _ = np.histogram(values.ravel("K"), BINS, (low, high))
    wanted = values.size - int(CLIPPED_SHARE * np.count_nonzero(values))
    reached = int(np.searchsorted(np.concatenate([[0], np.cumsum(counts)]), wanted))
    width = max(reached - 2, 1) * (high - low) / BINS
    values -= low
    values /= width
    return values.clip(0, 1, out=values)


def _repaired(array: np.ndarray) -> np.ndarray:
    values = array.astype(np.float32)
    finite = np.isfinite(values)
    if not finite.all():
        if not finite.any():
            raise CaseError("the image is blank: no voxel is a finite number")
        values[~finite] = values[finite].min()

    if values.min() < 0:
        # A few negative voxels are ringing or noise, and become 0. If many are, the scale has an offset.
        values -= min(float(np.quantile(values, 0.01, method="lower")), 0.0)
        values.clip(0, None, out=values)

    low, high = values.min(), values.max()
    bright = np.count_nonzero(values > low + (high - low) / HOT_FACTOR)
    if bright and bright <= CLIPPED_SHARE * np.count_nonzero(values > low):
        typical = np.quantile(values[values > low], 1 - CLIPPED_SHARE)
        hot = values > low + HOT_FACTOR * (typical - low)
        values[hot] = values.max(where=~hot, initial=low)
    return values
