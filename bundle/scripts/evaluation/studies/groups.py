"""What became of each group's scans, and what else than the bulbs could tell groups or visits apart."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..covariates import Entry
from ..names import some
from ..scores import TOTAL, Row
from .changes import differences, kinds_of
from .design import levels_of
from .scans import Scan
from .visits import People, Visit

UNKNOWN = "(not given)"
MOVES = "That alone can move a volume by 15% or more."
# Groups differ in a protocol when its shares of their scans lie this far apart.
UNEVEN_SHARE = 0.1


def by_group(people: People, term: str) -> dict[str, list[Visit]]:
    """Without a term there is one group, `all`."""
    groups: dict[str, list[Visit]] = {level: [] for level in levels_of(visit.values.get(term) for visit in people)}
    for visit in people:
        groups.setdefault(str(visit.values.get(term) or UNKNOWN) if term else "all", []).append(visit)
    return groups


def firsts(visits: Sequence[Visit]) -> list[Visit]:
    """Each person's first that was measured."""
    return list({visit.subject: visit for visit in reversed(visits) if visit.measured}.values())


def counts(people: People, term: str, modelled: Sequence[Visit], unmatched: Sequence[Entry]) -> Iterator[Row]:
    """The mean and SD are those of the total, at each person's first measured visit."""
    used, groups = set(map(id, modelled)), by_group(people, term)
    absent = [str(entry.values.get(term) or UNKNOWN) if term else "all" for entry in unmatched]
    for group in dict.fromkeys([*groups, *absent]):
        visits = groups.get(group, [])
        scans = [scan for visit in visits for scan in visit.scans]
        measured = [scan.volumes for scan in scans if scan.volumes]
        totals = [visit.volume(TOTAL) for visit in firsts(visits)]
        yield {
            **{"term": term, "group": group, "people": len({visit.subject for visit in visits}), "scans": len(scans)},
            **{state: sum(scan.state == state for scan in scans) for state in ("measured", "failed", "rejected")},
            "no_bulb": sum(not volumes[TOTAL] for volumes in measured),
            "one_bulb": sum(
                bool(volumes[TOTAL]) and 0 in (volumes.get("left"), volumes.get("right")) for volumes in measured
            ),
            "in_model": sum(len(visit.measured) for visit in visits if id(visit) in used),
            "rows_without_case": absent.count(group),
            "mean_mm3": float(np.mean(totals)) if totals else None,
            "sd_mm3": float(np.std(totals, ddof=1)) if len(totals) > 1 else None,
        }


def losses(rows: Sequence[Row]) -> Iterator[str]:
    if any(row["failed"] + row["rejected"] for row in rows):
        parts = (
            f"{row['failed'] + row['rejected']} of {row['scans']} in {row['group']}" for row in rows if row["scans"]
        )
        yield (
            f"Scans that failed or were rejected are left out: {', '.join(parts)}. "
            "Small bulbs fail most, so this can hide an effect; look at them with `olfbulb review`."
        )


def uneven_people(scans: Mapping[str, Sequence[Scan]]) -> Iterator[str]:
    """For each person's measured scans."""
    uneven: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for subject, own in scans.items():
        for what, kinds in differences(own).items():
            uneven[what][subject] = kinds
    for what, subjects in uneven.items():
        subject, kinds = next(iter(subjects.items()))
        yield f"The scans of {some(subjects)} differ in {what}: {subject} has {' and '.join(kinds)}. {MOVES}"


def uneven_groups(people: People, term: str) -> Iterator[str]:
    groups = {name: [scan for visit in own for scan in visit.measured] for name, own in by_group(people, term).items()}
    groups.pop(UNKNOWN, None)
    member = {scan.case: name for name, scans in groups.items() for scan in scans}
    for what in differences(everyone := [scan for scans in groups.values() for scan in scans]):
        kinds = kinds_of(everyone, what)
        tally = {name: [sum(member[scan.case] == name for scan in own) for own in kinds.values()] for name in groups}
        shares = np.array([np.divide(own, sum(own)) for own in tally.values() if any(own)])
        if np.abs(shares[:, None] - shares).sum(2).max() / 2 > UNEVEN_SHARE:
            parts = (
                f"{name} has {some((f'{count} of {kind}' for count, kind in zip(own, kinds, strict=True) if count), 4)}"
                for name, own in tally.items()
                if any(own)
            )
            yield f"The groups of `{term}` differ in {what}: {'; '.join(parts)}. {MOVES}"
