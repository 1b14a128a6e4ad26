"""The rows of the validation table that ask whether a volume follows the bulb. A steady one may only be a constant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from trial_tables import Row
from trials import LOSS_SCANS, T1W_CENTRES_MM

ONE_PERSON = "xnat_T2w_1mm", "xnat_a_T1w_1mm", "xnat_b_T1w_1mm"


def true_volume_rows(results: dict[str, list[Row]]) -> Iterator[tuple[str, str]]:
    for name in LOSS_SCANS if results["loss"] else ():
        pairs = [row["visits"] for row in results["loss"] if row["scans"] == name]
        yield f"{len(pairs)} simulated people whose bulbs thin to half in the same fossae, at {name}", _loss(pairs)
    for row in results["planted"]:
        read = (
            f"{true:.0f} → {found:.0f}" + (f" ({found / true - 1:+.0%})" if true else "") for true, found in row["mm3"]
        )
        yield f"Bulbs planted in `{row['scan']}`, mm³ true → read", "; ".join(read)
    if twins := results["twice"]:
        first, second = (row.get("total_mm3", np.nan) for row in twins)
        yield (
            "One real person's two T2w scans",
            f"{_sides(twins)}; {2 * abs(first - second) / (first + second):.0%} apart",
        )
    if rows := results["lacking"]:
        yield f"{len(rows)} good simulated scans that lack a bulb or both", _absence(rows)
    if whole := {row["scan"]: row for row in results["steady"] if row["change"] == "whole"}:
        yield "One real person's T2w scan, and two T1w scans", _sides([whole[name] for name in ONE_PERSON])
        yield f"{len(T1W_CENTRES_MM)} real T1w scans", outcomes([whole[name] for name in T1W_CENTRES_MM])


def outcomes(rows: list[Row]) -> str:
    refused = sum(row["failed"] for row in rows)
    uncertain = sum("uncertain" in row["flags"] and not row["failed"] for row in rows)
    return f"{len(rows) - refused - uncertain} measured, {uncertain} `uncertain`, {refused} refused"


def _loss(pairs: list[list[Row]]) -> str:
    ran = [pair for pair in pairs if not any(visit["failed"] for visit in pair)]
    true, read = (np.array([[visit[key] for visit in pair] for pair in ran]) for key in ("drawn_mm3", "total_mm3"))
    draws = np.random.default_rng(0).integers(len(ran), size=(2000, len(ran)))
    low, high = np.quantile(np.diff(read)[draws].sum(1) / np.diff(true)[draws].sum(1), [0.025, 0.975])
    share = np.diff(read).sum() / np.diff(true).sum()
    return (
        f"share of the loss that is read {share:.2f} (95% interval {low:.2f}–{high:.2f}); "
        "true {:.0f} → {:.0f}, read {:.0f} → {:.0f} mm³; ".format(*true.mean(0), *read.mean(0))
        + f"{len(pairs) - len(ran)} left out because a scan failed"
    )


def _absence(rows: list[Row]) -> str:
    absent = np.array([row["truth"] for row in rows]) == 0
    called = np.array(
        [[bool({"no_bulb", f"{s}_missing"} & set(row["flags"])) for s in ("left", "right")] for row in rows]
    )
    refused = sum(row["failed"] for row in rows)
    return (
        f"{refused} refused ({refused / len(rows):.0%}); {(called == absent).all(1).sum()} rightly absent; "
        f"{(called & ~absent).any(1).sum()} falsely absent"
    )


def _sides(rows: list[Row]) -> str:
    return "; ".join(
        "refused"
        if row["failed"]
        else ", ".join(["{:.0f} + {:.0f} mm³".format(*row["sides_mm3"]), *map("`{}`".format, row["flags"])])
        for row in rows
    )
