"""Agreement of blinded ratings: with each other, with the review, and with the automatic masks."""

from __future__ import annotations

import itertools
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..study.ratings.finished import Finished, finished_of
from ..study.ratings.rating import AUTOMATIC, REVIEWED, Rating, ratings_in
from ..study.ratings.statement import EVERYONE, Row, basis, write_agreement
from ..study.ratings.tracings import DONE, UNRATABLE, read_tracing
from ..study.reviews.outcome import Outcome, outcomes_in
from ..study.tables.methods import write_methods
from ..study.tables.summaries import listed_results
from ..workflow import as_path
from .agreement_masks import masks_of
from .metrics import agreement
from .plots import bland_altman, picture
from .statistics import LIMITS, icc_with_interval, limits_of_agreement

STRUCTURES = ("left", "right", "total")
PER_CASE = ("dice", "hd95_mm", "assd_mm")
TITLE = "Agreement of blinded ratings: Dice as mean (SD), ICC(A,1) with its 95% interval, and first minus second in mm³"
FEW_SCANS = 30

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RaterAgreement:
    """`cases` has a row per pair of raters, case and structure, and `summary` one per pair and structure."""

    cases: list[Row]
    summary: list[Row]
    notes: list[str]

    @property
    def tables(self) -> dict[str, list[Row]]:
        return {"rater_agreement": self.summary, "rater_cases": self.cases}

    @property
    def shown(self) -> dict[str, list[Row]]:
        return {TITLE: list(map(_readable, self.summary))}

    def plots(self) -> Iterator[tuple[str, bytes]]:
        panels = defaultdict(list)
        for (a, b, structure), rows in _grouped(self.cases).items():
            panels[a, b].append(partial(bland_altman, _volumes(rows)[:, ::-1], structure, difference=f"{a} − {b}"))
        for (a, b), own in panels.items():
            yield from picture(f"Bland–Altman plots: {a} against {b}", own)


def rater_agreement(results: Any, automatic: bool = False) -> RaterAgreement | None:
    """Measure it, and state it in the results' `methods.md`. None unless `results` holds a rating with a done case.

    With `automatic` the review is ignored, and `methods.md` stays as it is.
    """
    if results is None or not (ratings := ratings_in(folder := as_path(results))):
        return None
    records = {record["case"]: record for record in listed_results(folder)}
    outcomes = outcomes_in(folder, list(records.values()))
    measured_on = basis(folder, outcomes)
    finished = {rating.name: finished_of(rating, records) for rating in ratings}
    if not any(finished.values()):
        logger.warning("%s: no rater is done with a case yet, so there is no agreement to report", folder)
        return None
    compared = [Outcome(each.folder, each.record) for each in outcomes] if automatic else outcomes
    cases = [row for outcome in compared for row in _case_rows(outcome, finished)]
    order = [*finished, REVIEWED, AUTOMATIC]
    cases.sort(key=lambda row: (order.index(row["first"]), order.index(row["second"])))
    summary = [_summary(rows) for rows in _grouped(cases).values()]
    summary += _of_everyone(cases, [name for name, own in finished.items() if own])
    if not automatic:
        try:
            write_agreement(folder, measured_on, [row for row in summary if row["structure"] == "total"])
            write_methods(folder, outcomes)
        except OSError as error:
            logger.warning("methods.md does not state the agreement: %s", error)
    return RaterAgreement(cases, summary, list(_notes(ratings, summary)))


def _case_rows(outcome: Outcome, finished: Mapping[str, Mapping[str, Finished]]) -> Iterator[Row]:
    if not (own := {name: cases[outcome.name] for name, cases in finished.items() if outcome.name in cases}):
        return
    grid, rated = masks_of(outcome, own)
    for (first, second), structure in itertools.product(itertools.combinations(rated, 2), STRUCTURES):
        if first in own:
            scores = agreement(rated[first].mask(structure), rated[second].mask(structure), grid)
            yield {
                **{"first": first, "second": second, "case": outcome.name, "structure": structure},
                "first_mm3": round(rated[first].volumes_mm3[structure], 3),
                "second_mm3": round(rated[second].volumes_mm3[structure], 3),
                **{key: scores[key] for key in PER_CASE},
            }


def _grouped(cases: Sequence[Row]) -> dict[tuple[str, str, str], list[Row]]:
    groups = defaultdict(list)
    for row in cases:
        groups[row["first"], row["second"], row["structure"]].append(row)
    return groups


def _volumes(rows: Sequence[Row]) -> np.ndarray:
    return np.array([[row["first_mm3"], row["second_mm3"]] for row in rows])


def _summary(rows: Sequence[Row]) -> Row:
    dice = np.array([row["dice"] for row in rows])
    return {
        **{key: rows[0][key] for key in ("first", "second", "structure")},
        "n": len(rows),
        "dice": float(dice.mean()),
        "dice_sd": float(dice.std(ddof=1)) if len(dice) > 1 else None,
        **icc_with_interval(_volumes(rows)),
        **limits_of_agreement(np.subtract(*_volumes(rows).T)),
    }


def _of_everyone(cases: Sequence[Row], raters: Sequence[str]) -> Iterator[Row]:
    """Three or more raters also get one ICC, on the cases that all have done."""
    for structure in STRUCTURES if len(raters) > 2 else ():
        by_case: dict[str, dict[str, float]] = defaultdict(dict)
        for row in cases:
            if row["structure"] == structure and row["second"] in raters:
                by_case[row["case"]] |= {row["first"]: row["first_mm3"], row["second"]: row["second_mm3"]}
        if table := [[own[name] for name in raters] for own in by_case.values() if len(own) == len(raters)]:
            heading = {"first": EVERYONE, "second": "", "structure": structure, "n": len(table)}
            icc = icc_with_interval(np.array(table))
            yield {**heading, "dice": None, "dice_sd": None, **icc, **dict.fromkeys(LIMITS)}


def _notes(ratings: Sequence[Rating], summary: Sequence[Row]) -> Iterator[str]:
    for rating in ratings:
        counts = Counter(read_tracing(rating, entry).decision for entry in rating.entries)
        yield (
            f"Rating {rating.name}: of {len(rating.entries)} cases, {counts[DONE]} are done, "
            f"{counts[UNRATABLE]} could not be rated and {counts['']} are open. Only those that are done count."
        )
    if any(row["second"] == REVIEWED for row in summary):
        yield "The reviewed masks began as the automatic ones, so they are no independent rating."
    if any(row["n"] < FEW_SCANS for row in summary):
        yield f"An ICC and limits of agreement from fewer than {FEW_SCANS} scans are rough."


def _readable(row: Row) -> Row:
    def text(pattern: str, *keys: str) -> str:
        values = [row[key] for key in keys]
        return "" if None in values else pattern.format(*values)

    return {key: row[key] for key in ("first", "second", "structure", "n")} | {
        "Dice": text("{:.3f}", "dice") + text(" ({:.3f})", "dice_sd"),
        "ICC": text("{:.3f}", "icc") + text(" ({:.3f} to {:.3f})", "icc_low", "icc_high"),
        "bias": text("{:.1f}", "bias_mm3"),
        "limits": text("{:.1f} to {:.1f}", *LIMITS[1:]),
    }
