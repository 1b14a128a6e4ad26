"""A first guess at where the bulbs are. The localizers look there first, and elsewhere if they do not agree."""

from __future__ import annotations

from functools import cache

import numpy as np
import torch
from scipy import ndimage

from ..conform.spacing import clipped_on
from ..geometry import Volume
from ..networks.scout import ScoutCNN
from ..system.paths import SCOUT_WEIGHTS
from ..weights.small_networks import load_small

FORMAT_VERSION = 1
SPACING_MM = 3.2
GUESSES = 2
LEAST_PEAK = 0.03


@cache
def _network() -> ScoutCNN:
    network = load_small(SCOUT_WEIGHTS, ScoutCNN, "network", FORMAT_VERSION)
    return network.to(memory_format=torch.channels_last_3d)  # type: ignore[call-overload]


def guesses_mm(image: Volume, least_peak: float = LEAST_PEAK) -> list[np.ndarray]:
    """The likeliest points between the bulbs, best first, for an LAS image in about 0…1. It runs on the CPU."""
    grid = image.grid.respaced(SPACING_MM)
    shape = np.maximum(-(-np.array(grid.shape) // 4) * 4, 12)
    grid = grid.window((np.array(grid.shape) - shape) // 2, shape)
    coarse = torch.from_numpy(clipped_on(image, grid).array)[None, None]
    with torch.inference_mode():
        plain, flipped = _network()(torch.cat([coarse, coarse.flip(2)]))[:, 0].sigmoid()
    heat, found = ((plain + flipped.flip(0)) / 2).numpy(), []
    for _ in range(GUESSES):
        peak = np.unravel_index(heat.argmax(), heat.shape)
        if heat[peak] < least_peak:
            break
        box = tuple(slice(max(index - 2, 0), index + 3) for index in peak)
        voxel = np.add(ndimage.center_of_mass(heat[box] ** 2), [s.start for s in box])
        found.append(grid.to_mm(2 * voxel + 0.5))
        heat[tuple(slice(max(index - 3, 0), index + 4) for index in peak)] = 0
    return found
