"""T1-weighted heads with FreeSurfer labels, painted from label maps, for the recipes that segment the brain."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation
from torch.nn import functional as F

from ..geometry import Grid, Volume, bounding_box, padded_window
from .anatomy import load_volume
from .fields import grid_points, noise_on, normal, sample
from .samples import Sample

FIELD_MM = np.array([184.0, 232.0, 216.0])
# FreeSurfer's left labels and their right twins.
TWINS = {2: 41, 3: 42, 4: 43, 5: 44, 7: 46, 8: 47, 10: 49, 11: 50, 12: 51, 13: 52, 17: 53, 18: 54, 26: 58, 28: 60}
TWINS |= {25: 57, 30: 62, 31: 63, 136: 163, 137: 164}
# Brightness between cortex (0) and white matter (1).
BRAIN = {2: 1, 3: 0, 7: 0.9, 8: 0.08, 10: 0.55, 11: 0.2, 12: 0.42, 13: 0.8, 16: 0.8, 17: 0.03, 18: 0.05, 26: 0.12}
BRAIN |= {25: 0.2, 28: 0.75, 30: 0.0, 31: -0.5, 136: -0.5, 137: -0.5, 77: 0.4, 85: 0.5, 512: 0.7, 530: 0.3}
FLUID = (4, 5, 14, 15, 24, 72)
# Ranges of brightness outside the brain, with white matter at 1.
OUTSIDE = {502: (0.2, 1.0), 506: (0.1, 0.3), 507: (0.3, 1.0), 508: (0.3, 0.6), 509: (0.25, 0.7), 511: (0.3, 1.1)}
OUTSIDE |= {514: (0.2, 0.6), 515: (0.05, 0.3), 516: (0.15, 0.8)}


@lru_cache(maxsize=20)
def _label_map(path: Path) -> tuple[Volume, np.ndarray]:
    """The map, cut to the head with air all round, and the middle of its brain in RAS mm."""
    whole = load_volume(path)
    start, shape = np.array([(s.start - 2, s.stop - s.start + 4) for s in bounding_box(whole.array > 0)]).T
    labels = Volume(padded_window(whole.array, start, shape).astype(np.int16), whole.grid.window(start, shape).affine)
    return labels, labels.grid.part(bounding_box(np.isin(labels.array, (3, 42, 8, 47)))).corners_mm().mean(0)


def _brightness(rng: np.random.Generator, size: int) -> np.ndarray:
    grey, fluid = rng.uniform(0.5, 0.78), rng.uniform(0.1, 0.33)
    table = np.full(size, grey, np.float32)
    table[0], table[list(FLUID)] = 0, fluid
    table[24] += rng.uniform(0, 0.12)
    for label, place in BRAIN.items():
        table[label] = grey + (1 - grey) * (place + rng.normal(0, 0.06))
    for label, limits in OUTSIDE.items():
        table[label] = rng.uniform(*limits)
    table[list(TWINS.values())] = table[list(TWINS)]
    return table


def brain_scan(rng: np.random.Generator, label_map: Path, spacing_mm: float = 1.0) -> Sample:
    """The head is mirrored half the time, scaled, turned and warped. Labels outside the brain become 0."""
    source, middle_mm = _label_map(label_map)
    grid = Grid.centred(rng.uniform(-6, 6, 3) - [0, 0, 8], np.round(FIELD_MM / spacing_mm).astype(int), spacing_mm)
    mirrored = rng.random() < 0.5
    turn = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * (12, 5, 5), degrees=True).as_matrix()
    scale = rng.uniform(0.88, 1.05) * rng.uniform(0.95, 1.05, 3) * (-1 if mirrored else 1, 1, 1)
    to_voxel = np.linalg.inv(source.affine) @ from_matvec(turn * scale, middle_mm)
    voxels = grid_points(grid, to_voxel) + 1.5 * torch.stack([noise_on(rng, grid, 45) for _ in range(3)], -1)

    size = max(int(source.array.max()), *OUTSIDE) + 1
    painted = torch.from_numpy(_brightness(rng, size).take(source.array))[None]
    for axis in (1, 2, 3):
        weight = min(rng.uniform(0.12, 0.2) * spacing_mm, 1 / 3)
        painted = painted * (1 - 2 * weight) + weight * (painted.roll(1, axis) + painted.roll(-1, axis))
    unit = voxels * 2 / (torch.tensor(source.array.shape) - 1) - 1
    image = sample(painted, unit)[0] * (noise_on(rng, grid, 130) * rng.uniform(0, 0.1)).exp()
    image = image * (1 + rng.uniform(0, 0.03) * noise_on(rng, grid, 12))
    noise = rng.uniform(0.005, 0.035)
    image = torch.hypot(image + noise * normal(rng, *grid.shape), noise * normal(rng, *grid.shape))

    values = np.where(np.arange(size) < 256, np.arange(size), 0).astype(np.float32)
    if mirrored:
        values[list(TWINS)], values[list(TWINS.values())] = list(TWINS.values()), list(TWINS)
    named = torch.from_numpy(values.take(source.array))[None, None]
    labels = F.grid_sample(named, unit.flip(-1)[None], "nearest", "zeros", True)[0, 0].byte().numpy()
    return Sample(Volume(image.numpy(), grid.affine), labels, np.zeros(3))
