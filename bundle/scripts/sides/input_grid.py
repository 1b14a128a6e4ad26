"""Labels on the input's own grid."""

import numpy as np
from monai.transforms import Transform
from scipy.spatial import KDTree

from ..data import Data
from ..geometry import Grid, Volume, bounding_box
from ..labels import likeliest


class InputGridLabelsd(Transform):
    """Thresholds the interpolated probability. Resampled labels were the worst option in the paper."""

    def __call__(self, data: Data) -> Data:
        grid: Grid = data["scan"].grid
        roi: Volume = data["roi_labels"]
        if "midline" not in data:
            shares = (Volume(share, roi.affine) for share in data["pred"].as_tensor().cpu().numpy())
            return {**data, "labels": Volume(likeliest(enumerate(shares, 1), grid), grid.affine)}
        labels = np.zeros(grid.shape, np.uint8)
        if roi.array.any():
            box = grid.box_around(roi.grid.part(bounding_box(roi.array > 0, 1)).corners_mm())
            part = grid.part(box)
            if all(part.shape):
                voxels = np.argwhere(data["probability"].resampled(part).array > data["threshold"])
                labelled = np.argwhere(roi.array)
                nearest = KDTree(roi.grid.to_mm(labelled)).query(part.to_mm(voxels))[1]
                labels[box][tuple(voxels.T)] = roi.array[tuple(labelled[nearest].T)]
        return {**data, "labels": Volume(labels, grid.affine)}
