"""What every reader returns, and the checks that they share."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..errors import CaseError
from ..geometry import Grid, Volume
from .sequences import positive

# A head at 0.3 mm has about 400 million voxels; the usual scan has 23 million.
MOST_VOXELS = 2**30
SPACING_LIMITS_MM = (0.05, 10.0)
LONGEST_SIDE_MM = 1000.0
# The working grid is a box around the scan, so a thin oblique scan can ask for more than it holds.
LARGEST_BOX_LITRES = 300.0
FEWEST_SLICES = 3
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
MM_PER_UNIT = {"mm": 1.0, "m": 1e3, "meter": 1e3, "cm": 10.0, "um": 1e-3, "µm": 1e-3, "micron": 1e-3, "microns": 1e-3}

FORMATS = {
    **{".nii": "nifti", ".nii.gz": "nifti", ".hdr": "pair", ".hdr.gz": "pair", ".mgz": "mgh", ".mgh": "mgh"},
    **{".nrrd": "nrrd", ".nhdr": "nrrd", ".mha": "metaimage", ".mhd": "metaimage"},
}
PAIR_VOXELS = (".img", ".img.gz")
ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
# Scans that are not read, and what to do with each.
FOREIGN = {
    suffix: advice
    for suffixes, advice in {
        (".mnc", ".mnc.gz", ".mnc2"): "it is a MINC file; convert it to NIfTI with mnc2nii",
        (".par", ".rec", ".par.gz", ".rec.gz"): "it is a Philips PAR/REC export; convert it to NIfTI with dcm2niix",
        (".head", ".brik", ".brik.gz"): "it is an AFNI data set; convert it to NIfTI with 3dAFNItoNIFTI",
        (".mif", ".mif.gz", ".mih"): "it is an MRtrix image; convert it to NIfTI with mrconvert",
        (".vmr", ".v16", ".gipl", ".gipl.gz", ".fdf", ".jnii", ".bnii", "2dseq"): "convert it to NIfTI first",
        (".7z", ".rar", ".iso", ".tar.zst"): "only zip and tar archives are read; unpack it first",
        (".nii.bz2", ".nii.xz", ".nii.zst", ".mgh.gz", ".nrrd.gz", ".mha.gz"): "decompress it first",
        (".dcm.gz", ".ima.gz", ".dcm.bz2"): "its DICOM files are compressed one by one; decompress them first",
    }.items()
    for suffix in suffixes
}


def suffix_among(path: Path, suffixes: Iterable[str]) -> str | None:
    return next((suffix for suffix in suffixes if path.name.lower().endswith(suffix)), None)


def image_suffix(path: Path) -> str | None:
    """Of an image in two files, only the header has one."""
    return suffix_among(path, FORMATS)


def stem(path: Path) -> str:
    """The file's name without its extensions. Other dots stay, as in `sub-01_0.8mm`."""
    suffix = suffix_among(path, (*FORMATS, *PAIR_VOXELS, *ARCHIVES, *FOREIGN, ".dcm")) or ""
    return path.name[: len(path.name) - len(suffix)] or path.name


def sibling(path: Path, suffixes: Iterable[str]) -> Path | None:
    """The other half of a pair, in any letter case."""
    names = (stem(path) + spelling for suffix in suffixes for spelling in (suffix, suffix.upper(), suffix.title()))
    return next(filter(os.path.lexists, map(path.with_name, names)), None)


def main_file(path: Path) -> Path:
    """The header, for the voxels of a NIfTI pair. Any other path stays."""
    return (suffix_among(path, PAIR_VOXELS) and sibling(path, (".hdr", ".hdr.gz"))) or path


@dataclass(frozen=True)
class Refusal:
    """Stands in for a scan that a subject should have, so that the subject gets a failed row."""

    cause: str
    flags: dict[str, str] = field(default_factory=dict, compare=False)


@dataclass(frozen=True, eq=False)
class ScanInfo:
    """
    Attributes:
        header: a NIfTI input's own, for writing labels on it.
        series: describes a chosen DICOM series.
        stated_contrast: T2w, T1w, T1w+contrast, FLAIR, PD, T2* or other. None where the metadata leave it in doubt.
        slice_thickness_mm: as acquired, where the metadata state it. The grid may be finer.
        other_grids: where other programs put the same voxels, since a NIfTI header gives the geometry several times.
    """

    grid: Grid
    header: nib.Nifti1Header | None = None
    series: dict[str, Any] | None = None
    flags: dict[str, str] = field(default_factory=dict)
    stated_contrast: str | None = None
    slice_thickness_mm: float | None = None
    other_grids: tuple[Grid, ...] = ()

    @property
    def grids(self) -> tuple[Grid, ...]:
        return self.grid, *self.other_grids


@dataclass(frozen=True, eq=False)
class Scan:
    array: np.ndarray
    info: ScanInfo

    @property
    def volume(self) -> Volume:
        return Volume(self.array, self.info.grid.affine)


class ReadAhead:
    """Hands a scan over once, so that its voxels are freed as soon as the first step has copied them."""

    def __init__(self, scan: Scan, sha256: str | None) -> None:
        self.sha256, self.voxels, self._held = sha256, scan.array.size, [scan]

    def take(self) -> Scan:
        return self._held.pop()


# From the sizes in a header to the shape of the array. A reader calls it before it reads any voxel.
ShapeRule = Callable[[Sequence[int]], tuple[int, ...]]


def spatial_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """The three spatial sizes of a scan."""
    sizes, text = _sizes(shape, FEWEST_SLICES)
    if (frames := math.prod(sizes[3:])) > 1:
        raise CaseError(f"it holds {frames} frames ({text}); save the anatomical frame as a 3D file")
    return sizes[:3]


def layered_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """A mask's three spatial sizes, which may be trimmed to one slice, and its number of layers."""
    sizes, _ = _sizes(shape, 1)
    return *sizes[:3], math.prod(sizes[3:])


def _sizes(shape: Sequence[int], fewest_slices: int) -> tuple[tuple[int, ...], str]:
    sizes = tuple(int(n) for n in shape)
    text = " × ".join(map(str, sizes))
    if math.prod(sizes) > MOST_VOXELS:
        raise CaseError(f"its header declares {text} voxels, past the limit of {MOST_VOXELS:,}")
    if len(sizes) < 3 or min(sizes[:3]) < fewest_slices or min(sizes) < 1:
        raise CaseError(f"it is not a 3D scan: its shape is {text}")
    return sizes, text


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


def thickness_mm(stated: Any) -> float | None:
    """None for a placeholder, and for the thickness of a whole 3D slab, which some scanners give."""
    return positive(stated) if SPACING_LIMITS_MM[0] <= positive(stated) <= SPACING_LIMITS_MM[1] else None


def check_data_type(dtype: np.dtype) -> None:
    if dtype.kind not in "buif":
        raise CaseError(f"its voxels are {'complex' if dtype.kind == 'c' else 'colours'}; save the magnitude image")
