"""Labels on the input's own grid."""

from dataclasses import dataclass

import numpy as np
from monai.transforms import Transform
from scipy.spatial import KDTree

from ..data import Data
from ..geometry import Grid, Volume, bounding_box
from ..labels import likeliest


@dataclass
class InputGridLabelsd(Transform):
    """Thresholds the interpolated probability. Resampled labels were the worst option in the paper.

    `local`: interpolate with cubic splines, which keep the size of a smooth probability's thin parts.
    """

    local: bool = False

    def __call__(self, data: Data) -> Data:
        grid: Grid = data["scan"].grid
        roi: Volume = data["roi_labels"]
        if "midline" not in data:
            shares = (Volume(share, roi.affine) for share in data["pred"].as_tensor().cpu().numpy())
            return {**data, "labels": Volume(likeliest(enumerate(shares, 1), grid), grid.affine)}
        labels = np.zeros(grid.shape, np.uint8, order="F")  # as NIfTI stores it
        if roi.array.any():
            box = grid.box_around(roi.grid.part(bounding_box(roi.array > 0, 1)).corners_mm())
            part = grid.part(box)
            if all(part.shape):
                voxels = np.argwhere(self._on(part, data["probability"]) > data["threshold"])
                labelled = np.argwhere(roi.array)
                nearest = KDTree(roi.grid.to_mm(labelled)).query(part.to_mm(voxels))[1]
                labels[box][tuple(voxels.T)] = roi.array[tuple(labelled[nearest].T)]
        return {**data, "labels": Volume(labels, grid.affine)}

    def _on(self, grid: Grid, probability: Volume) -> np.ndarray:
        if self.local:
            box = probability.grid.box_around(grid.corners_mm(), 4)
            probability = Volume(probability.array[box], probability.grid.part(box).affine)
        return probability.resampled(grid, 3 if self.local else 1).array
