"""Volumes, intensities and the ensemble's uncertainty, measured in the crop."""

from typing import Any

import numpy as np
from monai.transforms import Transform
from scipy.special import entr

from ..data import Data, as_volume
from ..geometry import Volume
from ..networks.ensemble import dice
from ..sides import LEFT, RIGHT


class Measured(Transform):
    def __call__(self, data: Data) -> Data:
        image, labels = as_volume(data["image"]), data["roi_labels"].array
        members = data["pred"].as_tensor().cpu().numpy()
        # Only voxels in some member's mask count, and those are few.
        voxels = np.nonzero(members.max(0) > data["threshold"])
        probabilities, fused = members[(slice(None), *voxels)], labels[voxels]
        rightward = data["midline"].rightward_mm(image.grid.to_mm(np.transpose(voxels)))
        sides = np.where(fused > 0, fused, np.where(rightward > 0, RIGHT, LEFT))

        measures: dict[str, Any] = {}
        for name, wanted in (("left", [LEFT]), ("right", [RIGHT]), ("total", [LEFT, RIGHT])):
            own = np.isin(sides, wanted)
            measures[name] = {
                **_of_mask(np.isin(labels, wanted), image),
                **_of_members(probabilities[:, own], fused[own] > 0, data["threshold"]),
            }
        centroid_mm = measures["total"]["centroid_mm"]
        measures["centre_to_bulbs_mm"] = centroid_mm and float(np.linalg.norm(data["centre_mm"] - centroid_mm))
        return {**data, "measures": measures}


def _of_mask(mask: np.ndarray, image: Volume) -> dict[str, Any]:
    values = image.array[mask] * 255
    found = bool(values.size)
    return {
        "voxels": values.size,
        "volume_mm3": values.size * image.grid.voxel_mm3,
        "intensity_mean": float(values.mean()) if found else None,
        "intensity_min": float(values.min()) if found else None,
        "intensity_max": float(values.max()) if found else None,
        "centroid_mm": image.grid.to_mm(np.argwhere(mask).mean(0)).tolist() if found else None,
    }


def _of_members(probabilities: np.ndarray, fused: np.ndarray, threshold: float) -> dict[str, float | None]:
    """Members with an empty mask have no entropy, but do count in `cv` and `disagreement`."""
    masks = probabilities > threshold
    if not masks.any():
        return {"entropy": None, "cv": None, "disagreement": None}
    sizes = masks.sum(1)
    return {
        "entropy": float(np.mean([entr(p[m]).mean() for p, m in zip(probabilities, masks, strict=True) if m.any()])),
        "cv": float(sizes.std() / sizes.mean()),
        "disagreement": 1 - float(np.mean([dice(mask, fused) for mask in masks])),
    }
