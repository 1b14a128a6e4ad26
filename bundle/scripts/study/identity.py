"""Which scan and which mask a result is about, in terms that outlast their files.

A review names a scan by a key, and a mask by a hash. The `identity` in `result.json` holds the fingerprints of all that
the folder has held, each with the key that it got first. The same voxels in new bytes get that key again, so no run
has to change a review.
"""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..conform.intensity import scale_intensity, scale_roughly
from ..conform.orientation import to_las
from ..conform.resample import smoothly
from ..errors import CaseError
from ..geometry import Grid, Volume
from ..reading import Scan, read_scan
from .case_files import is_changed, mask_fingerprint, spellings
from .fingerprints import Fingerprint, grid_of, las_grid, of_scan, same, same_grid
from .layout import LABELS_FILE, ROI_FILE, ROI_LABELS_FILE
from .records import Record, step_setting

ScanKey = dict[str, str | None]

# A crop that is cut again from the same scan differs by less than this share of its brightest tissue.
SAME_CROP = 0.01


def scan_key(record: Record) -> ScanKey:
    """Which voxels a result is about, and where they lie. Another series or form of the same input is another scan."""
    return record.get("identity", {}).get("same_as") or _own_key(record)


def same_scan(earlier: ScanKey | None, now: ScanKey) -> bool:
    """A case that failed early knows no series or form, so these count only where both are known."""
    if not earlier or earlier.get("sha256") != now["sha256"]:
        return False
    return all(earlier.get(key) == now[key] for key in ("series", "form") if earlier.get(key) and now[key])


def automatic_sha256(folder: Path, record: Record) -> str | None:
    """The same for the same voxels. For a result of 0.2 it is the hash of the file as it was written."""
    if record["status"] != "ok":
        return None
    if (key := record.get("identity", {}).get("mask_key")) and not is_changed(folder, record, ROI_LABELS_FILE):
        return key
    size, first = record.get("files", {}).get(ROI_LABELS_FILE), None
    for content in spellings(folder / ROI_LABELS_FILE):
        first = first or content
        if len(content) == size:
            return hashlib.sha256(content).hexdigest()
    return hashlib.sha256(first).hexdigest() if first else None


def fingerprint_in(record: Record | None) -> Fingerprint | None:
    """None if the scan could not be read, and before release 0.3."""
    return (record or {}).get("identity", {}).get("scan")


def reading_of(scan: Scan, sha256: str | None, form: str | None) -> Record:
    """A scan's part of an `identity`. `read_as` is all that a result depends on beside the fingerprint."""
    info, series = scan.info, scan.info.series or {}
    return {
        "scan": of_scan(scan.volume),
        "scan_key": _key(sha256, series, form, info.flags),
        "read_as": {
            "axes": "".join(map(str, nib.aff2axcodes(info.grid.affine))),
            "series": [series.get(key) for key in ("uid", "rank", "candidates")],
            "flags": sorted(info.flags),
            "contrast": info.stated_contrast,
            "slice_thickness_mm": info.slice_thickness_mm,
        },
    }


def recognised(folder: Path, earlier: Record, scan: Scan, reading: Record) -> Record:
    """`reading`, with the key under which the folder knows these voxels, if it does."""
    if fingerprint_in(earlier) is None and has_crop_of(folder, earlier, scan):
        return {**reading, "scan_key": scan_key(earlier)}
    return {**reading, "scan_key": _known_key(_known(folder, earlier), reading["scan"]) or reading["scan_key"]}


def identity_after(folder: Path, earlier: Record | None, record: Record, new_files: Path) -> Record:
    """The identity of `record`, which replaces `earlier`. Its mask is in `new_files`."""
    known = _known(folder, earlier) if earlier else []
    identity = {
        key: value for key, value in record.get("identity", {}).items() if key in ("scan", "scan_key", "read_as")
    }
    if scan := identity.get("scan"):
        identity["scan_key"] = _known_key(known, scan) or identity["scan_key"]
        if identity["scan_key"] != _own_key(record):
            identity["same_as"] = identity["scan_key"]
    if mask := mask_fingerprint(new_files) if record["status"] == "ok" else None:
        own_key = hashlib.sha256(json.dumps([mask["sha256"], (np.round(mask["affine"], 2) + 0).tolist()]).encode())
        identity |= {"mask": mask, "mask_key": _known_key(known, mask) or own_key.hexdigest()}
    return {**identity, "earlier": [each for each in known if not any(same(each[0], now) for now in (scan, mask))]}


def is_of(folder: Path, record: Record, scan: Scan, fingerprint: Fingerprint) -> bool:
    """Whether the result was made from this scan."""
    return same(own, fingerprint) if (own := fingerprint_in(record)) else has_crop_of(folder, record, scan)


def scan_grid_of(folder: Path, record: Record) -> Grid | None:
    """In LAS order. Only a header is read."""
    if fingerprint := fingerprint_in(record):
        return grid_of(fingerprint)
    return next(iter(header_grids(folder / LABELS_FILE)), None)


def header_grids(path: Path) -> list[Grid]:
    """The LAS grids that a NIfTI file's header states. Empty where only reading the scan can tell."""
    with suppress(Exception):  # the reader will name the cause
        header = nib.load(path).header
        if isinstance(header, nib.Nifti1Header) and header.get_xyzt_units()[0] in ("mm", "unknown"):
            forms = (header.get_sform(coded=True), header.get_qform(coded=True))
            return [las_grid(Grid(header.get_data_shape()[:3], affine)) for affine, code in forms if code]
    return []


def has_crop_of(folder: Path, record: Record, scan: Scan) -> bool:
    """A result from before release 0.3 has no fingerprint. Its scan has its grid, and gives its crop again."""
    las, grid = to_las(scan.volume), scan_grid_of(folder, record)
    if grid and not same_grid(grid, las.grid):
        return False
    local = step_setting(record, "CropRegiond", "local")
    try:
        crop = read_scan(folder / ROI_FILE)
        scaled = Volume((scale_roughly if local else scale_intensity)(las.array), las.affine)
    except CaseError:
        return False
    then, now = (
        crop.array / 255,
        (smoothly(scaled, crop.info.grid) if local else scaled.resampled(crop.info.grid)).array,
    )
    # Rounding decides whether the scan's outermost voxels are in a crop.
    both = (then > 0) & (now != 0)
    return both.sum() > 0.7 * np.count_nonzero(then) and np.abs(then - now.clip(0))[both].max() < SAME_CROP


def _known(folder: Path, record: Record) -> list[list[Any]]:
    """Each fingerprint with its key."""
    identity = record.get("identity", {})
    known = [[identity[kind], identity[f"{kind}_key"]] for kind in ("scan", "mask") if kind in identity]
    if "identity" not in record and record["status"] == "ok" and (mask := mask_fingerprint(folder)):
        known.append([mask, automatic_sha256(folder, record)])
    return [*known, *identity.get("earlier", ())]


def _known_key(known: list[list[Any]], fingerprint: Fingerprint) -> Any:
    return next((key for each, key in known if same(each, fingerprint)), None)


def _own_key(record: Record) -> ScanKey:
    series, form = record.get("scan", {}).get("series"), step_setting(record, "LoadImageScand", "form")
    return _key(record["input"]["sha256"], series or {}, form, record.get("flags", ()))


def _key(sha256: str | None, series: Record, form: str | None, flags: Any) -> ScanKey:
    return {
        "sha256": sha256,
        "series": series.get("uid"),
        "form": (form or "sform") if "header_conflict" in flags else None,
    }
