"""What is compared: sets of label files, from folders, from labelled data, or made by weight sets."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .. import workflow
from ..cohort.evaluator import CasesFailed
from ..cohort.lists import LIST_SUFFIXES
from ..cohort.names import safe_name
from ..errors import UsageError
from ..labelled import LabelledCase, find_labelled
from ..labelled.case import matching_key
from ..labelled.discover import label_files
from ..labels import SIDE_LABELS, Labels
from ..weights import load_weights
from ..writing.result import Record, read_results, structures_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """One rater's or method's label files by case; None for a case that it failed on.

    `results` are olfbulb's own, whose volumes are those that it reports, and whose values are 1, 2, ….
    """

    name: str
    files: dict[str, Path | None]
    results: dict[str, Record] = field(default_factory=dict)

    def labels(self, given: Labels) -> Labels:
        return {name: [index] for index, name in enumerate(given, 1)} if self.results else given


@dataclass(frozen=True)
class Comparison:
    """The first source is the reference."""

    sources: Sequence[Source]
    labels: Labels
    ignore_other_labels: bool = False

    @property
    def cases(self) -> list[str]:
        return list(self.sources[0].files)


def gather(
    reference: Any,
    others: Any,
    weights: Any,
    output_dir: Any,
    labels: Labels | None = None,
    label_dir: Any = None,
    ignore_other_labels: bool = False,
    **inference: Any,
) -> Comparison:
    """`weights` are run on the reference's scans, with the ids `inference` of `inference.json`."""
    if reference is None:
        raise UsageError("no input: give labelled data, a folder of label files, or the results of `olfbulb segment`")
    path, chosen = workflow.as_path(reference), workflow.as_list(weights)
    sets = [load_weights(each) for each in chosen]
    cases = find_labelled(path, label_dir, sets[0].about.contrast if sets else "T2w") if _has_scans(path) else []
    if sets and not cases:
        raise UsageError(f"{path}: --weights needs scans too: give a list, a Decathlon dataset.json or a BIDS data set")
    first = labelled_source(cases) if cases else folder_source(path)
    sources = [first, *map(folder_source, workflow.as_list(others))]
    labels = labels or (sets[0].about.labels if sets else _labels_of(sources))
    for weight_set in sets:
        if list(weight_set.about.labels) != list(labels):
            raise UsageError(f"{weight_set.about.name}: segments other structures than {', '.join(labels)}")
    names = _distinct([*(source.name for source in sources), *(each.about.name for each in sets)])
    sources = [replace(source, name=name) for source, name in zip(sources, names, strict=False)]
    for name, each in zip(names[len(sources) :], chosen, strict=True):
        sources.append(segmented(name, each, cases, workflow.as_path(output_dir), **inference))
    for source in sources[1:]:
        missing = [case for case in sources[0].files if case not in source.files]
        if len(missing) == len(sources[0].files):
            raise UsageError(f"{source.name}: none of its cases is named like one of {path}, such as {missing[0]}")
        if missing:
            logger.warning("%s lacks %d cases, which are left out for it: %s", source.name, len(missing), missing[:5])
    return Comparison(sources, labels, ignore_other_labels)


def labelled_source(cases: Sequence[LabelledCase]) -> Source:
    return Source("reference", dict(zip(_keys([c.scan.name for c in cases]), (c.label for c in cases), strict=True)))


def folder_source(path: Any) -> Source:
    folder = workflow.as_path(path)
    if folder.exists() and _has_scans(folder):
        return replace(labelled_source(find_labelled(folder)), name=folder.resolve().name)
    if records := read_results(folder):
        return _of_results(folder.resolve().name, folder, records)
    if not (files := label_files(folder)):
        raise UsageError(f"{folder}: holds no label files")
    return Source(folder.resolve().name, dict(files))


def segmented(name: str, weights: Any, cases: Sequence[LabelledCase], output_dir: Path, **inference: Any) -> Source:
    """Run `inference.json`. A case that fails stays in the comparison."""
    folder, scans = output_dir / "segmented" / safe_name(name), [case.scan for case in cases]
    config = workflow.load("inference.json", weights=weights, cases=scans, output_dir=folder, **inference)
    evaluator = workflow.resolve(config, "evaluator")
    with suppress(CasesFailed):
        evaluator.run()
    by_name = {record["case"]: record for record in evaluator.records}
    return _of_results(name, folder, [by_name[scan.name] for scan in scans])


def _of_results(name: str, folder: Path, records: Sequence[Record]) -> Source:
    results = dict(zip(_keys([record["case"] for record in records]), records, strict=True))
    files = {key: folder / r["case"] / "labels.nii.gz" if r["status"] == "ok" else None for key, r in results.items()}
    return Source(name, files, results)


def _labels_of(sources: Sequence[Source]) -> Labels:
    records = (record for source in sources for record in source.results.values())
    names = next(filter(None, map(structures_of, records)), None)
    if names and not all(source.results for source in sources):
        raise UsageError("these results are not of the bulbs: give --weights, or `labels` in a --config overlay")
    return {name: [index] for index, name in enumerate(names, 1)} if names else SIDE_LABELS


def _has_scans(path: Path) -> bool:
    if path.is_dir():
        raw_bids = (path / "dataset_description.json").is_file() and any(path.glob("sub-*/**/*_T[12]w.nii*"))
        return raw_bids or (path / "dataset.json").is_file()
    return path.suffix.lower() in (*LIST_SUFFIXES, ".json")


def _keys(names: list[str]) -> list[str]:
    counts = Counter(map(matching_key, names))
    return [matching_key(name) if counts[matching_key(name)] == 1 else name for name in names]


def _distinct(names: list[str]) -> list[str]:
    return [name if names.count(name) == 1 else f"{name} ({number})" for number, name in enumerate(names, 1)]
