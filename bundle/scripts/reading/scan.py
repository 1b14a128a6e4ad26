"""What every reader returns, and the checks that they share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..errors import CaseError
from ..geometry import Grid

# A head at 0.3 mm has about 400 million voxels; the usual scan has 23 million.
MOST_VOXELS = 2**30
SPACING_LIMITS_MM = (0.05, 10.0)
LONGEST_SIDE_MM = 1000.0
# The working grid is a box around the scan, so a thin oblique scan can ask for more than it holds.
LARGEST_BOX_LITRES = 300.0
FEWEST_SLICES = 3
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
MM_PER_UNIT = {"mm": 1.0, "m": 1e3, "meter": 1e3, "cm": 10.0, "um": 1e-3, "µm": 1e-3, "micron": 1e-3, "microns": 1e-3}

FORMATS = {".nii": "nifti", ".nii.gz": "nifti", ".mgz": "mgh", ".mgh": "mgh", ".nrrd": "nrrd", ".nhdr": "nrrd"}


def image_suffix(path: Path) -> str | None:
    return next((suffix for suffix in FORMATS if path.name.lower().endswith(suffix)), None)


def stem(path: Path) -> str:
    """The file's name without its extensions. Other dots stay, as in `sub-01_0.8mm`."""
    suffix = image_suffix(path) or (".dcm" if path.suffix.lower() == ".dcm" else "")
    return path.name[: len(path.name) - len(suffix)]


@dataclass(frozen=True, eq=False)
class ScanInfo:
    """
    Attributes:
        header: a NIfTI input's own, for writing labels on it.
        series: describes a chosen DICOM series.
        stated_contrast: T2w, T1w, T1w+contrast, FLAIR, PD, T2* or other. None where the metadata leave it in doubt.
        slice_thickness_mm: as acquired, where the metadata state it. The grid may be finer.
    """

    grid: Grid
    header: nib.Nifti1Header | None = None
    series: dict[str, Any] | None = None
    flags: dict[str, str] = field(default_factory=dict)
    stated_contrast: str | None = None
    slice_thickness_mm: float | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    array: np.ndarray
    info: ScanInfo


def spatial_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """The three spatial sizes. Call this before reading any voxel."""
    sizes = tuple(int(n) for n in shape)
    text = " × ".join(map(str, sizes))
    if math.prod(sizes) > MOST_VOXELS:
        raise CaseError(f"its header declares {text} voxels, past the limit of {MOST_VOXELS:,}")
    if len(sizes) < 3 or min(sizes[:3]) < FEWEST_SLICES or min(sizes) < 1:
        raise CaseError(f"it is not a 3D scan: its shape is {text}")
    if (frames := math.prod(sizes[3:])) > 1:
        raise CaseError(f"it holds {frames} frames ({text}); save the T2w frame as a 3D file")
    return sizes[:3]


def checked_grid(shape: tuple[int, ...], affine_mm: np.ndarray) -> Grid:
    """The grid, in NIfTI's single precision so that every format gives the same crop."""
    if not np.isfinite(affine_mm).all():
        raise CaseError("its orientation matrix holds values that are not finite")
    grid = Grid(shape, affine_mm.astype(np.float32).astype(np.float64))
    spacing = " × ".join(f"{s:g}" for s in grid.spacing_mm)
    if not all(SPACING_LIMITS_MM[0] <= s <= SPACING_LIMITS_MM[1] for s in grid.spacing_mm):
        raise CaseError(f"its voxels measure {spacing} mm, which is not a head scan's size; check the header's units")
    if grid.voxel_mm3 < 0.3 * grid.spacing_mm.prod():
        raise CaseError("its orientation matrix is degenerate: two axes are nearly parallel")
    litres = np.ptp(grid.corners_mm(), axis=0).prod() / 1e6
    if (side := (grid.spacing_mm * shape).max()) > LONGEST_SIDE_MM or litres > LARGEST_BOX_LITRES:
        raise CaseError(
            f"its field of view ({side:.0f} mm long, {litres:.0f} litres) is past the limit of "
            f"{LONGEST_SIDE_MM:.0f} mm or {LARGEST_BOX_LITRES:.0f} litres"
        )
    return grid


def check_data_type(dtype: np.dtype) -> None:
    if dtype.kind not in "buif":
        raise CaseError(f"its voxels are {'complex' if dtype.kind == 'c' else 'colours'}; save the magnitude image")
