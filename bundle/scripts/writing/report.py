"""`report.html`: one file with its data, style and script inside. Pictures load from the case folders."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from string import Template

from ..atomic import write_text
from .result import Record, structures_of
from .tables import table_row

PAGE = Path(__file__).with_name("page")


def write_report(output_dir: Path, records: Sequence[Record]) -> Path:
    rows = [{**table_row(record), "reasons": record["flag_reasons"], "key": _review_key(record)} for record in records]
    # With every "<" escaped, no name can close the script element that holds it.
    data = json.dumps(rows, separators=(",", ":")).replace("<", "\\u003c")
    parts = {kind: (PAGE / f"report.{kind}").read_text("utf-8") for kind in ("html", "css", "js")}
    of_bulbs = not any(map(structures_of, records))
    parts |= {
        "title": "Olfactory bulb review" if of_bulbs else "Segmentation review",
        "hidden": "hidden" * (not of_bulbs),
    }
    write_text(output_dir / "report.html", Template(parts["html"]).substitute(parts, data=data))
    return output_dir / "report.html"


def _review_key(record: Record) -> str:
    """A reviewer's decision holds for one result, and lapses when the case is segmented differently."""
    made_from = [record[key] for key in ("case", "weights", "settings", "status", "total_mm3")]
    return hashlib.sha256(json.dumps([made_from, record["input"]["sha256"]], sort_keys=True).encode()).hexdigest()[:16]
