"""Write simulated images to a folder. Sample `i` depends only on the seed and `i`, so a run can resume."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from tqdm import tqdm

from ..errors import UsageError
from ..reading.scan import stem
from ..system.atomic import replacing, write_text
from ..system.hardware import one_numpy_thread
from ..writing.nifti import nifti
from ..writing.tables import write_table
from .anatomy import Template, TissueMap, load_template, load_tissue_map
from .brain import brain_scan
from .contrast import SEQUENCES
from .procedural import procedural_head
from .samples import Sample, block_scan, coarse_head, head_scan, training_subject
from .site import Site
from .visits import VISITS, Visits
from .windows import fossa_patch, sharp_window

FORMAT_VERSION = 1
# Rises when a seed gives other images, so that no folder holds those of two simulators.
SIMULATOR = 5
KINDS = ("head", "patch", "coarse", "broad", "block", "brain", "varied", "sharp")
LOCALLY_SCALED = ("broad", "varied")
TRAINING_SAMPLES = ("patch", "coarse", "sharp", *LOCALLY_SCALED)
PROCEDURAL_HEADS = 4


class HeadSource:
    """Draws anatomy: label maps when given, mixed with the template and with procedural heads as asked."""

    def __init__(self, maps: Sequence[Path] = (), template: Path | None = None, procedural_share: float = 0.0) -> None:
        self.maps, self.template, self.procedural_share = list(maps), template, procedural_share
        self._tissue_map = cache(load_tissue_map)
        self._template = cache(load_template)
        self._procedural = cache(lambda index: procedural_head(np.random.default_rng(index)))

    def draw(self, rng: np.random.Generator) -> TissueMap | Template:
        chance = rng.random()
        if self.template and chance > 0.9:
            return self._template(self.template)
        if self.maps and chance >= self.procedural_share:
            return self._tissue_map(self.maps[rng.integers(len(self.maps))])
        return self._procedural(int(rng.integers(PROCEDURAL_HEADS)))


def label_maps(path: Path | None) -> list[Path]:
    """The label map at `path`, or those in that folder."""
    if path is None:
        return []
    maps = [path] if path.is_file() else sorted(path.glob("*.nii*"))
    if not maps:
        raise UsageError(f"{path}: no head label maps (.nii or .nii.gz) here")
    return maps


@one_numpy_thread()
def simulate(
    out: Path,
    kind: str = "head",
    count: int = 1,
    seed: int = 0,
    heads: HeadSource | None = None,
    spacing_mm: float | None = None,
    window: int | None = None,
    site: Site | None = None,
    contrast: str = "T2w",
    blurred: bool = False,
    visits: Visits | None = None,
) -> list[dict[str, Any]]:
    """Write `images/`, `labels/` and `dataset.json`, and return the latter's entries. `count` is of people."""
    if kind not in KINDS:
        raise UsageError(f"--kind must be one of {', '.join(KINDS)}, got {kind!r}")
    spacing_mm = spacing_mm or {"coarse": 1.6, "brain": 1.0, "sharp": 0.4}.get(kind, 0.8)
    window = window or (64 if kind == "sharp" else 32)
    if not 0.3 <= spacing_mm <= 4:
        raise UsageError(f"--spacing must be between 0.3 and 4 mm, got {spacing_mm}")
    heads, site = heads or HeadSource(), site or Site()
    if kind == "brain" and not heads.maps:
        raise UsageError("--kind brain needs --heads: label maps in FreeSurfer's numbering")
    if (site != Site() or blurred or visits or contrast == "CISS") and kind not in ("head", "block"):
        raise UsageError("--grey, --label_margin, --age_slope, --blurred, --loss and CISS need --kind head or block")
    if contrast not in SEQUENCES or (contrast != "T2w" and site.grey):
        raise UsageError(f"--contrast must be T2w, or CISS or T1w without --grey, got {contrast!r}")
    settings = {
        "kind": kind,
        "seed": seed,
        "spacing_mm": spacing_mm,
        "window": window,
        "label_maps": [path.name for path in heads.maps],
        "template": heads.template.name if heads.template else None,
        **(asdict(site) if site != Site() else {}),
        "contrast": "T1w" if kind == "brain" else contrast,
        "blurred": blurred,
        **({"visits": asdict(visits)} if visits else {}),
    }
    scans_each = VISITS if visits else 1
    count *= scans_each
    entries = _finished(out / "dataset.json", settings, count)
    makers: dict[str, Callable[..., Sample]] = {
        "head": partial(head_scan, blurred=blurred),
        "block": partial(block_scan, blurred=blurred),
        "patch": partial(fossa_patch, window=window),
        "coarse": coarse_head,
        "sharp": partial(sharp_window, window=window),
        **dict.fromkeys(LOCALLY_SCALED, partial(fossa_patch, window=window, broad=True)),
    }
    for index in tqdm(range(len(entries), count), desc=f"simulating ({kind})", disable=None):
        number, visit = divmod(index, scans_each)
        rng, name = np.random.default_rng([seed, KINDS.index(kind), number]), f"sim-{number:04d}"
        if kind == "brain":
            label_map = heads.maps[index % len(heads.maps)]
            sample, person = brain_scan(rng, label_map, spacing_mm), {"subject": stem(label_map)}
        else:
            if kind in TRAINING_SAMPLES:
                broad = kind in ("sharp", *LOCALLY_SCALED)
                subject, person = training_subject(rng, heads.draw(rng), broad, contrast), {}
            else:
                subject, person = site.subject(rng, heads.draw(rng), contrast)
            if visits:
                subject, person = visits.at(visit, number, subject, person)
                person["drawn_mm3"] = np.round(subject.bulbs_mm3(), 2).tolist()
                rng, name = rng.spawn(VISITS)[visit], f"sub-{number:04d}_{person['session']}"
            sample = makers[kind](rng, subject, spacing_mm=spacing_mm)
        # Subjects of different seeds are different people, though their files have the same names.
        written = _write(out, name, kind, SEQUENCES[str(settings["contrast"])], sample)
        fold = 0 if number % 50 == 49 else number % 4 + 1
        entries.append({"subject": f"sim-{seed}-{kind}-{number}", "fold": fold, **written, **person})
        if index % 100 == 99 or index == count - 1:
            listing = {
                "format_version": FORMAT_VERSION,
                "simulator": SIMULATOR,
                "simulated": settings,
                "training": entries,
            }
            write_text(out / "dataset.json", json.dumps(listing, indent=1))
    columns = ["subject", "session", "group"] * bool(visits) + ["age", "sex", "etiv"] * (site.age_slope is not None)
    if columns:
        rows = [{"case": stem(Path(e["image"])), **{key: e[key] for key in columns}} for e in entries]
        write_table(out / "participants.csv", list(rows[0]), rows)
    return entries[:count]


def _finished(listing: Path, settings: dict[str, Any], count: int) -> list[dict[str, Any]]:
    if not listing.exists():
        return []
    earlier = json.loads(listing.read_text())
    if earlier.get("simulated") != settings:
        raise UsageError(f"{listing}: holds a different data set; choose another --out")
    if earlier.get("simulator") != SIMULATOR and len(earlier["training"]) < count:
        raise UsageError(f"{listing}: was begun with another release's simulator; choose another --out")
    return earlier["training"]


def _write(out: Path, name: str, kind: str, contrast: str, sample: Sample) -> dict[str, Any]:
    # Training samples are stored in 8 bits and uncompressed, so that trainers can share them memory-mapped.
    scale, dtype, suffix = (255, np.uint8, ".nii") if kind in TRAINING_SAMPLES else (400, np.int16, ".nii.gz")
    if kind in LOCALLY_SCALED:
        scale, dtype = 2048, np.int16  # not clipped at 1
    grid = sample.image.grid
    entry: dict[str, Any] = {
        "image": f"images/{name}_{contrast}{suffix}",
        "centre_mm": sample.centre_mm.round(2).tolist(),
    }
    save_nifti(out / entry["image"], (sample.image.array * scale).round().astype(dtype), grid.affine)
    if kind == "sharp":
        suffix = ".nii.gz"  # its labels are many voxels, and nearly all 0
    if kind != "patch" and sample.share is not None:
        entry["share"] = f"shares/{name}_share{suffix}"
        save_nifti(out / entry["share"], (sample.share * 255).round().clip(0, 255).astype(np.uint8), grid.affine)
    if kind != "coarse":
        entry["label"] = f"labels/{name}_labels{suffix}"
        save_nifti(out / entry["label"], sample.labels, grid.affine)
        for label, key in enumerate(() if kind == "brain" else ("left_mm3", "right_mm3"), 1):
            entry[key] = round(np.count_nonzero(sample.labels == label) * grid.voxel_mm3, 2)
    return entry


def save_nifti(path: Path, array: np.ndarray, affine: np.ndarray) -> None:
    with replacing(path) as temporary:
        nib.save(nifti(array, affine), temporary)
