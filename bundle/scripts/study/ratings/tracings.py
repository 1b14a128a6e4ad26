"""One case of a rating: `labels.nii.gz` on the scan's own grid, `tracing.json` and `history.json`."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...sides import LEFT, RIGHT
from ...system.atomic import replacing, write_text
from ...writing.nifti import nifti, save_compressed
from ..layout import LABELS_FILE
from ..reviews.edits import Conflict
from ..reviews.history import Marks, State, earlier_state, now, remember
from ..reviews.masks import read_volume
from ..reviews.stored import DECISIONS, ReviewError, file_sha256, read_stored, with_words_checked
from .rating import Entry, Rating, rating_lock

FORMAT_VERSION = 1
TRACING_FILE = "tracing.json"
DONE, UNRATABLE = DECISIONS[1:]


@dataclass(frozen=True)
class Tracing:
    """
    Attributes:
        decision: `accept` once the rater is done, `reject` if they cannot rate the scan. A mask that has been changed
            outside the page is not done.
        mask_sha256: of the mask's file as it is now.
    """

    folder: Path
    decision: str = ""
    note: str = ""
    reviewer: str = ""
    time: str = ""
    mask_sha256: str | None = None

    @property
    def mask_file(self) -> Path:
        return self.folder / LABELS_FILE

    @property
    def version(self) -> str:
        return hashlib.sha256(json.dumps([self.decision, self.note, self.mask_sha256]).encode()).hexdigest()[:16]

    def marks(self) -> Marks | None:
        """None until the rater has drawn."""
        return _read_marks(self.mask_file, self.mask_sha256) if self.mask_sha256 else None


@lru_cache(64)
def _read_marks(path: Path, sha256: str) -> Marks:
    """The hash is the cache's key, since the file is as large as the scan."""
    volume = read_volume(path)
    if np.setdiff1d(volume.array[volume.array != 0], (LEFT, RIGHT)).size:
        raise ReviewError(f"{path}: holds other values than 0, 1 (left) and 2 (right)")
    return Marks.of(volume)


def read_tracing(rating: Rating, entry: Entry) -> Tracing:
    def build(**fields: Any) -> Tracing:
        return with_words_checked(Tracing(folder, **fields))

    folder = rating.folder / entry.label
    present = file_sha256(folder / LABELS_FILE)
    tracing = read_stored(folder / TRACING_FILE, FORMAT_VERSION, build, "repair or remove it") or Tracing(folder)
    lapsed = tracing.decision == DONE and tracing.mask_sha256 != present
    return replace(tracing, mask_sha256=present, decision="" if lapsed else tracing.decision)


@dataclass
class Trace:
    """A rater's changes to one case, which `tracing_of` saves. `marks` is the mask as they leave it."""

    tracing: Tracing
    marks: Marks | None

    def draw(self, marks: Marks) -> None:
        """`marks` is the whole mask, on the scan's grid."""
        self.marks = marks
        self.decide("")

    def decide(self, decision: str) -> None:
        self.tracing = replace(self.tracing, decision=decision)

    def note(self, text: str) -> None:
        self.tracing = replace(self.tracing, note=text)

    def restore(self, number: int) -> None:
        state = earlier_state(self.tracing.folder, number)
        self.marks = state.mask or (self.marks and Marks(self.marks.grid, []))
        self.tracing = replace(self.tracing, decision=state.decision, note=state.note)


@contextmanager
def tracing_of(rating: Rating, entry: Entry, reviewer: str, version: str) -> Iterator[Trace]:
    """`version` is that of the tracing that the rater saw."""

    def state(trace: Trace) -> State:
        own = trace.tracing
        return State(own.decision, own.note, entry.scan, trace.marks, True, own.reviewer, own.time)

    with rating_lock(rating.results):
        before = read_tracing(rating, entry)
        if before.version != version:
            raise Conflict(f"{entry.label} was changed by another tab or program")
        trace = Trace(before, marks := before.marks())
        remember(before.folder, state(trace))
        yield trace
        if trace.marks and trace.marks != marks:
            labels = trace.marks.volume()
            with replacing(before.mask_file) as temporary:
                save_compressed(nifti(labels.array, labels.affine), temporary)
        trace.tracing = replace(trace.tracing, reviewer=reviewer, time=now(), mask_sha256=file_sha256(before.mask_file))
        remember(before.folder, state(trace))
        fields = {key: value for key, value in vars(trace.tracing).items() if key != "folder"}
        write_text(before.folder / TRACING_FILE, json.dumps({"format_version": FORMAT_VERSION, **fields}, indent=2))
