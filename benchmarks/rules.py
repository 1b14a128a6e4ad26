"""Show what each rule of the verdict is for: segment scans near the rules' limits with all rules, and without each one.

python benchmarks/rules.py DATA_DIR --out out/rules

The scans are the real ones, and simulated ones with a fault each. The exit status is 1 if, with all rules, a bulb is
falsely absent. A stopped run continues, so give a new --out after a change to the rules.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from faulty_scans import Protocol, scanned
from measurability import CUTS_MM, called_absent, contrast_in, outcome
from olfbulb.checks.verdict import RULES, Rule
from olfbulb.geometry import Volume
from olfbulb.reading import Scan, ScanInfo, read_scan
from olfbulb.simulation.fields import grid_points
from olfbulb.simulation.generate import label_maps
from olfbulb.training.recipes.starter import HELD_OUT_MAPS
from olfbulb.weights import load_weights
from trial_tables import Row, kept, print_table
from trials import CENTRES_MM, tissue_map

SEED = 1401
PRESENT = [(True, True), (False, True), (True, False), (False, False)]


@dataclass(frozen=True)
class Case:
    """
    Attributes:
        box_mm: the corners of what is in view, and `centre_mm` the centre that the user gives, both from the bulbs.
        stated: the contrast in the metadata.
        change: of the voxels.
    """

    protocol: Protocol = field(default_factory=Protocol)
    weights: str = "starter"
    box_mm: tuple | None = None
    centre_mm: tuple | None = None
    stated: str | None = None
    change: Callable[[Volume], np.ndarray] | None = None


def without_face(image: Volume) -> np.ndarray:
    return image.array * (grid_points(image.grid, np.eye(4))[..., 2] > -6).numpy()


def flattened(power: float, image: Volume) -> np.ndarray:
    """The fluid is less bright, as with a short echo time."""
    return image.array.clip(0) ** power


THIN_SLAB = tuple(np.outer([-1, 1], CUTS_MM["thin slab"]))
SMALL_BLOCK = ((-14, -9, -8), (14, 9, 12))
MIDDLE, T1W = (0, 0, 0), Protocol("T1w", 1.0)
SIMULATED = {
    "good": Case(),
    "blurred 1 mm": Case(Protocol(spacing_mm=1.0, soft=True)),
    "stated otherwise": Case(stated="T2*"),
    "axial 1.5 mm": Case(Protocol(slices=("axial", 1.5))),
    "noise": Case(Protocol(noise=0.25)),
    "heavy noise": Case(Protocol(noise=0.33)),
    "blur": Case(Protocol(blur_mm=0.6)),
    "slight motion": Case(Protocol(motion_mm=1)),
    "motion": Case(Protocol(motion_mm=2)),
    "stripped": Case(Protocol(removed="skull"), centre_mm=MIDDLE),
    "defaced below": Case(change=without_face),
    "dim fluid": Case(change=partial(flattened, 0.5)),
    "dimmer fluid": Case(change=partial(flattened, 0.2), stated="T2w"),
    "dark fluid": Case(change=partial(flattened, 0.07), stated="T2w"),
    "PD": Case(Protocol("PD")),
    "PD, stated T2w": Case(Protocol("PD"), stated="T2w"),
    "small block": Case(box_mm=SMALL_BLOCK, centre_mm=MIDDLE),
    "small FLAIR block": Case(Protocol("FLAIR"), box_mm=SMALL_BLOCK, centre_mm=MIDDLE),
    "two slices": Case(box_mm=((-30, -0.4, -30), (30, 0.4, 30)), centre_mm=MIDDLE, stated="T2w"),
    "left out of view": Case(box_mm=((0, -30, -30), (30, 30, 30)), centre_mm=MIDDLE),
    "centre in the brain": Case(centre_mm=(0, 0, 22)),
    "centre behind": Case(centre_mm=(0, -12, 0)),
    "centre at the corner": Case(box_mm=((12, 10, 13), (30, 30, 30)), centre_mm=(13, 11, 14)),
    "T1w": Case(T1W, "starter-t1w"),
    "T1w with an agent": Case(T1W, "starter-t1w", stated="T1w+contrast"),
}
CUTS = {
    "thin slab": Case(box_mm=THIN_SLAB, centre_mm=MIDDLE),
    "small block": Case(box_mm=SMALL_BLOCK, centre_mm=MIDDLE),
    "dim block": Case(box_mm=((-20,) * 3, (20,) * 3), centre_mm=MIDDLE, change=partial(flattened, 0.7)),
}


def scan_of(image: Volume, bulbs_mm: np.ndarray, case: Case) -> Scan:
    if case.change:
        image = Volume(case.change(image).astype(np.float32), image.affine)
    if case.box_mm:
        box = image.grid.box_around(bulbs_mm + case.box_mm)
        image = Volume(image.array[box], image.grid.part(box).affine)
    return Scan(image.array, ScanInfo(image.grid, stated_contrast=case.stated))


def outcomes(image: Volume, bulbs_mm: np.ndarray, case: Case) -> Row:
    """With all rules, and without each one that gave a reason."""
    scan = scan_of(image, bulbs_mm, case)
    centre_mm, applied = case.centre_mm and tuple(bulbs_mm + case.centre_mm), set()

    def watched(name: str, rule: Rule, *arguments: Any) -> Any:
        if found := rule.reasons(*arguments):
            applied.add(name)
        return found

    def run(rules: dict[str, Rule]) -> Row:
        with patch.dict(RULES, rules, clear=True):
            return outcome(case.weights, scan, centre_mm)

    usual = run({name: replace(rule, reasons=partial(watched, name, rule)) for name, rule in RULES.items()})
    others = {name: {other: rule for other, rule in RULES.items() if other != name} for name in sorted(applied)}
    return {"usual": usual, "without": {name: run(rules) for name, rules in others.items()}}


def simulated_trial(maps: list[Path], name: str, person: int) -> Row:
    case, present = SIMULATED[name], PRESENT[person % len(PRESENT)]
    head = tissue_map(maps[person // len(PRESENT) % len(maps)])
    return {"present": present, **outcomes(scanned([SEED, person], head, case.protocol, present)[0], np.zeros(3), case)}


def real_trial(path: Path, case: Case) -> Row:
    """Whether a real person has bulbs is not known."""
    bulbs_mm = np.array(CENTRES_MM.get(path.name.split(".")[0], MIDDLE))
    return {"present": (False, False), **outcomes(read_scan(path).volume, bulbs_mm, case)}


def trials(data: Path, people: int) -> Iterator[tuple[str, Callable[[], Row]]]:
    maps = label_maps(data / "heads")[-HELD_OUT_MAPS:]
    for person in range(people):
        yield from ((f"{name} {person}", partial(simulated_trial, maps, name, person)) for name in SIMULATED)
    for path in filter(contrast_in, sorted((data / "scans").iterdir())):
        name = path.name.split(".")[0]
        for cut, case in {"whole": Case(), **(CUTS if name in CENTRES_MM else {})}.items():
            for weights in ("starter", "starter-t1w"):
                yield f"{name} {cut} {weights}", partial(real_trial, path, replace(case, weights=weights))


def falsely_absent(row: Row, found: Row) -> bool:
    return bool(np.logical_and(called_absent(found), row["present"]).any())


def rule_line(rule: str, rows: dict[str, Row]) -> list[Any]:
    applied = {name: (row, row["without"][rule]) for name, row in rows.items() if rule in row["without"]}
    changed = [name for name, (row, found) in applied.items() if found["flags"] != row["usual"]["flags"]]
    wrong = sum(falsely_absent(row, found) for row, found in applied.values())
    return [rule, len(applied), len(changed), wrong, next(iter(changed), "")]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="holds scans/ and heads/")
    parser.add_argument("--out", type=Path, default=Path("out/rules"), help="keeps the finished trials")
    parser.add_argument("--people", type=int, default=4, help="three of four lack a bulb or both")
    options = parser.parse_args()
    folder = options.out / load_weights("starter").sha256[:12]
    rows = {name: kept(folder, name, trial) for name, trial in trials(options.data, options.people)}
    header = ["Rule", "Applies to", "Without it: other flags", "Falsely absent", "For example"]
    print_table(header, (rule_line(rule, rows) for rule in RULES))
    wrong = [name for name, row in rows.items() if falsely_absent(row, row["usual"])]
    print(f"With all rules, {len(wrong)} of {len(rows)} scans have a falsely absent bulb", *wrong, sep="\n")
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
