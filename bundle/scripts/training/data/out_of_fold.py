"""Each training scan as the fold that never saw it segments it: for calibration, and for error correction."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from ...ensemble.member import dice, disagreement
from ...geometry import Volume
from ...segmentation import EnsembleInferer
from ...weights import WeightSet
from ...weights.description import UNCALIBRATED
from ...weights.members import Members, scout_for
from .prepare import save_scaled, write_listing
from .samples import SCALES, Sample, Samples

THRESHOLDS = np.arange(4, 17) / 20
# The threshold leaves 0.5 only for a clear gain in Dice: on average, and summed over the few validation scans.
LEAST_GAIN, LEAST_SUMMED_GAIN = 0.005, 0.04
# Volumes are not matched at a higher cost in Dice, as by swelling the bulbs to make up for a part that was missed.
MOST_DICE_FOR_VOLUME = 0.02
# A whole set's cut-off, as a multiple of how far one fold's networks usually disagree.
CUT_OFF_OVER_USUAL = 2.5
# The earlier cut-off counts as much as this many validation scans.
SCANS_BEFORE = 1
# Networks that disagree more are in doubt, however usual that is for them.
HIGHEST_CUT_OFF = 0.25


@dataclass(frozen=True)
class Calibration:
    """`dice` is the validation scans' mean at that threshold."""

    threshold: float
    dice: float
    most_disagreement: float


def predictions(weights: WeightSet, folder: Path, device: torch.device) -> Iterator[tuple[dict, Sample, Volume]]:
    return (found[:3] for found in _predictions(weights, folder, device))


def _predictions(
    weights: WeightSet, folder: Path, device: torch.device, rough: bool = False
) -> Iterator[tuple[dict, Sample, Volume, np.ndarray]]:
    """Last comes each member's probability, in those voxels where one has a trace. `rough` attends to few pixels."""
    about = weights.about
    for fold in range(1, about.segmenter.folds + 1):
        members = Members(weights, device, fold)
        inferer = EnsembleInferer(members.rough if rough else members, scout_for(members), rough, THRESHOLDS[0])
        held_out = Samples(folder, fold, validation=True)
        for entry, sample in zip(held_out.entries, tqdm(held_out.samples, f"fold {fold}", disable=None), strict=True):
            image = Volume(sample.images[0] / np.float32(SCALES[sample.images[0].dtype]), sample.grid.affine)
            grid = image.grid.window((np.array(image.grid.shape) - about.crop) // 2, about.crop)
            each = inferer.segment(image.resampled(grid), inferer.members)
            mean = Volume(each.mean(0), grid.affine).resampled(sample.grid)
            yield entry, sample, mean, each[:, each.max(0) > THRESHOLDS[0]]


def calibrated(
    weights: WeightSet, folder: Path, device: torch.device, rough: bool = False, match_volumes: bool = False
) -> Calibration:
    """The threshold, for Dice (Ataloglou et al., section 5.3) or for volume, and the cut-off for `uncertain`."""
    scores, excess, members = [], [], []
    for _, sample, mean, each in _predictions(weights, folder, device, rough):
        masks, truth = [mean.array > threshold for threshold in THRESHOLDS], sample.labels > 0
        scores.append([dice(mask, truth) for mask in masks])
        excess.append([int(mask.sum() - truth.sum()) for mask in masks])
        members.append(each)
    threshold, mean_dice = unbiased_threshold(scores, excess) if match_volumes else chosen_threshold(scores)
    found = [disagreement(each > threshold, each.mean(0) > threshold) for each in members]
    return Calibration(threshold, mean_dice, cut_off(found, weights.about.most_disagreement))


def chosen_threshold(scores: Sequence[Sequence[float]]) -> tuple[float, float]:
    """With its mean Dice, from each scan's Dice at each of the `THRESHOLDS`."""
    means = np.mean(scores, 0)
    best = np.argmax(means + max(LEAST_GAIN, LEAST_SUMMED_GAIN / len(scores)) * (THRESHOLDS == 0.5))
    return float(THRESHOLDS[best]), float(means[best])


def unbiased_threshold(scores: Sequence[Sequence[float]], excess: Sequence[Sequence[int]]) -> tuple[float, float]:
    """The same for the least volume bias, from how many voxels too many each scan has at each of the `THRESHOLDS`.

    Dice is so flat about its peak that the best Dice can come with volumes that are all a fifth too large.
    """
    fine = np.array(sorted(np.arange(THRESHOLDS[0], THRESHOLDS[-1] + 0.005, 0.01).round(2), key=lambda t: abs(t - 0.5)))
    means, bias = (np.interp(fine, THRESHOLDS, np.mean(each, 0)) for each in (scores, excess))
    best = np.where(means >= means.max() - MOST_DICE_FOR_VOLUME, np.abs(bias), np.inf).argmin()
    return float(fine[best]), float(means[best])


def cut_off(disagreements: Sequence[float], before: float) -> float:
    """For `uncertain`, from the validation scans. Where they are few, the cut-off from `before` still counts."""
    usable = [value for value in disagreements if 0 < value < 1]
    if not usable:
        return before
    own = CUT_OFF_OVER_USUAL * float(np.median(usable))
    found = round(min(before * (own / before) ** (len(usable) / (len(usable) + SCANS_BEFORE)), HIGHEST_CUT_OFF), 3)
    return found + 0.001 * (found == UNCALIBRATED)


def best_threshold(weights: WeightSet, folder: Path, device: torch.device) -> tuple[float, float]:
    found = calibrated(weights, folder, device)
    return found.threshold, found.dice


def write_masks(weights: WeightSet, prepared: Path, folder: Path, device: torch.device) -> None:
    """The correctors' samples: the prepared volumes, each with its out-of-fold probability."""
    entries = []
    for entry, sample, probability in predictions(weights, prepared, device):
        files = {key: os.path.relpath(prepared / entry[key], folder) for key in ("image", "label")}
        name = save_scaled(folder / sample.files[0].name, probability, np.uint8)
        entries.append({**entry, **files, "probability": name})
    write_listing(folder, entries)
