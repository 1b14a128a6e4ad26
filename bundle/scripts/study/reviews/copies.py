"""A reviewed case's scan and mask as files, for training and evaluation."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

from ...errors import UsageError
from ..cases.case import Case
from ..layout import CORRECTION_FILE, LABELS_FILE, PREPARED, ROI_LABELS_FILE
from ..records import step_setting
from .masks import read_correction, save_volume
from .outcome import Outcome
from .scans import case_of, scan_of
from .stored import ReviewError, scan_key


def counting_mask(outcome: Outcome) -> Path:
    """The mask that a reviewer stands behind, or else the automatic one."""
    return mask_of(outcome) if outcome.approval else outcome.folder / LABELS_FILE


def mask_of(outcome: Outcome) -> Path:
    """The mask on the grid on which it was seen and measured. Going through the scan's grid would blur it."""
    if outcome.correction is None:
        return outcome.folder / ROI_LABELS_FILE
    if outcome.correction.drawn_in == "review":
        return outcome.folder / CORRECTION_FILE
    # Another program may have trimmed the empty border, which interpolation needs.
    path = _prepared(outcome, f"labels-{outcome.correction.sha256[:12]}")
    if not path.is_file():
        save_volume(path, read_correction(outcome.folder, outcome.record, outcome.correction.grid))
    return path


def scan_for_training(outcome: Outcome) -> Case:
    """Training takes no --series or --form, so where one could matter it gets a copy of what the run read."""
    record = outcome.record
    try:
        case, key = case_of(record), scan_key(record)
        if not (record.get("scan", {}).get("series") or step_setting(record, "LoadImageScand", "form")):
            return case
        path = _prepared(outcome, f"scan-{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:12]}")
        if not path.is_file():
            save_volume(path, scan_of(record).volume)
    except ReviewError as error:
        raise UsageError(f"{outcome.name} cannot be used: {error}") from None
    return replace(Case(case.name, path), centre=case.centre)


def _prepared(outcome: Outcome, name: str) -> Path:
    return outcome.folder.parent / PREPARED / outcome.name / f"{name}.nii.gz"
