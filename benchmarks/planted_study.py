"""Whether a study finds what was planted in it: simulated scans through `segment` and `evaluate`.

python benchmarks/planted_study.py FOLDER [--people 40] [--loss 0.3] [--weights starter]

Half of the people are patients, whose bulbs thin between two visits. The true figures are the means of the bulbs that
the simulator drew.
"""

import argparse
import csv
import json
from pathlib import Path

import numpy as np
from olfbulb.cli import main
from trial_tables import print_table

CHANGES = {
    "Change in controls": "session (2 against 1) in group control",
    "Change in patients": "session (2 against 1) in group patient",
    "Patients against controls, first visit": "group (patient against control)",
}


def olfbulb(*words: object) -> None:
    assert main(list(map(str, words))) in (0, 1), words  # 1 if a scan is refused


def effects(source: Path, table: Path, out: Path) -> dict[str, dict[str, str]]:
    olfbulb("evaluate", source, "--covariates", table, "--terms", "group", "--out", out)
    with (out / "effects.csv").open(encoding="utf-8-sig") as file:
        return {row["term"]: row for row in csv.DictReader(file) if row["structure"] == "total"}


def shown(row: dict[str, str]) -> str:
    return "{:+.1f} ({:+.1f} to {:+.1f}), n = {}".format(
        *(float(row[k]) for k in ("estimate", "ci_low", "ci_high")), row["n"]
    )


def study(folder: Path, people: int, loss: float, weights: str) -> None:
    data, results = folder / "simulated", folder / "results"
    olfbulb(
        "simulate", "--kind", "block", "--seed", 27, "--count", people, "--loss", loss, "--controls", 0.5, "--out", data
    )
    olfbulb("segment", data / "images", "--weights", weights, "--out", results)
    header, *rows = (data / "participants.csv").read_text("utf-8-sig").splitlines()
    (later := folder / "second_visits.csv").write_text("\n".join([header, *(row for row in rows if ",ses-2," in row)]))
    read, alone = (
        effects(results, data / "participants.csv", folder / "both"),
        effects(results, later, folder / "second"),
    )

    entries = json.loads((data / "dataset.json").read_text())["training"]
    true = {
        (group, visit): np.mean([sum(e["drawn_mm3"]) for e in entries if (e["group"], e["session"]) == (group, visit)])
        for group in ("control", "patient")
        for visit in ("ses-1", "ses-2")
    }
    planted = [true[group, "ses-2"] - true[group, "ses-1"] for group in ("control", "patient")]
    planted += [true["patient", visit] - true["control", visit] for visit in ("ses-1", "ses-2")]
    found = {name: read[term] for name, term in CHANGES.items()}
    found["Patients against controls, from the second visits alone"] = alone["group (patient against control)"]
    lines = [(name, f"{mm3:+.1f}", shown(row)) for (name, row), mm3 in zip(found.items(), planted, strict=True)]
    print_table(["Total volume, mm³", "True", "Found (95% interval)"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--people", type=int, default=40)
    parser.add_argument("--loss", type=float, default=0.3)
    parser.add_argument("--weights", default="starter")
    study(**vars(parser.parse_args()))
