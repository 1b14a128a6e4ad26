"""The ensemble inferer: folds × views."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor
from monai.inferers import Inferer

from ..data import as_volume
from ..ensemble.member import Member, unmirrored
from ..ensemble.pruning import Sweep
from ..ensemble.screen import screened_sweep
from ..geometry import Box, Volume
from ..networks.dense import positions, predict_volume
from ..weights import WeightSet
from ..weights.description import Stage
from ..weights.members import Members
from .posed import segment_posed

MOST_MOVES = 3
MOVE_FROM_VOXELS = 2.5


@dataclass
class EnsembleInferer(Inferer):
    """Maps crops `[batch, 1, x, y, z]` to each member's probability, `[batch, member, x, y, z]`.

    A set with local normalisation gives each fold its own window on the bulbs, in which its companion may guide it.
    Any other whose window is smaller than the crop moves that window onto the bulbs, and scouts for itself with one
    fold. One that sees the whole crop is guided by `scout`. Sets for other structures cover the crop, and those with
    more labels than left and right give the members' mean for each label.

    Unless `exhaustive`, slices are pruned for the set's threshold, or for `threshold` if that is lower.
    """

    members: Members
    scout: Members
    exhaustive: bool = False
    threshold: float = 1.0

    def __call__(self, inputs: torch.Tensor, network: Any = None, *args: Any, **kwargs: Any) -> MetaTensor:
        if not isinstance(inputs, MetaTensor):
            inputs = MetaTensor(
                inputs, affine=torch.diag(torch.tensor([*[self.members.about.segmenter.spacing_mm] * 3, 1]))
            )
        members = self.members
        if isinstance(network, WeightSet) and network is not members.weights:
            members = Members(network, members.device)
        affines = inputs.affine.reshape(-1, 4, 4).expand(len(inputs), 4, 4)
        crops = [as_volume(MetaTensor(x, affine=a)) for x, a in zip(inputs.as_tensor(), affines, strict=True)]
        found = [self.segment(crop, members) for crop in crops]
        result = torch.from_numpy(found[0][None] if len(found) == 1 else np.stack(found))
        return MetaTensor(result).copy_meta_from(inputs)

    def segment(self, crop: Volume, members: Members) -> np.ndarray:
        about, threshold = members.about, min(self.threshold, members.about.threshold)
        if not about.of_bulbs:
            return everywhere(crop.array[None], members.segmenters, about.segmenter, mean=not about.sided)
        if about.local and about.segmenter.spatial_dims == 2:
            return segment_posed(crop, members, _window_shape(crop, members), 0 if self.exhaustive else threshold)
        window = _window(crop, members)
        if about.segmenter.spatial_dims == 3:
            window, _ = _follow_bulbs(crop, members, members.segmenters[:1])
            found = everywhere(crop.array[window][None], members.segmenters, about.segmenter)
        elif crop.array[window].shape != crop.array.shape:
            window, probed = _follow_bulbs(crop, members, members.segmenters)
            hint = None if self.exhaustive else probed.mean() > threshold
            found = probed.guided(hint, threshold).probabilities
        elif self.exhaustive:
            return Sweep(crop.array, members.segmenters).everything().probabilities
        else:
            true, rough = members.segmenters, members.rough_segmenters
            return screened_sweep(crop.array, true, rough, self._scouted(crop), threshold).probabilities
        probabilities = np.zeros((len(found), *crop.array.shape), np.float32)
        probabilities[(slice(None), *window)] = found
        return probabilities

    def _scouted(self, crop: Volume) -> np.ndarray:
        if self.scout.about.local:
            shape = _window_shape(crop, self.scout)
            return segment_posed(crop, self.scout.first_fold, shape).mean(0) > self.scout.about.threshold
        window, probed = _follow_bulbs(crop, self.scout, unmirrored(self.scout.segmenters))
        hint = np.zeros(crop.array.shape, bool)
        hint[window] = probed.mean() > self.scout.about.threshold
        return hint


def everywhere(images: np.ndarray, members: Sequence[Member], stage: Stage, mean: bool = False) -> np.ndarray:
    """Each member's probability for `images[channel, x, y, z]`, or their `mean` for each foreground class."""

    def predict(member: Member, inputs: np.ndarray) -> np.ndarray:
        if stage.positions:
            inputs = np.concatenate([inputs, positions(np.zeros(3), inputs.shape[1:], inputs.shape[1:])])
        return predict_volume(member.predict, member.view, inputs, stage.window, stage.overlap)

    def both_ways(member: Member) -> np.ndarray:
        found = predict(member, images)
        return (found + predict(member, images[:, ::-1])[:, ::-1]) / 2 if member.mirrored else found

    results = map(both_ways, members)
    return np.asarray(sum(results)) / len(members) if mean else np.concatenate(list(results))


def _window_shape(crop: Volume, members: Members) -> list[int]:
    """The set's window covers as many mm as it did in training."""
    stage = members.about.segmenter
    if not stage.window or stage.window >= np.min(members.about.crop):
        return list(crop.array.shape)
    if stage.stride > 1:
        return [stage.window] * 3
    voxels = stage.window * stage.spacing_mm / crop.grid.spacing_mm
    return np.clip(np.round(voxels / 16).astype(int) * 16, 16, crop.array.shape).tolist()


def _window(crop: Volume, members: Members, middle_voxel: np.ndarray | None = None) -> Box:
    """The set's window, inside the crop."""
    shape, size = np.array(crop.array.shape), np.array(_window_shape(crop, members))
    middle = shape // 2 if middle_voxel is None else np.ceil(middle_voxel).astype(int)
    start = np.clip(middle - size // 2, 0, shape - size)
    return tuple(slice(int(a), int(a + n)) for a, n in zip(start, size, strict=True))


def _follow_bulbs(crop: Volume, members: Members, networks: Sequence[Member]) -> tuple[Box, Sweep]:
    """Move the window until what the first fold finds is in its middle. Returns the window and that last look."""
    window, stage = _window(crop, members), members.about.segmenter
    for move in range(MOST_MOVES + 1):
        probed = Sweep(crop.array[window], networks)
        if stage.spatial_dims == 3:
            probed.probabilities[:] = everywhere(probed.volume[None], networks, stage)
        else:
            probed.probe_everything()
        mask = probed.mean() > members.about.threshold
        if not mask.any() or move == MOST_MOVES:
            break
        centroid = np.argwhere(mask).mean(0)
        moved = _window(crop, members, centroid + [s.start for s in window])
        if moved == window or np.abs(centroid - (np.array(mask.shape) - 1) / 2).max() < MOVE_FROM_VOXELS:
            break
        window = moved
    return window, probed
