"""A study's plots of the total volume, as PNG bytes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from ..plots import bland_altman, by_age, picture
from ..scores import TOTAL
from .analysis import Analysis
from .groups import UNKNOWN, by_group, firsts

# Okabe and Ito's, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
VOLUME = "Total volume (mm³)"


def study_plots(analyses: Sequence[Analysis]) -> Iterator[tuple[str, bytes]]:
    studied = [each for each in analyses if each.tables["groups"]]
    grouped = [(each, term) for each in studied for term in each.groupings]
    followed = [(each, term) for each in studied if each.tables["changes"] for term in each.groupings or [""]]
    scored = [(each, term) for each in studied for term in each.asked if term not in (*each.groupings, "age")]
    yield from picture(
        "Each person's visits, and their change from the first to the last, with means and 95% intervals",
        [partial(draw, each, term) for each, term in followed for draw in (_lines, _changes)],
        columns=2,
    )
    yield from picture(
        "Groups at each person's first visit, with means and 95% intervals, not adjusted",
        [partial(_groups, each, term) for each, term in grouped],
    )
    yield from picture(
        "Total volume at each person's first visit, not adjusted",
        [
            partial(_scatter, each, term)
            for each, term in [*((each, "age") for each in studied), *scored]
            if term in each.terms
        ],
    )
    yield from picture(
        "Bland–Altman plots of the total",
        [partial(bland_altman, pairs, f"{b} against {a}") for each in analyses for (a, b), pairs in each.pairs.items()],
    )


def _colours(groups: Sequence[str]) -> dict[str, str]:
    return {group: "grey" if group == UNKNOWN else COLOURS[index % len(COLOURS)] for index, group in enumerate(groups)}


def _lines(analysis: Analysis, term: str, axes: Any) -> None:
    people, in_years = analysis.people, analysis.time == "years"
    colours = _colours(list(groups := by_group(people, term)))
    group_of = {id(visit): group for group, visits in groups.items() for visit in visits}
    alpha = float(np.clip(30 / len(people.visits), 0.15, 0.8))
    for visits in people.visits.values():
        if own := [visit for visit in visits if visit.measured and (visit.years is not None or not in_years)]:
            times = [visit.years if in_years else people.stages.index(visit.stage) for visit in own]
            style = {"color": colours[group_of[id(own[0])]], "alpha": alpha, "linewidth": 1, "markersize": 3}
            axes.plot(times, [visit.volume(TOTAL) for visit in own], "o-", **style)
    if not in_years:
        axes.set_xticks(range(len(people.stages)), people.stages)
    if term:
        axes.legend([axes.plot([], color=colour)[0] for colour in colours.values()], list(colours), fontsize="small")
    axes.set(title=analysis.source, xlabel="Years since the first visit" if in_years else "Session", ylabel=VOLUME)


def _changes(analysis: Analysis, term: str, axes: Any) -> None:
    followed = analysis.people.followed
    groups = {
        group: [
            own[-1].volume(TOTAL) - own[0].volume(TOTAL)
            for v in visits
            if (own := followed.get(v.subject)) and v is own[0]
        ]
        for group, visits in by_group(analysis.people, term).items()
    }
    axes.axhline(0, color="grey", linewidth=0.8)
    _strips(axes, groups)
    axes.set(title=analysis.source, xlabel=term, ylabel="Change of the total (mm³)")


def _groups(analysis: Analysis, term: str, axes: Any) -> None:
    groups = by_group(analysis.people, term)
    _strips(axes, {group: [visit.volume(TOTAL) for visit in firsts(visits)] for group, visits in groups.items()})
    axes.set(title=analysis.source, xlabel=term, ylabel=VOLUME)


def _strips(axes: Any, groups: dict[str, list[float]]) -> None:
    for place, (values, colour) in enumerate(zip(groups.values(), _colours(list(groups)).values(), strict=True)):
        aside = np.random.default_rng(0).uniform(-0.2, 0.05, len(values))
        axes.scatter(place + aside, values, s=14, color=colour, alpha=0.7)
        if len(values) > 1:
            reach = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
            axes.errorbar(place + 0.2, np.mean(values), reach, fmt="o", color="black", capsize=4)
    labels = [f"{group}\nn = {len(values)}" for group, values in groups.items()]
    axes.set_xticks(range(len(groups)), labels, **({"rotation": 35, "ha": "right"} if len(groups) > 3 else {}))
    axes.set_xlim(-0.6, len(groups) - 0.4)


def _scatter(analysis: Analysis, term: str, axes: Any) -> None:
    visits = firsts([visit for visit in analysis.people if visit.values.get(term) is not None])
    values, volumes = np.array([(visit.values[term], visit.volume(TOTAL)) for visit in visits], float).reshape(-1, 2).T
    by_age(values, volumes, analysis.source, axes)
    axes.set(xlabel=term, ylabel=VOLUME)
