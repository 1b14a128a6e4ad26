"""The results of a BIDS data set as a BIDS derivative, in `DIR/bids`."""

from __future__ import annotations

import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..atomic import replacing, write_text
from ..reading.scan import stem
from .result import Record
from .tables import write_table

BIDS_VERSION = "1.10.0"
LABELS = ({"index": 1, "name": "Left olfactory bulb"}, {"index": 2, "name": "Right olfactory bulb"})
README = """Olfactory bulb segmentations made by olfbulb, on the grid of each source T2w image.

Label 1 is the left bulb and label 2 the right. Each image's JSON file gives the volumes, the flags and the weights.
"""


def write_derivative(output_dir: Path, records: Sequence[Record]) -> None:
    """Several source data sets go to `bids`, `bids/derivatives/2` and so on, since their subjects may share labels."""
    roots = list(dict.fromkeys(filter(None, (record["input"].get("bids_root") for record in records))))
    for number, root in enumerate(roots, 1):
        folder = output_dir / "bids" if number == 1 else output_dir / "bids" / "derivatives" / str(number)
        _write_one(folder, Path(root), output_dir, [r for r in records if r["input"].get("bids_root") == root])


def _write_one(folder: Path, root: Path, output_dir: Path, records: Sequence[Record]) -> None:
    description = {
        "Name": "Olfactory bulb segmentations",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "olfbulb", "Version": __version__}],
        "DatasetLinks": {"raw": root.as_uri()},
    }
    _write_json(folder / "dataset_description.json", description)
    write_text(folder / "README", README)
    write_table(folder / "dseg.tsv", ("index", "name"), LABELS, "\t")

    stale = set(folder.glob("sub-*/**/*_desc-olfbulb_dseg.*"))
    for record in records:
        if record["status"] == "ok":
            source = Path(record["input"]["path"]).relative_to(root)
            entities = [entity for entity in stem(source).split("_")[:-1] if not entity.startswith(("desc-", "part-"))]
            base = folder / source.parent / f"{'_'.join(entities)}_desc-olfbulb_dseg"
            image, sidecar = Path(f"{base}.nii.gz"), Path(f"{base}.json")
            with replacing(image) as temporary:
                shutil.copyfile(output_dir / record["case"] / "labels.nii.gz", temporary)
            uri = f"bids:raw:{source.as_posix()}"
            measures = {key: record[key] for key in ("left_mm3", "right_mm3", "total_mm3", "flags", "weights")}
            _write_json(sidecar, {"Sources": [uri], "SpatialReference": uri, "Manual": False, "Olfbulb": measures})
            stale -= {image, sidecar}
    for path in stale:
        path.unlink()


def _write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")
