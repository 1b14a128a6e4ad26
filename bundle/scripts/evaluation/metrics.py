"""How well one mask agrees with another. Distances are in mm, on grids of any orientation.

| Masks | Overlaps and `vs` | Distances |
|---|---|---|
| Both empty | 1 | 0 |
| One empty | 0 | None |
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..geometry import Grid, bounding_box

OVERLAPS = ("dice", "vs", "jaccard", "precision", "recall")
DISTANCES = ("avd_mm", "hd95_mm", "assd_mm", "localization_mm")
METRICS = (*OVERLAPS, *DISTANCES)


def agreement(reference: np.ndarray, predicted: np.ndarray, grid: Grid) -> dict[str, float | None]:
    sizes = [np.count_nonzero(mask) for mask in (reference, predicted)]
    if not all(sizes):
        same = not any(sizes)
        return {**dict.fromkeys(OVERLAPS, float(same)), **dict.fromkeys(DISTANCES, 0.0 if same else None)}

    box = bounding_box(reference | predicted)
    masks, part = (reference[box], predicted[box]), grid.part(box)
    common, total = np.count_nonzero(masks[0] & masks[1]), sum(sizes)
    surfaces = [part.to_mm(np.argwhere(mask & ~ndimage.binary_erosion(mask))) for mask in masks]
    trees = [KDTree(surface) for surface in surfaces]
    across = [trees[1 - own].query(surfaces[own])[0] for own in (0, 1)]
    # The paper's equation 5 averages over all voxels of a mask. Those inside the other one count as 0.
    outside = [trees[1 - own].query(part.to_mm(np.argwhere(masks[own] & ~masks[1 - own])))[0] for own in (0, 1)]
    centroids = part.to_mm([np.argwhere(mask).mean(0) for mask in masks])
    return {
        "dice": 2 * common / total,
        "vs": 1 - abs(sizes[0] - sizes[1]) / total,
        "jaccard": common / (total - common),
        "precision": common / sizes[1],
        "recall": common / sizes[0],
        "avd_mm": float(max(distances.sum() / size for distances, size in zip(outside, sizes, strict=True))),
        "hd95_mm": float(max(np.percentile(distances, 95) for distances in across)),
        "assd_mm": float(np.concatenate(across).mean()),
        "localization_mm": float(np.linalg.norm(centroids[0] - centroids[1])),
    }
