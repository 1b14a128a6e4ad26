"""A case's masks, automatic and corrected, and the grids that they lie on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...errors import CaseError
from ...geometry import Grid, Volume
from ...labels import SIDE_LABELS, filled_classes
from ...masks import Mask, MaskSource, SideFiles, laterality, read_mask
from ...masks.laterality import WRONG_SHARE
from ...masks.mask import placed
from ...reading import read_scan
from ...reading.scan import Scan
from ...sides import LEFT, RIGHT, SplitSidesd
from ...sides.midline import Midline
from ...system.atomic import replacing
from ...writing.nifti import nifti
from ..layout import CORRECTION_FILE, LABELS_FILE, ROI_FILE, ROI_LABELS_FILE, ROI_PROBABILITY_FILE
from ..records import Record, structures_of
from .corrections import correction_sources
from .scans import scan_of
from .stored import Correction, ReviewError, ScanKey

# A voxel counts as across the midline from this far beyond it.
BEYOND_MM = 1.0


def read_volume(path: Path) -> Volume:
    return _read(path).volume


def read_labels(path: Path) -> Volume:
    volume = read_volume(path)
    return Volume(volume.array.astype(np.uint8), volume.affine)


def read_crop(folder: Path) -> Volume | None:
    """None if the case failed before it had one."""
    return read_volume(folder / ROI_FILE) if (folder / ROI_FILE).is_file() else None


def read_automatic(folder: Path) -> Volume:
    return read_labels(folder / ROI_LABELS_FILE)


def read_probability(folder: Path) -> Volume:
    return read_volume(folder / ROI_PROBABILITY_FILE)


def labels_file(folder: Path, record: Record) -> Path | None:
    """The automatic mask on the scan's grid. A failed case has none."""
    return folder / LABELS_FILE if record["status"] == "ok" else None


def save_volume(path: Path, volume: Volume) -> None:
    with replacing(path) as temporary:
        nib.save(nifti(volume.array, volume.affine), temporary)


def grid_fields(grid: Grid) -> dict[str, Any]:
    return {"shape": list(grid.shape), "affine": grid.affine.tolist()}


def grid_from(fields: dict[str, Any]) -> Grid:
    return Grid(tuple(fields["shape"]), np.array(fields["affine"], float))


def scan_grid(folder: Path, record: Record) -> Grid:
    path = labels_file(folder, record)
    return (_read(path) if path else scan_of(record)).info.grid


def labels_on(labels: Volume, grid: Grid) -> Volume:
    return placed(labels, grid) or Volume(filled_classes(labels, grid), grid.affine)


def read_correction(folder: Path, record: Record, earlier: dict[str, Any] | None) -> Volume:
    """The corrected mask on the whole of its grid: the `earlier` one, the crop's or the scan's."""
    first, *others = correction_sources(folder) or [folder / CORRECTION_FILE]
    if structures_of(record):
        raise ReviewError(f"{first}: only masks of the bulbs can be corrected")
    labels = _read_correction(first, folder, record, earlier)
    for other in others:
        rival = _read_correction(other, folder, record, earlier)
        if not (np.array_equal(rival.affine, labels.affine) and np.array_equal(rival.array, labels.array)):
            raise ReviewError(f"{first} and {other} are different corrections; keep only one of them here")
    return labels


def described(labels: Volume, record: Record, sha256: str, scan: ScanKey, drawn_in: str) -> Correction:
    """Volumes are counted on the mask's own grid, so nothing that a reviewer drew is resampled."""
    grid = labels.grid
    left_mm, right_mm = (grid.to_mm(np.argwhere(labels.array == label)) for label in (LEFT, RIGHT))
    left_mm3, right_mm3 = (len(points) * grid.voxel_mm3 for points in (left_mm, right_mm))
    lone = laterality.lone_side(labels, SIDE_LABELS)
    midline = _midline(record, lone[1] if lone else None)
    problem = doubt = ""
    if left_mm3 and right_mm3 and (left_mm.mean(0) - right_mm.mean(0)) @ (midline.normal if midline else (1, 0, 0)) > 0:
        problem = "the sides are swapped: label 1 (left) lies to the subject's right of label 2 (right)"
    elif midline:
        for name, points_mm, sign in (("1 (left)", left_mm, 1), ("2 (right)", right_mm, -1)):
            beyond = sign * midline.rightward_mm(points_mm) > BEYOND_MM
            if beyond.size and beyond.mean() > WRONG_SHARE:
                doubt = f"the sides may be swapped: {beyond.mean():.0%} of label {name} lies across the midline"
    if lone and not (problem or doubt):
        if laterality.is_a_pair(lone[1]):
            doubt = f"label {lone[0]} seems to cover both bulbs"
        elif not midline and drawn_in != "review":  # the page's brushes are named by side
            doubt = laterality.unchecked(lone[0], "without a clear midline")
    return Correction(sha256, scan, drawn_in, grid_fields(grid), left_mm3, right_mm3, problem, doubt)


def _midline(record: Record, lone: Volume | None) -> Midline | None:
    """The run's, if it is clear. A case that failed has none, so for a lone bulb it is sought in the scan."""
    if found := record.get("midline"):
        midline = Midline(np.array(found["point_mm"]), np.array(found["normal"]), found["symmetry"])
        return midline if midline.symmetry >= SplitSidesd.least_symmetry else None
    with suppress(ReviewError, CaseError):
        return laterality.midline_near(scan_of(record), lone) if lone else None
    return None


def _read_correction(source: MaskSource, folder: Path, record: Record, earlier: dict[str, Any] | None) -> Volume:
    if isinstance(source, SideFiles) and len(source.by_side) < 2:
        raise ReviewError(f"{source}: the other side has no file; save one too, empty if there is no bulb")
    try:
        mask = read_mask(source)
    except CaseError as error:
        raise ReviewError(str(error)) from None
    for labels in _readings(mask, folder, record):
        for grid in _grids(folder, record, earlier):
            if on_grid := placed(labels, grid):
                return on_grid
    raise ReviewError(
        f"{source}: lies neither on the grid of roi.nii.gz nor on the scan's; draw it on one of those two"
    )


def _readings(mask: Mask, folder: Path, record: Record) -> Iterator[Volume]:
    """The editor may have followed another form of the scan's header than the run did."""
    if "header_conflict" not in record["flags"] and not mask.mirrored:
        yield mask.classes
    try:
        grids = scan_of(record).info.grids
    except ReviewError:  # the scan is gone, but the automatic mask has its header
        if (path := labels_file(folder, record)) is None:
            yield mask.classes
            return
        grids = _read(path).info.grids
    yield mask.drawn_on(grids)


def _grids(folder: Path, record: Record, earlier: dict[str, Any] | None) -> Iterator[Grid]:
    if earlier:
        yield grid_from(earlier)
    if crop := read_crop(folder):
        yield crop.grid
    yield scan_grid(folder, record)


def _read(path: Path) -> Scan:
    try:
        return read_scan(path)
    except CaseError as error:
        raise ReviewError(f"{path}: {error}") from None
