"""`agreement.json`: the agreement that `evaluate` last measured, which `methods.md` states while it still holds."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...errors import OlfbulbError
from ...system.atomic import write_text
from ..layout import AGREEMENT_FILE
from ..reviews.outcome import Outcome
from .rating import AUTOMATIC, REVIEWED, ratings_in, record_for
from .tracings import DONE, read_tracing

FORMAT_VERSION = 1
EVERYONE = "all ratings"
MARKDOWN = str.maketrans({"\n": " ", "\r": " "} | {mark: f"\\{mark}" for mark in "\\`*_[]<>&"})
TITLES = {AUTOMATIC: "the automatic masks", REVIEWED: "the reviewed masks, which began as the automatic ones"}

Row = dict[str, Any]


def basis(folder: Path, outcomes: Sequence[Outcome]) -> str | None:
    """Changes with any mask that agreement is measured on. None while no rater has finished a case."""
    by_name = {outcome.name: outcome for outcome in outcomes}
    records, masks = {name: outcome.record for name, outcome in by_name.items()}, []
    for rating in ratings_in(folder):
        for entry in rating.entries:
            if (tracing := read_tracing(rating, entry)).decision == DONE:
                record = record_for(entry, records)
                own = by_name[record["case"]] if record else None
                others = own and [own.record.get("measures"), own.approval, own.approval and own.mask_sha256]
                masks.append([rating.name, entry.label, tracing.mask_sha256, others])
    return hashlib.sha256(json.dumps(masks).encode()).hexdigest() if masks else None


def write_agreement(folder: Path, measured_on: str | None, rows: Sequence[Row]) -> None:
    """`measured_on` is the `basis`, and `rows` are those of `rater_agreement.csv` for the total."""
    fields = {"format_version": FORMAT_VERSION, "basis": measured_on, "totals": rows}
    write_text(folder / AGREEMENT_FILE, json.dumps(fields, indent=1, allow_nan=False) + "\n")


def agreement_sentences(folder: Path, outcomes: Sequence[Outcome]) -> list[str]:
    """In Markdown. Figures that the masks have outdated are never stated."""
    try:
        if (present := basis(folder, outcomes)) is None:
            return []
        stored = json.loads((folder / AGREEMENT_FILE).read_bytes())
        if (stored["format_version"], stored["basis"]) == (FORMAT_VERSION, present):
            return list(_sentences(stored["totals"]))
    except (OlfbulbError, OSError, ValueError, KeyError, TypeError):  # `evaluate` names a damaged rating
        pass
    return ["(There are blinded ratings. Run `olfbulb evaluate` on this folder to state their agreement here.)"]


def _sentences(rows: Sequence[Row]) -> Iterator[str]:
    yield (
        "For agreement, the bulbs were traced from scratch on the scans' own voxels, in random order, and blinded to "
        "the cases' names, the automatic masks and other ratings. We give Dice as mean (SD), and for the total volume "
        "the intraclass correlation (ICC; two-way, absolute agreement, single measures) and the Bland–Altman bias "
        "(first minus second) with its 95% limits of agreement."
    )
    for row in rows:
        figures = []
        if row["dice"] is not None:
            figures.append(f"Dice {row['dice']:.2f}" + ("" if row["dice_sd"] is None else f" ({row['dice_sd']:.2f})"))
        if row["icc"] is not None:
            interval = "" if row["icc_low"] is None else f" (95% CI {row['icc_low']:.2f} to {row['icc_high']:.2f})"
            figures.append(f"ICC {row['icc']:.2f}{interval}")
        if row["lower_limit_mm3"] is not None:
            limits = f"{row['lower_limit_mm3']:.1f} to {row['upper_limit_mm3']:.1f}"
            figures.append(f"bias {row['bias_mm3']:.1f} mm³ (limits {limits})")
        who = EVERYONE if not row["second"] else f"{_title(row['first'])} and {_title(row['second'])}"
        if figures:
            yield f"Between {who}, on {row['n']} scan{'s' * (row['n'] != 1)}: {', '.join(figures)}."


def _title(name: str) -> str:
    return TITLES.get(name) or f'rating "{name.translate(MARKDOWN)}"'
