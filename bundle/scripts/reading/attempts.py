"""Go through a DICOM study's series, best first, until one shows the bulbs.

Headers cannot tell a fine scan of the inner ears from one of the bulbs. Only running it can.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..data import Data
from ..errors import CaseError

MOST_ATTEMPTS = 5
# Faults of the series, never findings: asking a second series for a better answer would bias a study.
WORTH_ANOTHER = ("not_measurable", "not_t1", "not_t2", "region_cut_off")

logger = logging.getLogger(__name__)


@dataclass
class Attempt:
    """Travels in the data as `attempt`. The reader takes the series of this `rank`, and describes it in `series`."""

    rank: int = 0
    series: dict[str, Any] | None = None


def trying_each_series(run: Callable[[Data], Data], data: Data) -> Data:
    """The first sound result, or else the first result, or else the best series' error. Each names its series."""
    first = Attempt()
    outcome = _outcome(run, data, first)
    if first.series is None:  # no study, or a broken export, which the user should mend
        if isinstance(outcome, CaseError):
            raise outcome
        return outcome

    tried = [(first.series, outcome)]
    for rank in range(1, min(first.series["candidates"], MOST_ATTEMPTS)):
        if not _fault(tried[-1][1]):
            break
        logger.info("%s: %s; trying the next series", tried[-1][0]["label"], _fault(tried[-1][1]))
        outcome = _outcome(run, data, attempt := Attempt(rank))
        tried.append((attempt.series or {"label": "a further series"}, outcome))

    series, outcome = min(tried, key=lambda each: (isinstance(each[1], CaseError), bool(_fault(each[1]))))
    others = "".join(f"; also tried {own['label']}: {_fault(result)}" for own, result in tried if own is not series)
    if isinstance(outcome, CaseError):
        outcome.args = (f"{series['label']}: {outcome}{others}", *outcome.args[1:])
        raise outcome
    series["summary"] += others
    return outcome


def _outcome(run: Callable[[Data], Data], data: Data, attempt: Attempt) -> Data | CaseError:
    try:
        return run({**data, "attempt": attempt})
    except CaseError as error:
        return error


def _fault(outcome: Data | CaseError) -> str:
    if isinstance(outcome, CaseError):
        return str(outcome).split(". ")[0]
    return ", ".join(flag for flag in WORTH_ANOTHER if flag in outcome.get("flags", {}))
