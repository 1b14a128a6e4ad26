"""How thick a scan's slices are, by direction."""

import numpy as np
from nibabel.orientations import io_orientation

from ..reading.scan import ScanInfo

# The slices that are stacked along the x, y and z axis.
DIRECTIONS = ("sagittal", "coronal", "axial")


def thickness_mm(scan: ScanInfo) -> dict[str, float]:
    """The spacing, or the thickness in the metadata where slices overlap or were interpolated."""
    spacing_mm, stated_mm = scan.grid.spacing_mm, scan.slice_thickness_mm or 0.0
    directions = [DIRECTIONS[int(axis)] for axis in io_orientation(scan.grid.affine)[:, 0]]
    thickness = dict(zip(directions, spacing_mm.tolist(), strict=True))
    if scan.series:
        stacked = directions[2]
    elif spacing_mm.max() > 1.15 * np.median(spacing_mm):
        stacked = directions[spacing_mm.argmax()]
    else:
        # A resampled file no longer says how it was sliced. Its blur is checked later, direction by direction.
        stacked = "coronal"
    return {**thickness, stacked: max(thickness[stacked], stated_mm)}
