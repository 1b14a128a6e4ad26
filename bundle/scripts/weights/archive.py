"""The bundle as a Model Zoo archive, from a checkout or from an installed package."""

from __future__ import annotations

import io
import json
import re
import zipfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from ..errors import UsageError
from ..system.own_files import OwnFiles
from ..system.paths import BUNDLE_ROOT, PACKAGE, STARTER_WEIGHTS
from .store import load_weights, weights_path
from .weight_set import WeightSet

DATA_FOLDERS = ("configs", "docs", "models")
AUTO = b'"weights": "auto"'
OWN_CARD = """# Model card: {name}

This bundle runs the weight set `{name}` (SHA-256 {sha256}), which segments the left and right olfactory bulb in
{contrast} MRI at {spacing_mm:g} mm. It is for research, not diagnosis. {notice}

```sh
python -m monai.bundle run inference --config_file configs/inference.json --input T2w.nii.gz --output_dir out
```

Its provenance:

    {provenance}

`models/starter.pt` guides the search and stands in when the localizer fails. The figures in
[its model card](starter.md) and in the other pages here are the starter weights', not this set's.
"""


def write_archive(weights: str | Path, out: Path, name: str = "olfbulb") -> Path:
    """The same bundle gives the same bytes."""
    if not re.fullmatch(r"\w[\w.-]*", name, re.ASCII):
        raise UsageError(f"--name may hold only letters, digits, `_`, `.` and `-`, got {name!r}")
    weight_set = load_weights(weights)
    if not weight_set.about.of_bulbs:
        raise UsageError(f"{weights}: segments the {weight_set.about.structure}, but the bundle describes the bulbs")
    files = {place: path.read_bytes() for place, path in _bundle_files()}
    files["models/model.pt"] = weights_path(weights).read_bytes()
    if files["models/model.pt"] != STARTER_WEIGHTS.read_bytes():
        files |= _for_own_set(weight_set, files)
    else:
        files.pop("models/starter.pt", None)
    if out.suffix.lower() != ".zip":
        out /= f"{name}_v{json.loads(files['configs/metadata.json'])['version']}.zip"
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for place in sorted(files):
            entry = zipfile.ZipInfo(f"{name}/{place}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, files[place], zipfile.ZIP_DEFLATED)
    OwnFiles(out.parent).write(out, content.getvalue())
    return out


def _bundle_files() -> Iterator[tuple[str, Path]]:
    if (BUNDLE_ROOT / "LICENSE").is_file():
        yield "LICENSE", BUNDLE_ROOT / "LICENSE"
    else:  # a wheel keeps it with its metadata
        yield "LICENSE", next(Path(str(f.locate())) for f in metadata.files("olfbulb") or () if f.name == "LICENSE")
    for prefix, root in (("scripts", PACKAGE), *((name, BUNDLE_ROOT / name) for name in DATA_FOLDERS)):
        for path in root.rglob("[!.]*"):
            parts = path.relative_to(root).parts
            if path.is_file() and "__pycache__" not in parts and not (root == PACKAGE and parts[0] in DATA_FOLDERS):
                yield "/".join((prefix, *parts)), path


def _for_own_set(weight_set: WeightSet, files: dict[str, bytes]) -> dict[str, bytes]:
    about, fields = weight_set.about, json.loads(files["configs/metadata.json"])
    fields["data_source"] = f"See the provenance of the weight set {about.name} in docs/README.md"
    fields["intended_use"] = f"Research, not diagnosis. {about.notice}".strip()
    fields["changelog"] = {fields["version"]: f"Packed around the weight set {about.name}"}
    formats = fields["network_data_format"]
    for tensor in (formats["inputs"]["image"], formats["outputs"]["pred"]):
        tensor["spatial_shape"] = [about.segmenter.window or 96] * 3
    formats["inputs"]["image"]["channel_def"] = {"0": f"{about.contrast} window at {about.segmenter.spacing_mm:g} mm"}
    card = OWN_CARD.format(
        name=re.sub(r"[^\w .+-]", "_", about.name),
        contrast=re.sub(r"\W", "", about.contrast),
        sha256=weight_set.sha256,
        spacing_mm=about.segmenter.spacing_mm,
        notice=re.sub(r"[^\w .,'-]", " ", about.notice),
        provenance=json.dumps(about.provenance),
    )
    return {
        "models/starter.pt": STARTER_WEIGHTS.read_bytes(),
        "configs/metadata.json": json.dumps(fields, indent=4).encode(),
        "configs/inference.json": files["configs/inference.json"].replace(AUTO, b'"weights": "@bundled_weights"', 1),
        "docs/starter.md": files.get("docs/starter.md", files["docs/README.md"]),
        "docs/README.md": card.encode(),
    }
