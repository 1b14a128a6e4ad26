"""Find the folder in which an earlier run put each case's scan, wherever that scan was then."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from ...errors import CaseError
from ...geometry import Grid
from ...reading import read_scan
from ...reading.scan import image_suffix, stem
from ...system.own_files import KEPT
from ..fingerprints import of_scan, same_grid
from ..identity import fingerprint_in, header_grids, is_of, scan_grid_of
from ..layout import ROI_FILE
from ..records import Record, contrast_of, read_result, step_setting
from .bids import data_set_key
from .case import Case


@dataclass(frozen=True, eq=False)
class Earlier:
    """A case folder. `name` is its path below the results."""

    name: str
    folder: Path
    record: Record

    @cached_property
    def path(self) -> Path:
        return Path(self.record["input"]["path"])

    @cached_property
    def places(self) -> set[str]:
        """Where its scan was, and where that is now if the scans have moved along with the results."""
        relative = self.record["input"].get("from_results")
        return {os.path.realpath(path) for path in (self.path, relative and self.folder.parent / relative) if path}

    @cached_property
    def grid(self) -> Grid | None:
        return scan_grid_of(self.folder, self.record)

    @cached_property
    def has_voxels(self) -> bool:
        return bool(fingerprint_in(self.record)) or (self.folder / ROI_FILE).is_file()

    @property
    def in_table(self) -> bool:
        return self.name == self.folder.name

    @cached_property
    def way_read(self) -> tuple[str | None, str | None, str, int]:
        """The arguments of `read_scan`."""
        form, series = (step_setting(self.record, "LoadImageScand", name) for name in ("form", "series"))
        return form, series, contrast_of(self.record), (self.record.get("scan", {}).get("series") or {}).get("rank", 0)


def earlier_in(output_dir: Path) -> list[Earlier]:
    """Those that were set aside come last. They return when their scan does."""
    folders = [*sorted(output_dir.glob("[!.]*/")), *sorted((output_dir / KEPT).glob("*/"), reverse=True)]
    records = {folder: read_result(folder) for folder in folders}
    return [
        Earlier(path.relative_to(output_dir).as_posix(), path, record) for path, record in records.items() if record
    ]


class Matches:
    """Pairs cases with earlier folders that hold the same scan. A scan is decoded only if nothing cheaper tells.

    `names` are the names that each case could have.
    """

    def __init__(self, cases: Sequence[Case], names: Sequence[Sequence[str]], earlier: Sequence[Earlier]) -> None:
        self.cases, self.found = cases, dict[int, Earlier]()
        self.free = dict.fromkeys(earlier)
        self.places = [os.path.realpath(case.path) for case in cases]
        self._in_run = set(self.places)
        self._sha256 = cache(lambda index: cases[index].sha256())
        self._roots: set[tuple[str | None, Path | None]] = set()  # from a BIDS data set's place then to that now

        by_name = {each.name.casefold(): each for each in earlier}
        by_place, by_bytes = defaultdict(list), defaultdict(list)
        for each in earlier:
            by_bytes[each.record["input"]["sha256"]].append(each)
            for place in each.places if each.in_table else ():
                by_place[place, each.record["input"]["study"]].append(each)
        self._named = [[by_name[key] for key in map(str.casefold, own) if key in by_name] for own in names]

        # Of several folders with one scan, a case gets the one with its name, and then the one with its path.
        for near in (self._named.__getitem__, lambda index: by_place[self.places[index], cases[index].study]):
            self._pair(near, self._by_bytes)
            self._pair(near, self._by_voxels)
        self._pair(lambda index: by_bytes[self._sha256(index)], self._by_bytes, anywhere=True)
        self._pair(lambda index: [each for each in self.free if each.grid], self._by_voxels, anywhere=True)

    def replaced_by(self, index: int) -> list[Earlier]:
        """The folders with a name of this case whose scan is in no case, and lay where this one's now lies."""
        return [each for each in self._named[index] if each in self.free and self._same_place(index, each)]

    def is_copy(self, index: int) -> bool:
        """Whether the scan of the case's folder is also still where it was."""
        each, given = self.found[index], self.found[index].record["input"]
        if os.path.realpath(each.path) in self._in_run or not each.path.exists():
            return False
        return bool(given["study"]) or Case("", each.path).sha256() == given["sha256"]

    def _pair(
        self,
        folders: Callable[[int], Sequence[Earlier]],
        alike: Callable[[int, list[Earlier]], Iterator[Earlier]],
        anywhere: bool = False,
    ) -> None:
        for index, case in enumerate(self.cases):
            if self.free and index not in self.found:
                free = [each for each in folders(index) if each in self.free]
                if each := next((e for e in alike(index, free) if not anywhere or self._may_take(index, e)), None):
                    self.found[index] = each
                    del self.free[each]
                    self._roots.add((each.record["input"].get("bids_root"), case.bids_root))

    def _by_bytes(self, index: int, folders: list[Earlier]) -> Iterator[Earlier]:
        case = self.cases[index]
        for each in folders:
            given = each.record["input"]
            if given["sha256"] and given["study"] == case.study:
                untouched = self.places[index] in each.places and given.get("stamp", "") == case.stamp()
                if untouched or given["sha256"] == self._sha256(index):
                    yield each

    def _by_voxels(self, index: int, folders: list[Earlier]) -> Iterator[Earlier]:
        case, ways = self.cases[index], defaultdict(list)
        folders = [each for each in folders if each.has_voxels]
        grids = header_grids(case.path) if folders and image_suffix(case.path) else []
        for each in folders:
            if not grids or not each.grid or any(same_grid(grid, each.grid) for grid in grids):
                ways[each.way_read].append(each)
        for way, alike in ways.items():
            with suppress(CaseError):
                scan = read_scan(case.source, *way)
                fingerprint = of_scan(scan.volume)
                yield from (each for each in alike if is_of(each.folder, each.record, scan, fingerprint))

    def _may_take(self, index: int, each: Earlier) -> bool:
        """Two broken files with equal bytes are two cases. So are two subjects of a data set with one scan."""
        root, now = each.record["input"].get("bids_root"), self.cases[index].bids_root
        if root and now and each.in_table and each.path.is_relative_to(root):
            there = now / each.path.relative_to(root)
            known = Path(root) == now or (root, now) in self._roots or os.path.realpath(there) in each.places
            return known and self._is_vacant(there)
        return each.has_voxels or self._is_vacant(each.path)

    def _is_vacant(self, path: Path) -> bool:
        return not os.path.lexists(path) or os.path.realpath(path) in self._in_run

    def _same_place(self, index: int, each: Earlier) -> bool:
        case, root = self.cases[index], each.record["input"].get("bids_root")
        if self.places[index] in each.places:
            return True
        if root and case.bids_root:
            alike = each.record["input"].get("data_set") in (None, data_set_key(case.bids_root))
            if (root, case.bids_root) in self._roots or (alike and not os.path.lexists(root)):
                return True
        if case.study and case.study == each.record["input"]["study"]:  # it has gained or lost a series
            return case.path.is_relative_to(each.path) or each.path.is_relative_to(case.path)
        beside = each.path.parent == case.path.parent and stem(each.path) == stem(case.path)
        return beside and not os.path.lexists(each.path)
