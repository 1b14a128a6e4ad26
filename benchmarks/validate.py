"""Print the validation table. Finished trials are kept in OUT, so a run can be stopped and continued.

python benchmarks/validate.py DATA_DIR --out out/validation
"""

from __future__ import annotations

import argparse
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from harmless import SOFTER, TURNS
from olfbulb.evaluation.statistics import icc_absolute
from olfbulb.system.hardware import usable_cpus
from olfbulb.weights import load_weights
from scipy import stats
from trial_tables import Row, kept, print_table
from trials import HARD_HEADS, PROTOCOLS, REAL_CENTRES_MM, STEADY, THRESHOLDS, Trials
from true_volumes import outcomes, true_volume_rows

COUNTS = {
    "slab": 1,
    "steady": len(STEADY),
    "softer": len(SOFTER),
    "planted": 3,
    "twice": 2,
    "loss": 120,
    "lacking": 60,
    "fine": 60,
    "choosing": 200,
    "blurred": 100,
    "pair": 40,
    "real": 40,
    "head": 100,
    "absent": 30,
    "rescan": 20,
    "mirror": 6,
    "protocol": 16,
    "hard": 12,
}
LOW_DICE = 0.7
WARNINGS = {"uncertain", "region_cut_off"}


def column(rows: list[Row], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows if row.get(key) is not None])


def located(rows: list[Row]) -> str:
    missed = [row for row in rows if row.get("centre_error_mm", np.inf) > 5]
    failed = sum(row["failed"] for row in missed)
    silent = sum(not row["failed"] and not WARNINGS & set(row["flags"]) for row in missed)
    rest = f"; {failed} failed, {len(missed) - failed - silent} flagged, {silent} neither" if missed else ""
    return f"centre within 5 mm in {len(rows) - len(missed)} of {len(rows)}{rest}"


def table(results: dict[str, list[Row]], cut_offs: dict[str, float]) -> Iterator[tuple[str, str]]:
    for row in results["slab"]:
        left, right, _ = row["dice"]
        total = row.get("total_mm3", np.nan)
        volume = f"total {total:.1f} against {row['true_mm3']:.1f} mm³ ({total / row['true_mm3'] - 1:+.0%})"
        yield "Rhineland slab", f"Dice {left:.3f} left, {right:.3f} right, mean {(left + right) / 2:.3f}; {volume}"
        for softer in results["softer"]:
            yield (
                f"The slab, {softer['change']}",
                "failed" if softer["failed"] else f"total {softer['total_mm3'] / total - 1:+.0%}",
            )
    for name in dict(STEADY) if results["steady"] else ():
        yield f"`{name}`, harmless changes", _steadiness([row for row in results["steady"] if row["scan"] == name])
    for name in REAL_CENTRES_MM if results["real"] else ():
        yield f"`{name}`, changed", located([row for row in results["real"] if row["scan"] == name])
    yield from true_volume_rows(results)
    heads, blurred = results["head"], results["blurred"]
    for rows, which in (
        (results["fine"], "0.5 mm blocks"),
        (heads, "heads"),
        (blurred, "1 mm heads with the wider blur"),
    ):
        if rows:
            yield f"{len(rows)} simulated {which}", _accuracy(rows)
    if pairs := results["pair"]:
        both = np.array(
            [[row[c]["total_mm3"] for c in row] for row in pairs if not any(r["failed"] for r in row.values())]
        )
        yield (
            f"{len(pairs)} simulated people, T1w and T2w",
            f"ICC(A,1) {icc_absolute(both):.3f} in the {len(both)} with both",
        )
        t1w = [row["T1w"] for row in pairs]
        yield "Their T1w scans", f"{_accuracy(t1w)}; {outcomes(t1w)}"
    if absent := results["absent"]:
        totals = column(absent, "total_mm3")
        yield (
            f"{len(absent)} simulated heads without bulbs",
            f"zero in {np.sum(totals == 0)}; largest {totals.max():.1f} mm³; {len(absent) - len(totals)} failed",
        )
    if results["rescan"] and heads:
        pairs = [
            [a["total_mm3"], b["total_mm3"]]
            for a, b in zip(heads, results["rescan"], strict=False)
            if not (a["failed"] or b["failed"])
        ]
        yield f"{len(pairs)} simulated rescans", f"ICC(A,1) {icc_absolute(np.array(pairs)):.3f}"
    if results["mirror"]:
        volumes = column(results["mirror"], "volumes")
        change = (np.abs(volumes[:, 1, ::-1] - volumes[:, 0]) / volumes[:, 0].clip(0.5)).max(1)
        yield (
            "Mirrored scans",
            f"largest change of a side after swapping: slab {change[0]:.1%}, stroke scan {change[1]:.1%}, "
            f"{len(change) - 2} simulated heads {change[2:].max():.1%}",
        )
    for name in PROTOCOLS if results["protocol"] else ():
        rows = [row for row in results["protocol"] if row["protocol"] == name]
        ran = [row for row in rows if not row["failed"]]
        own, standard = (
            column(ran, "total_mm3").sum() / column(ran, k).sum() - 1 for k in ("true_mm3", "standard_mm3")
        )
        scores = f"Dice {column(rows, 'dice')[:, :2].mean():.3f} per side; volume {own:+.0%} ({standard:+.0%})"
        yield f"Simulated, {name}", f"{scores}; {located(rows)}"
    for kind in HARD_HEADS if results["hard"] else ():
        yield f"Simulated, {kind}", located([row for row in results["hard"] if row["kind"] == kind])
    reported = {"T2w": heads + blurred, "T1w": [row["T1w"] for row in results["pair"]]}
    for contrast, rows in reported.items():
        if chosen := [row for row in results["choosing"] if row["contrast"] == contrast]:
            yield (
                f"Threshold and cut-off for `uncertain`, {contrast}",
                f"{len(chosen)} simulated blocks give {best_threshold(chosen):.2f} and {best_cut_off(chosen):.2f}",
            )
        if rows:
            yield f"Disagreement against Dice, {contrast}", _disagreement(rows, cut_offs[contrast])


def _accuracy(rows: list[Row]) -> str:
    """A failed scan counts as a Dice of 0."""
    ran = [row for row in rows if not row["failed"]]
    true, measured = column(ran, "true_mm3"), column(ran, "total_mm3")
    failed = f"{len(rows) - len(ran)} failed"
    if len(ran) < len(rows):
        failed += f" (Dice {column(ran, 'dice')[:, :2].mean():.3f} without them)"
    return (
        f"Dice {column(rows, 'dice')[:, :2].mean():.3f} per side; centre error "
        f"{column(ran, 'centre_error_mm').mean():.2f} mm; slope {stats.linregress(true, measured).slope:.3f}; "
        f"total {measured.mean():.1f} ± {measured.std():.1f} against {true.mean():.1f} ± {true.std():.1f} mm³; {failed}"
    )


def _steadiness(rows: list[Row]) -> str:
    """The first row is the whole scan, and the second the block."""
    whole, totals = rows[0], column(rows, "total_mm3")
    parts = [f"centre {whole['centre_error_mm']:.1f} mm off" if "centre_error_mm" in whole else "no region"]
    if not whole["failed"]:
        parts.append("left {:.1f}, right {:.1f} mm³".format(*whole["sides_mm3"]))
        parts.extend(f"`{flag}`" for flag in whole["flags"])
        if not rows[1]["failed"]:
            parts.append(f"block {totals[1] / totals[0] - 1:+.1%}")
    turns = column([row for row in rows if row["change"] in ("block", *TURNS)], "total_mm3")
    for name, own in (("CV", totals), ("CV of the turns alone", turns)):
        if len(own) > 1:
            parts.append(f"{name} {own.std(ddof=1) / own.mean():.1%}")
    uncertain = sum("uncertain" in row["flags"] and not row["failed"] for row in rows)
    return f"{'; '.join(parts)}; of {len(rows)} runs {uncertain} `uncertain`, {len(rows) - len(totals)} failed"


def _poor(rows: list[Row]) -> tuple[np.ndarray, np.ndarray]:
    """Each mask's disagreement, and whether its Dice is low."""
    rows = [row for row in rows if row.get("disagreement") is not None]
    return column(rows, "disagreement"), column(rows, "dice")[:, 2] < LOW_DICE


def best_threshold(rows: list[Row]) -> float:
    """The one at which the scans that are measured read their true volume, on average."""
    ran = [row for row in rows if not row["failed"]]
    bias_mm3 = column(ran, "mm3_by_threshold").mean(0) - column(ran, "drawn_mm3").mean()
    return float(THRESHOLDS[np.abs(bias_mm3).argmin()])


def best_cut_off(rows: list[Row]) -> float:
    """The lowest that flags at most a tenth of the masks that are not poor."""
    disagreement, low = _poor(rows)
    return float(np.ceil(100 * np.quantile(disagreement[~low], 0.9)) / 100)


def _disagreement(rows: list[Row], cut_off: float) -> str:
    disagreement, low = _poor(rows)
    raised = disagreement > cut_off
    if not low.any():
        return (
            f"{len(low)} simulated heads, none with Dice under {LOW_DICE}; the cut-off {cut_off} flags {raised.sum()}"
        )
    area = (disagreement[low, None] > disagreement[~low]).mean()
    return (
        f"{len(low)} simulated heads: AUC {area:.2f} for Dice under {LOW_DICE}; the cut-off {cut_off} flags "
        f"{np.sum(raised & low)} of those {low.sum()}, and {np.sum(raised & ~low)} of the other {np.sum(~low)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="a folder with scans/ and heads/")
    parser.add_argument("--out", type=Path, default=Path("out/validation"))
    parser.add_argument("--weights", default="starter")
    parser.add_argument("--t1w-weights", default="starter-t1w")
    parser.add_argument("--twins", type=Path, nargs=2, default=(), help="two real T2w scans of one person")
    parser.add_argument("--only", nargs="*", choices=COUNTS, default=list(COUNTS))
    parser.add_argument("--workers", type=int, default=usable_cpus())
    args = parser.parse_args()
    trials = Trials(args.data, args.weights, args.t1w_weights, args.twins)
    wanted = set(args.only) - (set() if args.twins else {"twice"})
    sets = {contrast: load_weights(weights) for contrast, weights in trials.weights.items()}
    folder = args.out / "-".join(own.sha256[:8] for own in sets.values())
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        futures = {
            name: [
                pool.submit(kept, folder, f"{name} {index}", partial(getattr(trials, name), index))
                for index in range(count * (name in wanted))
            ]
            for name, count in COUNTS.items()
        }
        results = {name: [future.result() for future in group] for name, group in futures.items()}
    cut_offs = {contrast: own.about.most_disagreement for contrast, own in sets.items()}
    print_table(["Test", "Measured"], table(results, cut_offs))


if __name__ == "__main__":
    main()
