"""Measure what each addition to the paper's system gives, by turning it off, or on if the set lacks it.

python benchmarks/tricks.py DATA_DIR --out out/tricks

Each simulated person is scanned twice, at 0.5 mm, 0.8 mm or a blurred 1 mm. None of them is in the validation.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from olfbulb.simulation.generate import label_maps
from olfbulb.simulation.samples import block_scan
from olfbulb.simulation.subject import Subject
from olfbulb.training.recipes.starter import FOLD_POSES, HELD_OUT_MAPS
from olfbulb.weights import Description, load_weights, save_weights
from trial_tables import Row, kept, print_table
from trials import scored, segmenter, tissue_map

SEED = 2207
SCANS = ((0.5, False), (0.8, False), (1.0, True))


def variants(about: Description) -> Iterator[tuple[str, dict[str, Any]]]:
    yield "The set as it is", {}
    for trick, field, on, off in (
        ("a pose for each fold", "fold_poses", FOLD_POSES, ()),
        ("upright windows", "upright", True, False),
        ("mirroring", "mirrored", True, False),
        ("the nudge", "subvoxel", True, False),
    ):
        yield (f"Without {trick}", {field: off}) if getattr(about, field) else (f"With {trick}", {field: on})
    if about.companion and about.companion.folds > 1:
        yield "One companion", {"companion": replace(about.companion, folds=1)}
    yield "Without a companion", {"companion": None}
    yield "One fold", {"segmenter": replace(about.segmenter, folds=1)}


def person(sets: dict[str, Path], maps: list[Path], index: int) -> Row:
    """For each set and scan, both sides' Dice and volumes, and the CPU seconds."""
    rng = np.random.default_rng([SEED, index])
    subject = Subject(rng, tissue_map(maps[index % len(maps)]))
    row: Row = {"true_mm3": list(subject.bulbs_mm3()), **{name: [] for name in sets}}
    for sample in [block_scan(rng, subject, *SCANS[index % len(SCANS)]) for _ in range(2)]:
        for name, path in sets.items():
            run, start = partial(segmenter(str(path), False, True), centre=sample.centre_mm), time.process_time()
            row[name].append(scored(sample, run) | {"seconds": time.process_time() - start})
    return row


def line(name: str, rows: list[Row], whole: str) -> list[str]:
    def values(key: str, own: str = name) -> np.ndarray:
        return np.array([[scan[key] for scan in row[own]] for row in rows])

    dice = values("dice")[..., :2]
    gain = (dice - values("dice", whole)[..., :2]).mean((1, 2))
    error = values("sides_mm3") - np.array([row["true_mm3"] for row in rows])[:, None]
    return [
        name,
        f"{dice.mean():.3f}" + f" ({gain.mean():+.3f} ± {gain.std() / len(rows) ** 0.5:.3f})" * (name != whole),
        f"{np.abs(error).mean():.2f}",
        f"{np.abs(np.diff(error, axis=1)).mean():.2f}",
        f"{np.median(values('seconds')):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="holds heads/")
    parser.add_argument("--out", type=Path, default=Path("out/tricks"))
    parser.add_argument("--weights", default="starter")
    parser.add_argument("--people", type=int, default=36)
    args = parser.parse_args()
    weights, maps = load_weights(args.weights), label_maps(args.data / "heads")[-HELD_OUT_MAPS:]
    folder, sets = args.out / weights.sha256[:12], {}
    for index, (name, changes) in enumerate(variants(weights.about)):
        sets[name] = folder / f"{index}.pt"
        save_weights(weights.described(**changes), sets[name])
    rows = [kept(folder, f"person {index}", partial(person, sets, maps, index)) for index in range(args.people)]
    header = ["", "Dice (change ± its SE)", "Error of a side, mm³", "Between rescans, mm³", "CPU seconds"]
    print_table(header, [line(name, rows, next(iter(sets))) for name in sets])


if __name__ == "__main__":
    main()
