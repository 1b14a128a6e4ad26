"""From a result back to the scan that it was made from."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

from ...errors import CaseError, UsageError
from ...reading import read_scan
from ...reading.scan import Scan
from ..cases.case import Case
from ..cases.discover import find_cases
from ..fingerprints import of_scan, same
from ..identity import fingerprint_in
from ..records import Record, contrast_of, step_setting
from .stored import ReviewError


def case_of(record: Record) -> Case:
    """Raises `ReviewError` if the scan is gone or has changed."""
    given = record["input"]
    case = Case(record["case"], Path(given["path"]))
    if not case.path.exists():
        raise ReviewError(f"{case.path}: is gone; if it has moved, run `olfbulb segment` on it into the same folder")
    if given["sha256"] is None:
        raise ReviewError(f"{case.path}: could not be read when it was segmented")
    if given.get("study"):
        with tempfile.TemporaryDirectory() as unused:
            try:
                found = find_cases(case.path, None, unused, contrast_of(record))
            except UsageError as error:
                raise ReviewError(str(error)) from None
        case = next((each for each in found if each.study == given["study"]), case)
    if case.sha256() != given["sha256"] and not same(fingerprint_in(record), of_scan(_read(case, record).volume)):
        raise ReviewError(f"{case.path}: has changed since it was segmented; run `olfbulb segment` again")
    centre, root = record["settings"].get("centre"), given.get("bids_root")
    return replace(
        case,
        name=record["case"],
        centre=tuple(centre) if isinstance(centre, list) else centre,
        bids_root=Path(root) if root else None,
    )


def scan_of(record: Record) -> Scan:
    """The scan as the run read it: the same series, and the same one of a header's two forms."""
    return _read(case_of(record), record)


def _read(case: Case, record: Record) -> Scan:
    series = (record.get("scan", {}).get("series") or {}).get("uid") or step_setting(record, "LoadImageScand", "series")
    try:
        return read_scan(case.source, step_setting(record, "LoadImageScand", "form"), series, contrast_of(record))
    except CaseError as error:
        raise ReviewError(f"{case.path}: {error}") from None
