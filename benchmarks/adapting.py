"""Adapt weights on simulated scans with the manual's commands, and give the time, the memory and the held-out scores.

python benchmarks/adapting.py OUT_DIR {site,teach,spacing} --weights wide/full_width.pt

site:    fine-tune on ten scans of a site whose raters draw wider bulbs.
teach:   segment 30 scans with the weights, accept the `uncertain` masks unseen, and teach a quick set from the results.
spacing: fine-tune to 0.5 mm, on twelve scans of that voxel size.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from olfbulb.study.reviews.edits import editing
from olfbulb.study.watched import ReviewedFolder
from speed import timed

OLFBULB = (sys.executable, "-m", "olfbulb")
SHOWN = ("INFO: this will take", "INFO: threshold", "Dice went", "The new weights", "The bias", "ERROR")


def olfbulb(*words: object) -> tuple[float, float]:
    return timed([*OLFBULB, *map(str, words)], SHOWN)


def simulated(folder: Path, count: int, seed: int, *options: object) -> Path:
    olfbulb("simulate", "--out", folder, "--count", count, "--seed", seed, *options)
    return folder


def site(out: Path, weights: str) -> list[object]:
    return ["finetune", simulated(out / "site", 10, 31, "--label_margin", 0.3), "--weights", weights]


def teach(out: Path, weights: str) -> list[object]:
    scans = simulated(out / "unlabelled", 30, 33) / "images"
    # A scan that the teacher refuses gives status 1, and the pupil does without it.
    subprocess.run([*OLFBULB, "segment", scans, "--weights", weights, "--out", out / "teacher"], check=False)
    accept_uncertain(out / "teacher")
    return ["teach", out / "teacher"]


def accept_uncertain(results: Path) -> None:
    """The stand-ins' networks disagree on nearly every scan, which would leave the pupil nothing to learn from."""
    folder = ReviewedFolder(results)
    for outcome in folder.outcomes.values():
        if outcome.measured and "uncertain" in outcome.reasons and not outcome.approval:
            with editing(outcome.folder, "simulated", outcome.version) as edit:
                edit.decide("accept")
    folder.update()


def spacing(out: Path, weights: str) -> list[object]:
    fine = ("--kind", "block", "--spacing", 0.5)
    scans, test = simulated(out / "fine", 12, 34, *fine), simulated(out / "fine_test", 8, 35, *fine)
    return ["finetune", scans, "--test", test, "--weights", weights, "--spacing", 0.5]


def main() -> None:
    cases = {case.__name__: case for case in (site, teach, spacing)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("case", choices=cases)
    parser.add_argument("--weights", default="auto")
    args = parser.parse_args()
    seconds, gigabytes = olfbulb(*cases[args.case](args.out, args.weights), "--out", args.out / f"{args.case}_weights")
    print(f"{seconds / 60:.1f} minutes, {gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
