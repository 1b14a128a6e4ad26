"""Print the tables of docs/measurability.md. Finished trials are kept in OUT, so a run can be stopped and continued.

python benchmarks/measurability.py DATA_DIR --out out/measurability
"""

from __future__ import annotations

import argparse
import re
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import olfbulb
from faulty_scans import Protocol, draw_protocol, scanned
from olfbulb.checks.contrast import CONTRASTS, contrast_shares
from olfbulb.checks.flags import causes
from olfbulb.conform.intensity import scale_intensity
from olfbulb.conform.orientation import to_las
from olfbulb.geometry import Volume
from olfbulb.measures.quality import Quality
from olfbulb.reading import read_scan
from olfbulb.simulation.generate import label_maps
from olfbulb.training.recipes.starter import HELD_OUT_MAPS
from olfbulb.weights import load_weights
from olfbulb.writing.nifti import nifti
from trial_tables import Row, kept, print_table
from trials import CENTRES_MM, segmenter, tissue_map

PARTS = ("real", "contrast", "mixed", "sweep")
# The limits were chosen on the sweep, and are judged on the mixed scans.
MIXED_SEED, SWEEP_SEED = 1307, 1302
SWEEP = {
    "0.8 mm": Protocol(),
    **{
        f"{direction} {mm:g} mm": Protocol(slices=(direction, mm))
        for direction, steps in {"coronal": (2, 3, 4), "sagittal": (1.2, 1.6, 2.5), "axial": (1.2, 1.6, 2, 3)}.items()
        for mm in steps
    },
    **{f"noise {noise:g}": Protocol(noise=noise) for noise in (0.15, 0.25, 0.4)},
    **{f"blur {mm:g} mm": Protocol(blur_mm=mm) for mm in (0.6, 1.2)},
    "motion 2 mm": Protocol(motion_mm=2),
}
SWEEP_FIELD_MM = np.array([50.0, 38.0, 42.0])
CUTS_MM = {"whole": (999, 999, 999), "slab": (70, 20, 60), "block": (30, 30, 30), "thin slab": (24, 7.5, 24)}


def outcome(weights: str, image: Any, centre: Any = None, force: bool = False) -> Row:
    try:
        result = segmenter(weights, False, force)(image, centre)
    except olfbulb.CaseError as error:
        return {"refused": True, "flags": list(error.flags), "cause": causes(error.flags) or "the region was not found"}
    cause, quality = causes(result.details["flag_reasons"]), result.details["scan"]["quality"]
    volumes = [result.left_mm3, result.right_mm3]
    return {"refused": bool(cause), "flags": result.flags, "cause": cause, "mm3": volumes, "quality": quality}


def real_trial(weights: str, path: Path) -> Row:
    return outcome(weights, path)


def contrast_trial(path: Path) -> Row:
    """Cut around the bulbs where their place is known, and else around the middle of the head."""
    scan = read_scan(path)
    image = to_las(Volume(scale_intensity(scan.array), scan.info.grid.affine))
    middle_mm = image.grid.to_mm(np.argwhere(image.array[::3, ::3, ::3] > 0.2).mean(0) * 3)
    centre_mm, named = CENTRES_MM.get(path.name.split(".")[0], middle_mm), {}
    for cut, reach_mm in CUTS_MM.items():
        box = image.grid.box_around(centre_mm + np.outer([-1, 1], reach_mm))
        shares = contrast_shares(Volume(scale_intensity(image.array[box]), image.grid.part(box).affine))
        named[cut] = max(shares, key=shares.__getitem__, default="no answer")
    return named


def mixed_trial(weights: str, maps: list[Path], index: int) -> Row:
    rng = np.random.default_rng([MIXED_SEED, index])
    kind, protocol = draw_protocol(rng)
    present = (True, True)
    if kind == "measurable" and rng.random() < 0.2:
        kind, present = "measurable, a bulb or both absent", [(False, False), (False, True), (True, False)][index % 3]
    image, truth = scanned([MIXED_SEED, index, 1], tissue_map(maps[index % len(maps)]), protocol, present)
    return {"kind": kind, "truth": truth, **outcome(weights, nifti(image.array, image.affine))}


def sweep_trial(weights: str, maps: list[Path], name: str, person: int) -> Row:
    image, truth = scanned(
        [SWEEP_SEED, person], tissue_map(maps[person % len(maps)]), SWEEP[name], field_mm=SWEEP_FIELD_MM
    )
    return {"truth": truth, **outcome(weights, nifti(image.array, image.affine), (0, 0, 0), force=True)}


def described(row: Row) -> str:
    if row["refused"]:
        return f"Fails: {row['cause']}"
    return "{:.0f} + {:.0f} mm³".format(*row["mm3"]) + "".join(f", `{flag}`" for flag in row["flags"])


def called_absent(row: Row) -> list[bool]:
    return [bool({"no_bulb", f"{side}_missing"} & set(row["flags"])) for side in ("left", "right")]


def mixed_line(kind: str, rows: list[Row]) -> list[Any]:
    absent = np.array([row["truth"] for row in rows]) == 0
    called = np.array([called_absent(row) for row in rows])
    refused = sum(row["refused"] for row in rows)
    rightly = absent.any(1) & (called == absent).all(1)
    return [kind, len(rows), f"{refused} ({refused / len(rows):.1%})", (called & ~absent).any(1).sum(), rightly.sum()]


def sweep_line(name: str, rows: list[Row]) -> list[Any]:
    found, truth = np.array([row.get("mm3", [0, 0]) for row in rows]), np.array([row["truth"] for row in rows])
    qualities = [row["quality"] for row in rows if row.get("quality")]
    return [
        name,
        f"{np.mean(np.abs(found / truth - 1)):.0%}",
        f"{np.sum(found < truth / 2)} of {truth.size}",
        f"{np.median([q['noise'] for q in qualities]):.2f}",
        f"{np.median([Quality(**q).best_sharpness for q in qualities]):.2f}",
        f"{sum(row['refused'] for row in rows)} of {len(rows)}",
    ]


def contrast_in(path: Path) -> str | None:
    found = re.search("_(" + "|".join(CONTRASTS) + ")[_.]", path.name)
    return found and found[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds scans/ and heads/")
    parser.add_argument("--out", type=Path, default=Path("out/measurability"))
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--weights", default="starter")
    parser.add_argument("--t1w_weights", default="starter-t1w")
    parser.add_argument("--count", type=int, default=200, help="mixed scans")
    parser.add_argument("--people", type=int, default=6, help="in each row of the sweep")
    parser.add_argument("--more", type=Path, help="more real scans for `contrast`, named like a_T1w.nii.gz")
    options = parser.parse_args()
    scans = [path for path in sorted((options.data / "scans").iterdir()) if contrast_in(path)]
    maps, weights = label_maps(options.data / "heads")[-HELD_OUT_MAPS:], options.weights
    folder = cache(lambda name: options.out / load_weights(name).sha256[:12])

    if "real" in options.parts:
        sets = (weights, options.t1w_weights)
        rows = [[described(kept(folder(w), p.name, partial(real_trial, w, p))) for w in sets] for p in scans]
        names = (f"`{path.name.split('.')[0]}`" for path in scans)
        print_table(["Scan", *(f"`{w}`" for w in sets)], ([name, *row] for name, row in zip(names, rows, strict=True)))
    if "contrast" in options.parts:
        paths = [*scans, *(filter(contrast_in, sorted(options.more.iterdir())) if options.more else ())]
        named = {path: kept(options.out / "contrast", path.name, partial(contrast_trial, path)) for path in paths}
        lines = []
        for contrast in CONTRASTS:
            rows = [row for path, row in named.items() if contrast_in(path) == contrast]
            right = (sum(row[cut] == contrast for row in rows) for cut in CUTS_MM)
            crossed = sum(
                (name == "T2w") != (contrast == "T2w") for row in rows for name in row.values() if name in CONTRASTS
            )
            lines.append([contrast, len(rows), *right, crossed])
        print_table(["Contrast", "Scans", *(f"Right: {cut}" for cut in CUTS_MM), "Cuts wrong about T2w"], lines)
    if "mixed" in options.parts:
        rows = [
            kept(folder(weights), f"mixed {i}", partial(mixed_trial, weights, maps, i)) for i in range(options.count)
        ]
        kinds = sorted({row["kind"] for row in rows}, key=lambda kind: (not kind.startswith("measurable"), kind))
        lines = [mixed_line(kind, [row for row in rows if row["kind"] == kind]) for kind in kinds]
        print_table(["Simulated scans", "Count", "Refused", "Falsely absent", "Rightly absent"], lines)
    if "sweep" in options.parts:
        lines = []
        for name in SWEEP:
            trials = {f"{name} {i}": partial(sweep_trial, weights, maps, name, i) for i in range(options.people)}
            lines.append(sweep_line(name, [kept(folder(weights), *trial) for trial in trials.items()]))
        print_table(
            ["Simulated scan", "Mean error of a side", "Sides under half", "Noise", "Sharpness", "Refused"], lines
        )


if __name__ == "__main__":
    main()
