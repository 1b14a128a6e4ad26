"""Flags that follow from the scan alone."""

from dataclasses import dataclass

import numpy as np
from monai.transforms import Transform
from scipy import ndimage

from ..data import Data, as_volume, flagged
from ..geometry import Volume


@dataclass
class CheckScand(Transform):
    """
    Args:
        coarsest_mm: a larger spacing on any axis raises `coarse_resolution`.
        least_bright_tail: a smaller `bright_tail` raises `not_t2`, if the weights are for the `contrast` T2w.
    """

    coarsest_mm: float = 1.2
    least_bright_tail: float = 1.25
    contrast: str = "T2w"

    def __call__(self, data: Data) -> Data:
        image = as_volume(data["image"])
        if (coarsest := image.grid.spacing_mm.max()) > self.coarsest_mm + 1e-3:
            data = flagged(data, coarse_resolution=f"voxels of {coarsest:.2f} mm exceed {self.coarsest_mm:g} mm")
        tail = bright_tail(image) if self.contrast == "T2w" else None
        if tail is not None and tail < self.least_bright_tail:
            data = flagged(data, not_t2=f"fluid is not clearly brighter than brain (bright tail {tail:.2f})")
        return {**data, "bright_tail": tail}


def bright_tail(image: Volume) -> float:
    """Deep in the head, how far the brightest voxels lie above the median, over how far the darkest lie below.

    Brain is the median. Fluid makes the bright tail in a T2w scan, and the dark tail in a T1w or FLAIR scan.
    """
    steps = np.maximum(np.round(2.4 / image.grid.spacing_mm), 1).astype(int)
    array, spacing_mm = image.array[:: steps[0], :: steps[1], :: steps[2]], image.grid.spacing_mm * steps
    smooth = ndimage.gaussian_filter(array, 2.5 / spacing_mm)
    tissue = smooth > 0.3 * np.percentile(smooth[smooth >= smooth.mean()], 60)
    if tissue.all() or not tissue.any():
        core = np.ones_like(tissue)
    else:
        depth_mm = ndimage.distance_transform_edt(tissue, spacing_mm)
        core = depth_mm >= np.percentile(depth_mm[tissue], 70)
    # Dividing by the surroundings takes out a bias field.
    surroundings = ndimage.gaussian_filter(array * core, 15 / spacing_mm) / ndimage.gaussian_filter(
        core.astype(np.float32), 15 / spacing_mm
    ).clip(1e-6)
    dark, median, bright = np.percentile(array[core] / surroundings[core].clip(1e-6), [10, 50, 99])
    return float((bright - median) / max(median - dark, 1e-6))
