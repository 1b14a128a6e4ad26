"""A table's trials, kept so that a run can be stopped and continued, and the table in Markdown."""

import json
from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path
from typing import Any

from olfbulb.system.atomic import write_text

Row = dict[str, Any]


def kept(folder: Path, name: str, trial: Callable[[], Row]) -> Row:
    path = folder / f"{name.replace(' ', '_')}.json"
    if not path.is_file():
        write_text(path, json.dumps(trial()))
    return json.loads(path.read_text())


def print_table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Each row as soon as it is there."""
    names = list(header)
    for row in chain([names, ["---"] * len(names)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
