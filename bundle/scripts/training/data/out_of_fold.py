"""Each training scan as the fold that never saw it segments it: for the threshold, and for error correction."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from ...ensemble.member import dice
from ...geometry import Volume
from ...segmentation import EnsembleInferer
from ...weights import WeightSet
from ...weights.members import Members, scout_for
from .prepare import save_scaled, write_listing
from .samples import SCALES, Sample, Samples

THRESHOLDS = np.arange(4, 17) / 20
# Validation scans are few, so the threshold leaves 0.5 only for a clear gain in Dice.
LEAST_GAIN = 0.005


def predictions(weights: WeightSet, folder: Path, device: torch.device) -> Iterator[tuple[dict, Sample, Volume]]:
    about = weights.about
    for fold in range(1, about.segmenter.folds + 1):
        members = Members(weights, device, fold)
        inferer, held_out = EnsembleInferer(members, scout_for(members)), Samples(folder, fold, validation=True)
        for entry, sample in zip(held_out.entries, tqdm(held_out.samples, f"fold {fold}", disable=None), strict=True):
            image = Volume(sample.images[0] / np.float32(SCALES[sample.images[0].dtype]), sample.grid.affine)
            grid = image.grid.window((np.array(image.grid.shape) - about.crop) // 2, about.crop)
            probability = Volume(inferer.segment(image.resampled(grid), members).mean(0), grid.affine)
            yield entry, sample, probability.resampled(sample.grid)


def best_threshold(weights: WeightSet, folder: Path, device: torch.device) -> tuple[float, float]:
    """The threshold with the best mean Dice (Ataloglou et al., section 5.3), and that Dice."""
    scores = np.mean(
        [
            [dice(probability.array > threshold, sample.labels > 0) for threshold in THRESHOLDS]
            for _, sample, probability in predictions(weights, folder, device)
        ],
        0,
    )
    best = np.argmax(scores + LEAST_GAIN * (THRESHOLDS == 0.5))
    return float(THRESHOLDS[best]), float(scores[best])


def write_masks(weights: WeightSet, prepared: Path, folder: Path, device: torch.device) -> None:
    """The correctors' samples: the prepared volumes, each with its out-of-fold probability."""
    entries = []
    for entry, sample, probability in predictions(weights, prepared, device):
        files = {key: os.path.relpath(prepared / entry[key], folder) for key in ("image", "label")}
        name = save_scaled(folder / sample.files[0].name, probability, np.uint8)
        entries.append({**entry, **files, "probability": name})
    write_listing(folder, entries)
