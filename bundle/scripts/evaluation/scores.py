"""One case's rows: each source's volumes, and its agreement with the reference."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import CaseError, UsageError
from ..geometry import Volume
from ..labelled.case import grid_difference, read_classes
from ..labelled.checks import swapped_sides
from .metrics import DISTANCES, OVERLAPS, agreement
from .sources import Comparison, Source

Row = dict[str, Any]
TOTAL = "total"


def score_case(comparison: Comparison, case: str, overlap: bool) -> Iterator[Row]:
    """Without `overlap` there are only volumes. With it, a case that a source failed on has overlaps of 0."""
    reference = None
    for source in [source for source in comparison.sources if case in source.files]:
        path, first = source.files[case], source is comparison.sources[0]
        classes = _read(comparison, source, case) if path and (overlap or not source.results) else None
        reference = classes if first else reference
        if overlap and classes and reference and (difference := grid_difference(reference, classes)):
            raise UsageError(f"{path}: its grid differs from that of {comparison.sources[0].files[case]}: {difference}")
        for index, structure in [*enumerate(comparison.labels, 1), (0, TOTAL)]:
            row: Row = {
                "source": source.name,
                "case": case,
                "structure": structure,
                "status": "ok" if path else "failed",
            }
            if source.results:
                measures = source.results[case].get("measures", {})
                row["volume_mm3"] = (
                    {**measures, **measures.get("structures", {})}[structure]["volume_mm3"] if path else None
                )
            elif classes:
                row["volume_mm3"] = np.count_nonzero(_mask(classes, index)) * classes.grid.voxel_mm3
            if overlap and reference and not first:
                if classes:
                    row |= agreement(_mask(reference, index), _mask(classes, index), reference.grid)
                else:
                    row |= {**dict.fromkeys(OVERLAPS, 0.0), **dict.fromkeys(DISTANCES)}
            yield row


def _mask(classes: Volume, index: int) -> np.ndarray:
    return classes.array == index if index else classes.array > 0


def _read(comparison: Comparison, source: Source, case: str) -> Volume:
    path = source.files[case]
    assert path is not None
    try:
        classes = read_classes(path, source.labels(comparison.labels), comparison.ignore_other_labels)
    except CaseError as error:
        raise UsageError(str(error)) from None
    if not source.results and (swapped := swapped_sides(classes, comparison.labels)):
        raise UsageError(f"{path}: {swapped}")
    return classes
