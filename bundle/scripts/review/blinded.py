"""The calls of a blinded rating. A reply holds the scan's voxels and the rater's own work, and nothing else."""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from starlette.applications import Starlette

from ..conform.orientation import to_las
from ..errors import OlfbulbError
from ..geometry import Grid, Volume
from ..sides import LEFT, RIGHT
from ..study.ratings.rating import Entry, Rating, record_for
from ..study.ratings.tracings import DONE, Tracing, read_tracing, tracing_of
from ..study.records import Record
from ..study.reviews.edits import Conflict
from ..study.reviews.history import Marks
from ..study.reviews.masks import described, grid_fields, grid_from
from ..study.reviews.scans import scan_of
from ..study.reviews.stored import ReviewError
from .canvas import MARGIN_MM, REACH_MM, Payload, box_about, cut, image_fields
from .messages import CaseWanted, Change, Refused
from .past import listed_states, undo_steps
from .web import Call, application

# The view starts up to this far from the region's centre, which would point at the automatic mask.
JITTER_MM = 3.0

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Frame:
    """A scan's grid as it is stored, in LAS order, and as the page knows it: without its place in the scanner."""

    stored: Grid
    las: Grid

    @property
    def neutral(self) -> Grid:
        return Grid(self.las.shape, np.diag([*(self.las.spacing_mm * [-1, 1, 1]), 1]))

    def from_page(self, marks: Marks) -> Marks:
        own = marks.on(self.neutral)
        if own is None or (stored := replace(own, grid=grid_fields(self.las)).on(self.stored)) is None:
            raise Refused("the drawing does not lie on this scan's voxels")
        return stored


@dataclass
class RatingApp:
    rating: Rating
    records: Sequence[Record]
    reviewer: str

    def __post_init__(self) -> None:
        self._entries = {entry.label: entry for entry in self.rating.entries}
        self._by_name = {record["case"]: record for record in self.records}
        self._frames: dict[str, Frame] = {}

    def asgi(self) -> Starlette:
        calls: dict[str, Call] = {
            "cases": (None, self.cases),
            "state": (CaseWanted, self.state),
            "case": (CaseWanted, self.case),
            "history": (CaseWanted, self.history),
            "save": (Change, self.save),
        }
        return application({name: (message, _discreet(answer)) for name, (message, answer) in calls.items()})

    def cases(self, _: None) -> Payload:
        return {
            "folder": hashlib.sha256(os.fsencode(self.rating.folder)).hexdigest()[:16],
            "rating": self.rating.name,
            "cases": list(map(self._row, self.rating.entries)),
        }

    def state(self, wanted: CaseWanted) -> Payload:
        entry = self._entry(wanted.case)
        return self._state(entry, read_tracing(self.rating, entry))

    def case(self, wanted: CaseWanted) -> Payload:
        entry = self._entry(wanted.case)
        scan, tracing = self._scan(entry), read_tracing(self.rating, entry)
        marks = tracing.marks() or Marks(grid_fields(scan.grid), [])
        seed = hashlib.sha256(f"{self.rating.name}/{entry.scan['sha256']}".encode()).digest()
        jitter_mm = (np.array(list(seed[:3])) / 127.5 - 1) * JITTER_MM
        focus_mm = np.array(self._record(entry)["centre_mm"]) + jitter_mm
        farthest_mm = np.linalg.norm(marks.points_mm() - focus_mm, axis=1).max(initial=0)
        box = box_about(scan.grid, focus_mm, max(REACH_MM, farthest_mm + MARGIN_MM))
        image = cut(scan, box)
        if (shown := marks.on(image.grid)) is None:
            raise ReviewError(f"{tracing.mask_file}: does not lie on the scan's voxels")
        fields, (indices, values) = image_fields(image, focus_mm), shown.sparse()
        canvas = {
            **{key: fields[key] for key in ("image", "window", "focus_voxel")},
            "grid": grid_fields(self._frames[entry.label].neutral.part(box)),
            "labels": {"indices": indices.tolist(), "values": values.tolist()},
            "earlier": undo_steps(tracing.folder, image.grid),
            "scan": {},
            "editable": True,
            "of_bulbs": True,
        }
        return {"state": self._state(entry, tracing), "canvas": canvas, "missing": ""}

    def history(self, wanted: CaseWanted) -> Payload:
        return {"states": listed_states(self.rating.folder / self._entry(wanted.case).label, volumes=False)}

    def save(self, change: Change) -> Payload:
        entry = self._entry(change.case)
        with tracing_of(self.rating, entry, self.reviewer, change.version) as trace:
            change.check_unlocked(trace.tracing.decision)
            if change.restore is not None:
                trace.restore(change.restore)
            if mask := change.mask:
                trace.draw(self._frame(entry).from_page(Marks.at(mask.grid.grid(), mask.indices, mask.values)))
            if change.decision == DONE:
                if trace.marks is None:
                    trace.draw(Marks(grid_fields(self._frame(entry).stored), []))
                if problem := self._sides(entry, trace.marks)["problem"]:
                    raise Refused(problem)
            if change.decision is not None:
                trace.decide(change.decision)
            if change.note is not None:
                trace.note(change.note)
        return _words(entry, trace.tracing) | self._sides(entry, trace.marks)

    def _entry(self, label: str) -> Entry:
        if label not in self._entries:
            raise Refused("this rating has no such case")
        return self._entries[label]

    def _record(self, entry: Entry) -> Record:
        record = record_for(entry, self._by_name)
        if record is None or record["centre_mm"] is None:
            raise ReviewError(f"{entry.case}: the results no longer hold the region of the scan that it had")
        return record

    def _scan(self, entry: Entry) -> Volume:
        scan = scan_of(self._record(entry))
        las = to_las(scan.volume)
        self._frames[entry.label] = Frame(scan.info.grid, las.grid)
        return las

    def _frame(self, entry: Entry) -> Frame:
        if entry.label not in self._frames:
            self._scan(entry)
        return self._frames[entry.label]

    def _row(self, entry: Entry) -> Payload:
        """A damaged case fails alone, when it is opened."""
        try:
            tracing = read_tracing(self.rating, entry)
        except ReviewError:
            tracing = Tracing(self.rating.folder / entry.label)
        return _words(entry, tracing)

    def _state(self, entry: Entry, tracing: Tracing) -> Payload:
        return _words(entry, tracing) | self._sides(entry, tracing.marks())

    def _sides(self, entry: Entry, marks: Marks | None) -> dict[str, str]:
        """What is wrong with the rater's own mask, and what they should confirm."""
        if not (marks and marks.runs):
            return {"problem": "", "doubt": "nothing is drawn, which says that there is no bulb"}
        grid = grid_from(marks.grid)
        near = marks.on(grid.part(grid.box_around(marks.points_mm()))) or marks
        found = described(near.volume(), self._record(entry), "", entry.scan, "review")
        missing = [f"no {side} bulb is drawn" for side, own in (("left", LEFT), ("right", RIGHT)) if not marks.mm3(own)]
        return {"problem": found.problem, "doubt": "; ".join(filter(None, [found.doubt, *missing]))}


def _words(entry: Entry, tracing: Tracing) -> Payload:
    return {"case": entry.label, "decision": tracing.decision, "note": tracing.note, "version": tracing.version}


def _discreet(answer: Callable[[Any], Payload]) -> Callable[[Any], Payload]:
    """An error may name a case or its file, so it goes only to the terminal."""

    def answered(message: Any) -> Payload:
        try:
            return answer(message)
        except (Conflict, Refused):
            raise
        except (OlfbulbError, OSError) as error:
            logger.warning("%s: %s", getattr(message, "case", "the rating"), error)
            kind = OSError if isinstance(error, OSError) else ReviewError
            raise kind("one of its files cannot be read or written; the server's terminal says which") from None

    return answered
