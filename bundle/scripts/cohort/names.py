"""Give each case a folder name that is safe, and that no other scan holds, in this run or an earlier one."""

from __future__ import annotations

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..writing.result import Record, read_result
from .case import Case

RESERVED = re.compile(
    r"(con|prn|aux|nul|com\d|lpt\d|bids|(volumes|structures)\.csv|mlflow\.db|mlruns|report\.html|obstats_table\.csv)",
    re.I,
)
LONGEST_BYTES = 180
PARENTS_TRIED = 3


def safe_name(name: str) -> str:
    """One folder name on Linux, macOS and Windows."""
    name = unicodedata.normalize("NFC", name.encode(errors="replace").decode())
    name = re.sub(r'[\x00-\x1f\x7f/\\:*?"<>|]', "_", name)
    name = name.encode()[:LONGEST_BYTES].decode(errors="ignore").strip(". ")
    return f"{name}_" if not name or RESERVED.fullmatch(name) else name


def named_uniquely(cases: list[Case], output_dir: Path | None = None) -> list[Case]:
    """Cases that share a name get the names of their parent folders in front. A finished case keeps its name."""
    present = output_dir.glob("*") if output_dir else ()
    existing = {path.name.casefold(): path for path in present if path.is_file() or any(path.glob("*"))}
    inputs = {key: record["input"] for key, path in existing.items() if (record := read_result(path))}
    options = [list(_candidates(case)) for case in cases]
    wanted = Counter(name.casefold() for names in options for name in set(names))

    chosen: dict[int, str] = {}
    taken: set[str] = set()
    for same_input in (_same_place, _moved):
        for index, case in enumerate(cases):
            for key in map(str.casefold, options[index]):
                if index not in chosen and key not in taken and key in inputs and same_input(inputs[key], case):
                    chosen[index] = existing[key].name
                    taken.add(key)
    for index, names in enumerate(options):
        if index not in chosen:
            free = [name for name in names if name.casefold() not in taken and name.casefold() not in existing]
            name = next((name for name in free if wanted[name.casefold()] == 1), None)
            while name is None or name.casefold() in taken or name.casefold() in existing:
                name = f"{name or names[-1]}_"
            chosen[index] = name
            taken.add(name.casefold())
    return [replace(case, name=chosen[index]) for index, case in enumerate(cases)]


def _candidates(case: Case) -> Iterator[str]:
    name = case.name
    yield safe_name(name)
    for parent in [part for part in case.path.parent.parts[:0:-1] if part != case.name][:PARENTS_TRIED]:
        name = f"{parent}_{name}"
        yield safe_name(name)
    yield f"{safe_name(case.name)}_{hashlib.sha256(os.fsencode(f'{case.path}{case.study}{case.name}')).hexdigest()[:8]}"


def _same_place(earlier: Record, case: Case) -> bool:
    return os.path.realpath(earlier["path"]) == os.path.realpath(case.path) and earlier["study"] == case.study


def _moved(earlier: Record, case: Case) -> bool:
    return not os.path.lexists(earlier["path"]) and earlier["sha256"] is not None and earlier["sha256"] == case.sha256()
