"""Run the commands of the tutorial, with a simulated reviewer who knows the true masks.

OMP_NUM_THREADS=1 python benchmarks/tutorial.py FOLDER [NUMBER]

NUMBER is added to the tutorial's seeds, which gives another lab.
"""

import csv
import os
import re
import shlex
import sys
import time
from pathlib import Path

import numpy as np
from olfbulb.cli import main
from olfbulb.study.reviews.edits import editing
from olfbulb.study.reviews.masks import labels_on, read_labels
from olfbulb.study.reviews.stored import scan_key
from olfbulb.study.watched import ReviewedFolder
from olfbulb.system.paths import BUNDLE_ROOT

ACCEPTED_DICE = 0.9


def review(results: Path, truth: Path) -> None:
    """Accept a mask that is near the truth, and redraw the others on the crop, as the page does."""
    folder = ReviewedFolder(results)
    for name, outcome in folder.outcomes.items():
        if outcome.measured:
            automatic = read_labels(outcome.folder / "roi_labels.nii.gz")
            (path,) = truth.glob(f"{name.removesuffix('_T2w')}[_.]*")
            true = labels_on(read_labels(path), automatic.grid)
            shared = np.count_nonzero((true.array == automatic.array) & (true.array > 0))
            with editing(outcome.folder, "simulated", outcome.version) as edit:
                if 2 * shared < ACCEPTED_DICE * (np.count_nonzero(true.array) + np.count_nonzero(automatic.array)):
                    edit.draw(true, scan_key(outcome.record))
                edit.decide("accept")
    folder.update()


def run(more: dict[str, list[str]] | None = None, added: int = 0) -> None:
    """In the current directory. `more` gives further words for each command."""
    for line in re.findall(r"^olfbulb .*", (BUNDLE_ROOT / "docs/tutorial.md").read_text(), re.MULTILINE):
        words = shlex.split(re.sub(r"(?<=--seed )\d+", lambda seed: str(int(seed[0]) + added), line), comments=True)[1:]
        if words[0] == "review":
            review(Path(words[1]), Path("site/labels"))
            continue
        status = main([*words, *(more or {}).get(words[0], [])])
        if status > (words[0] == "segment"):  # a refused scan does not stop a study
            raise SystemExit(f"{line}: exit status {status}")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    os.chdir(sys.argv[1])
    run(added=int(sys.argv[2]) if sys.argv[2:] else 0)
    print(Path("results/methods.md").read_text())
    for row in csv.DictReader(Path("tuned/evaluation/summary.csv").read_text().splitlines()):
        if row["structure"] == "total" and row["metric"] in ("dice", "vs"):
            print("{source}: {metric} of the total {mean:.5} on {n} scans, {failed} failed".format(**row))
    print(f"{time.process_time() / 60:.1f} minutes of CPU time")
