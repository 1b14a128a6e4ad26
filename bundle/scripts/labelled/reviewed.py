"""The results of `olfbulb segment` as labelled scans: those that a reviewer accepted or corrected."""

from __future__ import annotations

import hashlib
import json
import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path

from ..cohort.case import Case
from ..errors import UsageError
from ..geometry import Volume
from ..review.masks import read_correction, save_volume
from ..review.outcome import REFUSALS, Outcome, taken_in
from ..review.scans import case_of, contrast_of, scan_of
from ..review.stored import CORRECTION_FILE, ReviewError, scan_key, step_setting
from ..writing.result import read_results

# Below the results: files that are made for training, and may be deleted afterwards.
PREPARED = ".for_training"

logger = logging.getLogger(__name__)


def outcomes_in(folder: Path) -> list[Outcome]:
    return [taken_in(folder / record["case"], record) for record in read_results(folder)]


def approved(folder: Path, outcomes: list[Outcome], contrast: str) -> list[Outcome]:
    """Raises `UsageError` if there are none, or none of this contrast."""
    wanted = []
    for outcome in outcomes:
        if outcome.approval and (refusals := REFUSALS & set(outcome.record["flags"])):
            logger.warning("%s is left out: it is flagged %s", outcome.name, ", ".join(sorted(refusals)))
        elif outcome.approval:
            wanted.append(outcome)
        elif outcome.concerns:
            logger.warning("%s is left out: %s", outcome.name, "; ".join(outcome.concerns.values()))
    if not wanted:
        raise UsageError(f"{folder}: no measured case is accepted or corrected yet; run `olfbulb review` on it first")
    fitting = [outcome for outcome in wanted if contrast_of(outcome.record) == contrast]
    if not fitting:
        theirs = contrast_of(wanted[0].record)
        hint = "starter-t1w" if theirs == "T1w" else "starter"
        raise UsageError(f"{folder}: its scans are {theirs}, but the weights are for {contrast}; try --weights {hint}")
    kinds = Counter(outcome.approval for outcome in fitting)
    counts = (kinds["accepted"], kinds["corrected"], len(outcomes) - len(fitting))
    logger.info("%s: using %d accepted and %d corrected cases, and leaving out %d others", folder, *counts)
    return fitting


def mask_of(outcome: Outcome) -> Path:
    """The mask on the grid on which it was seen and measured. Going through the scan's grid would blur it."""
    if outcome.correction is None:
        return outcome.folder / "roi_labels.nii.gz"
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
        if not (key["series"] or step_setting(record, "LoadImageScand", "form")):
            return case
        path = _prepared(outcome, f"scan-{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:12]}")
        if not path.is_file():
            scan = scan_of(record)
            save_volume(path, Volume(scan.array, scan.info.grid.affine))
    except ReviewError as error:
        raise UsageError(f"{outcome.name} cannot be used: {error}") from None
    return replace(Case(case.name, path), centre=case.centre)


def _prepared(outcome: Outcome, name: str) -> Path:
    return outcome.folder.parent / PREPARED / outcome.name / f"{name}.nii.gz"
