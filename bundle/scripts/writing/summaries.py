"""The files that cover all cases of an output folder."""

from collections.abc import Sequence
from pathlib import Path

from .bids import write_derivative
from .published_table import PUBLISHED_TABLE, write_published_table
from .report import write_report
from .result import Record, structures_of
from .tables import write_volumes


def write_summaries(folder: Path, records: Sequence[Record], published_table: bool = False) -> None:
    write_volumes(folder, records)
    report = write_report(folder, records)
    if not any(map(structures_of, records)):  # these two describe bulbs
        if published_table or (folder / PUBLISHED_TABLE).exists():
            write_published_table(folder, records)
        if any(record["input"].get("bids_root") for record in records):
            write_derivative(folder, records)
    print(f"Volumes: {folder / 'volumes.csv'}\nReport: {report}")
