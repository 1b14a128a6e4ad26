"""Windows from sharp simulated anatomy, which is scanned anew each time that it is drawn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec

from ...geometry import Grid, Volume
from ...simulation.windows import rescanned
from .samples import SCALES, Sample
from .windows import Windows, stage_windows

# A scan costs more than a 2D network's step on one of its slices, so that many slices in a row share one.
SLICES_PER_SCAN = 8


@cache
def _opened(path: Path) -> nib.Nifti1Image:
    """Only the header is kept. All the voxels would fill gigabytes."""
    return nib.Nifti1Image.from_filename(path, mmap=False)


@dataclass(frozen=True, eq=False)
class Rescan(Sample):
    """A sample of the kind `sharp`, as the scanner and the protocol drawn from `seed` show it."""

    seed: int = 0
    t1w: bool = False

    @cached_property
    def grid(self) -> Grid:
        return Grid(_opened(self.files[0]).shape, _opened(self.files[0]).affine)

    @cached_property
    def _scan(self) -> tuple[np.ndarray, np.ndarray]:
        sharp, share = (np.ascontiguousarray(_opened(path).dataobj) for path in (self.files[0], self.share_file))
        about_bulbs = from_matvec(np.eye(3), np.negative(self.centre_mm)) @ self.grid.affine
        image, kept = rescanned(np.random.default_rng(self.seed), Volume(sharp, about_bulbs), self.t1w)
        return (image.clip(0, 8) * SCALES[np.dtype(np.int16)]).astype(np.int16), share * kept

    @cached_property
    def structures(self) -> list[np.ndarray]:
        voxels = np.flatnonzero(self.labels.view(bool))
        return [np.transpose(np.unravel_index(voxels, self.grid.shape))] if voxels.size else []

    @property
    def images(self) -> list[np.ndarray]:
        return [self._scan[0]]

    @property
    def share(self) -> np.ndarray:
        return self._scan[1]

    @property
    def labels(self) -> np.ndarray:
        return (self.share > 127).view(np.uint8)


class RescannedWindows(Windows):
    _last: Rescan | None = None

    def draw(self, index: int, rng: np.random.Generator) -> Sample:
        own = np.random.default_rng([self.seed, self.epoch, index // (SLICES_PER_SCAN if self.flat else 1), 1])
        sharp, seed = self.samples.draw(own), int(own.integers(2**62))
        if self._last is None or self._last.seed != seed:
            files = sharp.files, sharp.label_file, sharp.centre_mm, sharp.share_file
            self._last = Rescan(*files, seed, self.about.contrast == "T1w")
        return self._last


def rescanned_windows(**arguments: Any) -> Windows:
    """Takes the place of `stage_windows` in `train.json`."""
    return stage_windows(kind=RescannedWindows, **arguments)
