"""The ensemble inferer: folds × views on 3-slice inputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor
from monai.inferers import Inferer

from ..data import as_volume
from ..geometry import Box, Volume
from ..networks.ensemble import Sweep, guided_sweep
from ..networks.views import VIEWS
from ..weights import WeightSet
from ..weights.members import Members

MOST_MOVES = 3
MOVE_FROM_VOXELS = 2.5


@dataclass
class EnsembleInferer(Inferer):
    """Maps crops `[batch, 1, x, y, z]` to each member's probability, `[batch, member, x, y, z]`.

    A weight set whose window is smaller than the crop moves that window onto the bulbs, and scouts for itself
    with one fold. A set that sees the whole crop is guided by `scout`.
    """

    members: Members
    scout: Members
    exhaustive: bool = False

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
        result = torch.from_numpy(np.stack([self._segment(crop, members) for crop in crops]))
        return MetaTensor(result).copy_meta_from(inputs)

    def _segment(self, crop: Volume, members: Members) -> np.ndarray:
        window = _window(crop, members)
        if any(s.stop - s.start < n for s, n in zip(window, crop.array.shape, strict=True)):
            window, hint = _follow_bulbs(crop, members)
        else:
            hint = np.zeros(crop.array.shape, bool)
            if not self.exhaustive:
                scouted, found = _follow_bulbs(crop, self.scout)
                hint[scouted] = found
        sweep = guided_sweep(
            crop.array[window], members.segmenters, None if self.exhaustive else hint, members.about.threshold
        )
        probabilities = np.zeros((len(members.segmenters), *crop.array.shape), np.float32)
        probabilities[(slice(None), *window)] = sweep.probabilities
        return probabilities


def _window(crop: Volume, members: Members, middle_voxel: np.ndarray | None = None) -> Box:
    """The set's window, covering as many mm as it did in training, inside the crop."""
    stage, shape = members.about.segmenter, np.array(crop.array.shape)
    size = shape
    if stage.window and stage.window < members.about.crop:
        voxels = stage.window * stage.spacing_mm / crop.grid.spacing_mm
        size = np.clip(np.round(voxels / 16).astype(int) * 16, 16, shape)
    middle = shape // 2 if middle_voxel is None else np.ceil(middle_voxel).astype(int)
    start = np.clip(middle - size // 2, 0, shape - size)
    return tuple(slice(int(a), int(a + n)) for a, n in zip(start, size, strict=True))


def _follow_bulbs(crop: Volume, members: Members) -> tuple[Box, np.ndarray]:
    """Move the window until what its first fold finds is in the middle. Returns the window and that mask."""
    window = _window(crop, members)
    for move in range(MOST_MOVES + 1):
        mask = Sweep(crop.array[window], members.segmenters[: len(VIEWS)]).everything().mean() > members.about.threshold
        if not mask.any() or move == MOST_MOVES:
            break
        centroid = np.argwhere(mask).mean(0)
        moved = _window(crop, members, centroid + [s.start for s in window])
        if moved == window or np.abs(centroid - (np.array(mask.shape) - 1) / 2).max() < MOVE_FROM_VOXELS:
            break
        window = moved
    return window, mask
