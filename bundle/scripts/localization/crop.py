"""Cut the region out of the working grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from monai.transforms import Transform

from ..data import Data, as_tensor, as_volume
from ..geometry import Grid


@dataclass
class CropRegiond(Transform):
    """Crop `[c - size / 2, c + size / 2)`, with zeros where that reaches past the scan."""

    size: Any = 96

    def __call__(self, data: Data) -> Data:
        grid = data["working_grid"].window(data["centre_voxel"] - np.array(self.size) // 2, self.size)
        whole = as_volume(data["image"])
        return {**data, "conformed": whole, "image": as_tensor(whole.resampled(grid))}


def published_centre_voxel(centroid_voxel: np.ndarray, localizer_grid: Grid, working_grid: Grid) -> np.ndarray:
    """Truncate the centroid, map it to the working grid and truncate again, as the published weights expect."""
    voxel = working_grid.to_voxel(localizer_grid.to_mm(centroid_voxel.astype(int)))
    return (voxel + 1e-9).astype(int)
