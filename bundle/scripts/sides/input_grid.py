"""Labels on the input's own grid."""

from dataclasses import dataclass

import numpy as np
from monai.transforms import Transform

from ..data import Data
from ..geometry import Grid, Volume
from ..labels import box_over, filled_classes, likeliest, nearest_classes


@dataclass
class InputGridLabelsd(Transform):
    """Thresholds the interpolated probability. Resampled labels were the worst option in the paper.

    `local`: interpolate with cubic splines, which keep the size of a smooth probability's thin parts.
    `true_to_volume`: each side takes its likeliest voxels until they hold its volume.
    """

    local: bool = False
    true_to_volume: bool = False

    def __call__(self, data: Data) -> Data:
        grid: Grid = data["scan"].grid
        roi: Volume = data["roi_labels"]
        if "midline" not in data:
            shares = (Volume(share, roi.affine) for share in data["pred"].as_tensor().cpu().numpy())
            return {**data, "labels": Volume(likeliest(enumerate(shares, 1), grid), grid.affine)}
        if self.true_to_volume:
            return {**data, "labels": Volume(filled_classes(roi, grid, data["probability"]), grid.affine)}
        labels = np.zeros(grid.shape, np.uint8, order="F")  # as NIfTI stores it
        if box := box_over(roi.array > 0, roi.grid, grid):
            labels[box] = self._thresholded(grid.part(box), data)
        return {**data, "labels": Volume(labels, grid.affine)}

    def _thresholded(self, grid: Grid, data: Data) -> np.ndarray:
        probability = data["probability"]
        if self.local:
            box = probability.grid.box_around(grid.corners_mm(), 4)
            probability = Volume(probability.array[box], probability.grid.part(box).affine)
        mask = probability.resampled(grid, 3 if self.local else 1).array > data["threshold"]
        return nearest_classes(mask, grid, data["roi_labels"])
