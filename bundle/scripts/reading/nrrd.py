"""NRRD files, with the data attached or beside the header."""

from pathlib import Path

import nrrd
import numpy as np
from nibabel.affines import from_matvec

from ..errors import CaseError
from .nifti import NO_ORIENTATION
from .scan import MM_PER_UNIT, Scan, ScanInfo, checked_grid, spatial_shape

SIGNS_TO_RAS = {
    "right-anterior-superior": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1),
    "ras": (1, 1, 1),
    "las": (-1, 1, 1),
    "lps": (-1, -1, 1),
}


def read_nrrd(path: Path) -> Scan:
    with path.open("rb") as file:
        header = nrrd.read_header(file)
        signs = SIGNS_TO_RAS.get(str(header.get("space")).lower())
        if signs is None or "space directions" not in header:
            raise CaseError(NO_ORIENTATION)
        directions = np.asarray(header["space directions"], float)
        spatial = np.isfinite(directions).all(1)
        order = np.argsort(~spatial, kind="stable")
        shape = spatial_shape(header["sizes"][order])

        units = [unit.strip('"') or "mm" for unit in header.get("space units", ["mm"] * 3)]
        if unknown := set(units) - set(MM_PER_UNIT):
            raise CaseError(f"its space unit {unknown.pop()!r} is unknown")
        to_ras_mm = np.diag([*(sign * MM_PER_UNIT[unit] for sign, unit in zip(signs, units, strict=True)), 1])
        grid = checked_grid(shape, to_ras_mm @ from_matvec(directions[order[:3]].T, header.get("space origin")))
        array = nrrd.read_data(header, file, str(path))
    return Scan(array.transpose(order).reshape(shape).astype(np.float32), ScanInfo(grid))


def data_files(path: Path) -> list[Path]:
    """The file that holds the voxels of a detached header."""
    header = nrrd.read_header(str(path))
    name = header.get("data file") or header.get("datafile")
    return [path.parent / name] if name else []
