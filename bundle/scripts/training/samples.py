"""Conformed 8-bit training volumes, as `olfbulb simulate --kind patch` and `--kind coarse` write them."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..errors import UsageError
from ..geometry import Grid

MAPPED_FROM_VOXELS = 500_000


@dataclass(frozen=True, eq=False)
class Sample:
    image: np.ndarray
    labels: np.ndarray | None
    centre_voxel: np.ndarray
    spacing_mm: float


class Samples:
    """The training or validation part of a `dataset.json`.

    Entries of fold 0 are never trained on. They are the validation set; without them, the held-out `fold` is.
    """

    def __init__(self, dataset_dir: str | Path, fold: int, validation: bool = False) -> None:
        self.root = Path(str(dataset_dir))
        listing = self.root / "dataset.json"
        if not listing.is_file():
            raise UsageError(f"{listing}: no such file; make training data with `olfbulb simulate --kind patch`")
        entries = json.loads(listing.read_text())["training"]
        if validation:
            self.entries = [e for e in entries if e["fold"] == 0] or [e for e in entries if e["fold"] == fold]
        else:
            self.entries = [e for e in entries if e["fold"] not in (0, fold)]
        if not self.entries:
            raise UsageError(f"{listing}: fold {fold} leaves no {'validation' if validation else 'training'} samples")
        self._loaded: dict[int, Sample] = {}

    def draw(self, rng: np.random.Generator) -> Sample:
        index = int(rng.integers(len(self.entries)))
        if index not in self._loaded:
            self._loaded[index] = self._load(self.entries[index])
        return self._loaded[index]

    def _load(self, entry: dict[str, Any]) -> Sample:
        image, grid = self._read(entry["image"])
        labels = self._read(entry["label"])[0] if "label" in entry else None
        return Sample(image, labels, grid.to_voxel(entry["centre_mm"]), float(grid.spacing_mm[0]))

    def _read(self, name: str) -> tuple[np.ndarray, Grid]:
        image = nib.Nifti1Image.from_filename(self.root / name, mmap="r")
        if image.get_data_dtype() != np.uint8:
            raise UsageError(f"{self.root / name}: not a conformed 8-bit training sample")
        array = np.asarray(image.dataobj)
        # Each map holds a file open, so only large volumes stay mapped.
        return array if array.size >= MAPPED_FROM_VOXELS else array.copy(), Grid(array.shape, image.affine)
