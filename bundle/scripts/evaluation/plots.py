"""The report's plots, as PNG bytes."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..system.extras import require
from .scores import TOTAL
from .statistics import limits_of_agreement
from .tables import RANKED, Covariates, Scores, cohort_of

TITLES = {"dice": "Dice", "vs": "Volume similarity", "avd_mm": "AVD (mm)"}
LINES = ("bias", "−1.96 SD", "+1.96 SD")


def plots(scores: Scores, covariates: Covariates | None) -> Iterator[tuple[str, bytes]]:
    reference, *others = scores.sources
    boxes = [partial(_boxes, scores, metric) for metric in RANKED if scores.methods]
    yield from picture("Agreement with the reference, for the total", boxes)
    yield from picture(
        f"Bland–Altman plots of the total against {reference}",
        [partial(bland_altman, scores.paired((reference, other), TOTAL, "volume_mm3"), other) for other in others],
    )
    cohorts = {s: cohort_of(scores.values(s, TOTAL, "volume_mm3"), covariates) for s in scores.sources if covariates}
    panels = [partial(by_age, columns["age"], volumes, source) for source, (volumes, columns) in cohorts.items()]
    yield from picture("Total volume by age, not adjusted", panels)


def picture(title: str, panels: Sequence[Callable[[Any], None]], columns: int = 3) -> Iterator[tuple[str, bytes]]:
    """One, or none without panels. Each draws on the axes that it is given."""
    if not panels:
        return
    figures, content = require("matplotlib.figure", "evaluate", "plotting"), io.BytesIO()
    # A source's name is text, even with dollar signs in it.
    with require("matplotlib", "evaluate", "plotting").rc_context({"text.parse_math": False}):
        rows, columns = -(-len(panels) // columns), min(len(panels), columns)
        figure = figures.Figure((4 * columns, 3.4 * rows), layout="constrained")
        for number, draw in enumerate(panels, 1):
            draw(figure.add_subplot(rows, columns, number))
        figure.savefig(content, format="png", dpi=90)
    yield title, content.getvalue()


def _boxes(scores: Scores, metric: str, axes: Any) -> None:
    axes.boxplot([list(scores.values(source, TOTAL, metric).values()) for source in scores.methods])
    axes.set_xticklabels(scores.methods, rotation=35, ha="right")
    axes.set_ylabel(TITLES[metric])


def bland_altman(pairs: np.ndarray, title: str, axes: Any, difference: str = "Difference") -> None:
    """Of the second of `[scan, 2]` minus the first."""
    axes.scatter(pairs.mean(1), np.diff(pairs), s=14, zorder=3)
    axes.axhline(0, color="lightgrey", linewidth=0.8)
    place = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "bottom"}
    for name, mm3 in zip(LINES, limits_of_agreement(np.diff(pairs)).values(), strict=True) if len(pairs) else ():
        if mm3 is not None:
            axes.axhline(mm3, color="grey", linestyle="-" if name == "bias" else "--")
            axes.text(0.99, mm3, f"{name} {mm3:.1f}", color="dimgrey", fontsize=8, **place)
    axes.set(title=title, xlabel="Mean (mm³)", ylabel=f"{difference} (mm³)", ymargin=0.12)


def by_age(ages: np.ndarray, volumes: np.ndarray, title: str, axes: Any) -> None:
    axes.scatter(ages, volumes, s=14)
    if len(ends := np.unique(ages)) > 1:
        axes.plot(ends, np.polyval(np.polyfit(ages, volumes, 1), ends), color="grey")
    axes.set(title=title, xlabel="Age", ylabel="Volume (mm³)")
