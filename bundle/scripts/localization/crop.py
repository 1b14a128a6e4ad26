"""Cut the region out of the working grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from monai.transforms import Transform

from ..conform.resample import smoothly
from ..data import Data, as_tensor, as_volume
from ..geometry import Grid, Volume


@dataclass
class CropRegiond(Transform):
    """Crop `[c - size / 2, c + size / 2)`, with zeros where that reaches past the scan.

    `local`: resample with cubic splines, as a set with local normalisation expects, and not linearly.
    """

    size: Any = 96
    local: bool = False

    def __call__(self, data: Data) -> Data:
        grid = data["working_grid"].window(data["centre_voxel"] - np.array(self.size) // 2, self.size)
        whole = as_volume(data["image"])
        if self.local:
            array = smoothly(whole, grid).array
            # A spline dips below zero beside bright tissue. Zero is kept for voxels that are blank.
            crop = unclipped = Volume(np.where(array < 0, np.float32(1e-4), array), grid.affine)
        else:
            crop = whole.resampled(grid)
            unclipped = Volume(
                np.nan_to_num(data.get("unclipped", whole).resampled(grid).array, posinf=0, neginf=0), grid.affine
            )
        return {**data, "conformed": whole, "image": as_tensor(crop), "unclipped": unclipped}


def published_centre_voxel(centroid_voxel: np.ndarray, localizer_grid: Grid, working_grid: Grid) -> np.ndarray:
    """Truncate the centroid, map it to the working grid and truncate again, as the published weights expect."""
    voxel = working_grid.to_voxel(localizer_grid.to_mm(centroid_voxel.astype(int)))
    return (voxel + 1e-9).astype(int)
