"""Print the validation table. Finished trials are kept in OUT, so a run can be stopped and continued.

python benchmarks/validate.py DATA_DIR --out out/validation
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from olfbulb.atomic import write_text
from olfbulb.evaluation.statistics import icc_absolute
from olfbulb.hardware import usable_cpus
from olfbulb.measures import FlagResultd
from olfbulb.weights import load_weights
from scipy import stats
from trials import HARD_HEADS, PROTOCOLS, REAL_CENTRES_MM, Row, Trials

COUNTS = {
    "slab": 1,
    "real": 40,
    "head": 100,
    "absent": 30,
    "rescan": 20,
    "mirror": 6,
    "pruning": 20,
    "protocol": 16,
    "hard": 12,
}
LOW_DICE = 0.8
WARNINGS = {"uncertain", "region_cut_off"}


def column(rows: list[Row], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows if row.get(key) is not None])


def located(rows: list[Row]) -> str:
    missed = [row for row in rows if row.get("centre_error_mm", np.inf) > 5]
    failed = sum(row["failed"] for row in missed)
    silent = sum(not row["failed"] and not WARNINGS & set(row["flags"]) for row in missed)
    rest = f"; {failed} failed, {len(missed) - failed - silent} flagged, {silent} neither" if missed else ""
    return f"centre within 5 mm in {len(rows) - len(missed)} of {len(rows)}{rest}"


def table(results: dict[str, list[Row]]) -> Iterator[tuple[str, str]]:
    for row in results["slab"]:
        left, right, _ = row["dice"]
        total = row.get("total_mm3", np.nan)
        volume = f"total {total:.1f} against {row['true_mm3']:.1f} mm³ ({total / row['true_mm3'] - 1:+.0%})"
        yield "Rhineland slab", f"Dice {left:.3f} left, {right:.3f} right, mean {(left + right) / 2:.3f}; {volume}"
    for name in REAL_CENTRES_MM if results["real"] else ():
        yield f"`{name}`, changed", located([row for row in results["real"] if row["scan"] == name])
    if heads := results["head"]:
        ran = [row for row in heads if not row["failed"]]
        true, measured = column(ran, "true_mm3"), column(ran, "total_mm3")
        yield (
            f"{len(heads)} simulated heads",
            f"Dice {column(heads, 'dice')[:, :2].mean():.3f} per side; centre error "
            f"{column(ran, 'centre_error_mm').mean():.2f} mm; slope {stats.linregress(true, measured).slope:.3f}; "
            f"total {measured.mean():.1f} ± {measured.std():.1f} against {true.mean():.1f} ± {true.std():.1f} mm³; "
            f"{len(heads) - len(ran)} failed",
        )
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
    if pruning := results["pruning"]:
        shifts = {key: [abs(a - b) for a, b in column(pruning, key) if a is not None] for key in ("entropy", "cv")}
        yield (
            f"{len(pruning)} simulated heads, pruned against exhaustive",
            f"equal labels in {np.sum(column(pruning, 'differing_voxels') == 0)}; "
            + ", ".join(f"`{key}` moves by at most {max(values):.4f}" for key, values in shifts.items()),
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
    if scored := [row for row in heads + results["protocol"] if row.get("disagreement") is not None]:
        yield "Disagreement against Dice", _disagreement(scored)


def _disagreement(rows: list[Row]) -> str:
    disagreement, overlap = column(rows, "disagreement"), column(rows, "dice")[:, 2]
    low, raised = overlap < LOW_DICE, disagreement > FlagResultd.most_disagreement
    area = (disagreement[low, None] > disagreement[~low]).mean()
    return (
        f"{len(rows)} simulated scans: Spearman {stats.spearmanr(disagreement, overlap).statistic:.2f}; "
        f"AUC {area:.2f} for Dice under {LOW_DICE}; "
        f"the cut-off {FlagResultd.most_disagreement} flags {np.sum(raised & low)} of those "
        f"{low.sum()}, and {np.sum(raised & ~low)} of the other {np.sum(~low)}"
    )


def run_trial(trials: Trials, name: str, index: int, path: Path) -> Row:
    if not path.exists():
        write_text(path, json.dumps(getattr(trials, name)(index)))
    return json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="a folder with scans/ and heads/")
    parser.add_argument("--out", type=Path, default=Path("out/validation"))
    parser.add_argument("--weights", default="starter")
    parser.add_argument("--only", nargs="*", choices=COUNTS, default=list(COUNTS))
    parser.add_argument("--workers", type=int, default=usable_cpus())
    args = parser.parse_args()
    trials, folder = Trials(args.data, args.weights), args.out / load_weights(args.weights).sha256[:12]
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        futures = {
            name: [
                pool.submit(run_trial, trials, name, index, folder / f"{name}_{index}.json")
                for index in range(count * (name in args.only))
            ]
            for name, count in COUNTS.items()
        }
        results = {name: [future.result() for future in group] for name, group in futures.items()}
    print("| Test | Measured |\n|---|---|")
    for test, measured in table(results):
        print(f"| {test} | {measured} |")


if __name__ == "__main__":
    main()
