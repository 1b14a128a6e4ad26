"""Data sets of augmented 3-slice windows, drawn at random from training volumes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.utils.data import Dataset

from ..errors import UsageError
from ..geometry import padded_window
from ..localization.region import REGION_RADIUS_MM
from ..networks.views import AXES, VIEWS, View, as_slices, slice_stacks
from .samples import Samples


class RandomSlices(Dataset, ABC):
    """Item `i` depends only on the seed, `epoch` and `i`, so a resumed run sees what it would have seen."""

    def __init__(self, samples: Samples, view: View, window: int, length: int, seed: int = 0) -> None:
        if view not in VIEWS:
            raise UsageError(f"--view must be one of {', '.join(VIEWS)}, got {view!r}")
        self.samples, self.view, self.window, self.length, self.seed = samples, view, window, length, seed
        self.epoch = 0

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        rng = np.random.default_rng([self.seed, self.epoch, index])
        stack, label = self.draw(rng)
        image = (stack / np.float32(255)) ** np.float32(np.exp(rng.normal(0, 0.13)))
        image = (image * np.float32(rng.uniform(0.8, 1.2))).clip(0, 1)
        label = label[None].astype(np.float32)
        if rng.random() < 0.5:  # mirror left and right: inputs come both as RAS and as LAS
            axis = AXES[self.view].index(0)
            image, label = np.flip(image, axis), np.flip(label, axis)
        return {"image": torch.from_numpy(image.copy()), "label": torch.from_numpy(label.copy())}

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A stack `[3, window, window]` in 0…255 and its mask."""


class SegmenterSlices(RandomSlices):
    """Slices through a bulb or next to one, and a share from `anywhere` in the sample."""

    def __init__(self, anywhere: float = 0.2, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.anywhere = anywhere

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        sample = self.samples.draw(rng)
        if sample.labels is None:
            raise UsageError(f"{self.samples.root}: the segmenter needs labels; simulate with --kind patch")
        masks = as_slices(sample.labels, self.view)
        middle = sample.centre_voxel[AXES[self.view][0]]
        filled = np.flatnonzero(masks.any((1, 2)))
        if rng.random() < self.anywhere:
            position = rng.integers(len(masks))
        elif len(filled):
            position = rng.choice(filled) + round(rng.normal(0, 0.9))
        else:
            position = round(rng.normal(middle, 4))
        index = int(np.clip(position, 0, len(masks) - 1))
        start = (np.array(masks.shape[1:]) - self.window) // 2
        stack = slice_stacks(sample.image, self.view, [index])[0]
        shape = (self.window, self.window)
        return padded_window(stack, [0, *start], (3, *shape)), padded_window(masks[index], start, shape) > 0


class LocalizerSlices(RandomSlices):
    """Windows on the region and elsewhere, some cut down to slabs, and a few that show no head."""

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        shape = (self.window, self.window)
        if rng.random() < 0.02:
            return _no_head(rng, shape), np.zeros(shape, bool)
        sample = self.samples.draw(rng)
        slices = as_slices(sample.image, self.view)
        centre = sample.centre_voxel[list(AXES[self.view])]
        radius = REGION_RADIUS_MM / sample.spacing_mm
        chance = rng.random()
        if chance < 0.7:
            reach = radius * (1.15 if chance < 0.57 else 3)
            middle = centre + rng.uniform(-1, 1, 3) * (reach, self.window * 0.35, self.window * 0.35)
        else:
            middle = rng.uniform(0.1, 0.9, 3) * slices.shape
        index = int(np.clip(round(middle[0]), 0, len(slices) - 1))
        start = middle[1:].astype(int) - self.window // 2
        stack = padded_window(slice_stacks(sample.image, self.view, [index])[0], [0, *start], (3, *shape))

        rows, columns = np.ogrid[: self.window, : self.window]
        row, column = centre[1:] - start
        mask = (index - centre[0]) ** 2 + (rows - row) ** 2 + (columns - column) ** 2 <= radius**2
        if rng.random() < 0.4:
            keep = (row, column) if chance < 0.7 else (self.window / 2,) * 2
            stack *= _field_of_view(rng, rows - keep[0], columns - keep[1])
        return stack, mask & stack.any()


def _field_of_view(rng: np.random.Generator, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A box around the origin, perhaps oblique, with some of its sides left open."""
    angle = rng.uniform(-0.5, 0.5) * (rng.random() < 0.4)
    kept = np.ones((rows.size, columns.size), bool)
    for along in (rows * np.cos(angle) + columns * np.sin(angle), columns * np.cos(angle) - rows * np.sin(angle)):
        low, high = np.exp(rng.uniform(np.log(3.5), np.log(24)) + rng.normal(0, 0.2, 2))
        chance = rng.random()
        if chance < 0.68:
            kept &= along > -low
        if 0.12 < chance < 0.8:
            kept &= along < high
    return kept


def _no_head(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Noise or blobs."""
    field = ndimage.gaussian_filter(rng.normal(size=(3, *shape)), rng.uniform(0, 2) ** 3)
    field = (field - field.min()) / np.ptp(field)
    if rng.random() < 0.5:
        field = (field > rng.uniform(0.3, 0.7)) * rng.uniform(0.3, 0.9) + rng.random(field.shape) * 0.1
    return (field * 255).astype(np.uint8)


def stage_slices(stage: str, **arguments: Any) -> RandomSlices:
    return LocalizerSlices(**arguments) if stage == "localizer" else SegmenterSlices(**arguments)
