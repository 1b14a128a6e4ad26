"""`CASE/review.json`: what a reviewer said of a case, and of which scan and mask they said it."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

from ... import moved
from ...errors import OlfbulbError
from ...system.atomic import write_text
from ...system.own_files import file_sha256  # noqa: F401  (its place in 0.2)
from ..identity import ScanKey, same_scan, scan_key  # noqa: F401
from ..layout import REVIEW_FILE
from ..records import read_result, step_setting  # noqa: F401

FORMAT_VERSION = 1
DECISIONS = ("", "accept", "reject")

Stored = TypeVar("Stored")


class ReviewError(OlfbulbError):
    """A review or a correction cannot be read or changed."""


@dataclass(frozen=True)
class Correction:
    """What was found in `corrected_labels.nii.gz` when it was first seen.

    Attributes:
        scan: the scan that it was drawn on.
        drawn_in: `review`, or `other` for another program.
        grid: the shape and affine on which it was accepted, since a later run may choose another crop, and the
            `voxels_sha256` of the labels on that grid.
        problem: why it cannot be used.
        doubt: why it is used only once a reviewer has accepted it.
    """

    sha256: str
    scan: ScanKey
    drawn_in: str = "other"
    grid: dict[str, Any] | None = None
    left_mm3: float | None = None
    right_mm3: float | None = None
    problem: str = ""
    doubt: str = ""


@dataclass(frozen=True)
class Review:
    """`scan` and `mask_sha256` are what the decision was about. `centre` holds `centre_mm` and its own `scan`."""

    decision: str = ""
    note: str = ""
    reviewer: str = ""
    time: str = ""
    scan: ScanKey | None = None
    mask_sha256: str | None = None
    centre: dict[str, Any] | None = None
    correction: Correction | None = None


def read_stored(
    path: Path, version: int, build: Callable[..., Stored], advice: str, kind: type[Exception] = ReviewError
) -> Stored | None:
    """What `build` makes of a JSON file's fields. One that cannot be read is an error, so nothing overwrites it."""
    try:
        fields = json.loads(path.read_bytes())
        if (found := fields.pop("format_version")) == version:
            return build(**fields)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise kind(f"{path}: cannot be read ({error}); {advice}") from error
    raise kind(f"{path}: has format version {found}; open it with a newer olfbulb")


def read_review(folder: Path) -> Review:
    """An empty review if there is none."""

    def build(correction: dict[str, Any] | None = None, **fields: Any) -> Review:
        return with_words_checked(Review(**fields, correction=Correction(**correction) if correction else None))

    return read_stored(folder / REVIEW_FILE, FORMAT_VERSION, build, "repair or remove it") or Review()


def with_words_checked(own: Any) -> Any:
    """A review or a tracing, which someone may have edited by hand."""
    if own.decision not in DECISIONS or not isinstance(own.note, str):
        raise ValueError(f"the decision must be accept, reject or empty, and the note text: {own.decision!r}")
    return own


def write_review(folder: Path, review: Review) -> None:
    write_text(folder / REVIEW_FILE, json.dumps({"format_version": FORMAT_VERSION, **asdict(review)}, indent=2) + "\n")


def kept_centre(folder: Path, sha256: str | None) -> tuple[float, ...] | None:
    """The centre that a reviewer chose on this input, in RAS mm."""
    with suppress(ReviewError):  # the summaries name a damaged review
        if centre := read_review(folder).centre:
            record = read_result(folder)
            first = scan_key(record)["sha256"] if record and record["input"]["sha256"] == sha256 else sha256
            if centre["scan"]["sha256"] in (sha256, first):
                return tuple(centre["centre_mm"])
    return None


moved.keep_attributes(__name__)
