"""`ratings/NAME/rating.json`: the cases of a rating in the order in which they come, each under a neutral label."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ...errors import UsageError
from ...system.atomic import write_text
from ...system.locks import locked
from ..cases.names import safe_name
from ..layout import RATINGS, RESULT_FILE
from ..records import Record, structures_of
from ..reviews.stored import ScanKey, read_stored, same_scan, scan_key

FORMAT_VERSION = 1
RATING_FILE = "rating.json"
SEED = "olfbulb"
# What the masks that are no rating are called in a table of agreement.
AUTOMATIC, REVIEWED = "automatic", "reviewed"


@dataclass(frozen=True)
class Entry:
    """`label` is all that the rater learns of the case, and names its folder in the rating."""

    label: str
    case: str
    scan: ScanKey


@dataclass(frozen=True)
class Rating:
    """
    Attributes:
        sample: how many cases it takes from the head of `draw`. None for all.
        draw: the cohort's names in random order. Later ratings take it over, and add new cases at its end, so that
            a cohort that grows still gives every rater the same sample.
    """

    folder: Path
    sample: int | None = None
    draw: tuple[str, ...] = ()
    entries: tuple[Entry, ...] = ()

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def results(self) -> Path:
        return self.folder.parents[1]


def is_rating(path: Path) -> bool:
    return (path / RATING_FILE).is_file()


def ratings_in(results: Path) -> list[Rating]:
    return [read_rating(path.parent) for path in sorted((results / RATINGS).glob(f"*/{RATING_FILE}"))]


def rating_lock(results: Path) -> AbstractContextManager[Any]:
    return locked(results / RATINGS / ".lock")


def read_rating(folder: Path) -> Rating:
    def build(sample: int | None, draw: list[str], cases: list[dict[str, Any]]) -> Rating:
        entries = tuple(Entry(**each) for each in cases)
        if odd := [each.label for each in entries if not re.fullmatch(r"case-\d+", each.label)]:
            raise ValueError(f"{odd[0]!r} is not a label")
        return Rating(folder.absolute(), sample, tuple(draw), entries)

    if rating := read_stored(folder / RATING_FILE, FORMAT_VERSION, build, "restore it from a backup", UsageError):
        return rating
    raise UsageError(f"{folder / RATING_FILE}: no such file")


def open_rating(results: Path, name: str, records: Sequence[Record], sample: int | None = None) -> Rating:
    """Start a rating of the measured cases, or go on with it. It may gain cases, but never loses or renames one."""
    _check_name(results, name)
    if any(map(structures_of, records)):
        raise UsageError(f"{results}: these results are not of the bulbs, so they cannot be rated")
    measured = {record["case"]: record for record in records if record["status"] == "ok"}
    if not measured:
        raise UsageError(f"{results}: holds no measured case to rate")
    if sample is not None and not 1 <= sample <= len(measured):
        raise UsageError(f"--sample must be from 1 to {len(measured)}, the number of measured cases; got {sample}")
    with rating_lock(results):
        ratings = ratings_in(results)
        own = next((each for each in ratings if each.name.casefold() == name.casefold()), None)
        before = own or Rating((results / RATINGS / name).absolute(), sample)
        if sample is not None and sample < len(before.entries):
            raise UsageError(f"--sample {sample}: the rating {name} has {len(before.entries)} cases, and loses none")
        draw = max((each.draw for each in ratings), key=len, default=())
        draw += tuple(_shuffled(measured.keys() - set(draw), SEED))
        rating = _filled(replace(before, sample=sample or before.sample, draw=draw), measured)
        if rating != own:
            fields = {"sample": rating.sample, "cases": list(map(asdict, rating.entries)), "draw": rating.draw}
            write_text(rating.folder / RATING_FILE, json.dumps({"format_version": FORMAT_VERSION, **fields}, indent=1))
    return rating


def record_for(entry: Entry, records: Mapping[str, Record]) -> Record | None:
    """The result of the scan that was rated, whatever its case is called now."""
    if (named := records.get(entry.case)) and same_scan(entry.scan, scan_key(named)):
        return named
    return next((record for record in records.values() if same_scan(entry.scan, scan_key(record))), None)


def _filled(rating: Rating, measured: Mapping[str, Record]) -> Rating:
    """The order is each rater's own, so that raters cannot talk about a case by its label."""
    taken = {record["case"] for entry in rating.entries if (record := record_for(entry, measured))}
    free = [name for name in rating.draw if name in measured and name not in taken]
    names = _shuffled(free[: rating.sample and rating.sample - len(rating.entries)], f"{SEED}/{rating.name}")
    numbered = enumerate(names, len(rating.entries) + 1)
    added = (Entry(f"case-{number:03d}", name, scan_key(measured[name])) for number, name in numbered)
    return replace(rating, entries=(*rating.entries, *added))


def _shuffled(names: Iterable[str], seed: str) -> list[str]:
    """By hashes, since a library's random numbers may change with its version."""
    return sorted(names, key=lambda name: hashlib.sha256(json.dumps([seed, name]).encode()).digest())


def _check_name(results: Path, name: str) -> None:
    if name != safe_name(name) or name.casefold() in (AUTOMATIC, REVIEWED):
        raise UsageError(f"--rating {name!r} cannot name a rating; give a plain name, such as the rater's initials")
    if (results / RATINGS / RESULT_FILE).exists():
        raise UsageError(f"{results / RATINGS}: is a case's folder, where the ratings must go; rename it")
