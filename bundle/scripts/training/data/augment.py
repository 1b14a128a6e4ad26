"""Augmentations of a 3D block `[x, y, z]`, so that neighbouring slices change together.

MONAI's work on whole volumes, which costs more than a step of the network when only three slices are needed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ...simulation.fields import normal, smooth_noise


@dataclass(frozen=True)
class Spatial:
    """Moves the points at which a block is read from its volume. No padding of the crop is ever rotated in."""

    chance: float = 0.75
    degrees: float = 15.0
    scale: float = 0.1
    shift_voxels: float = 0.5
    elastic_voxels: float = 0.0
    elastic_period_voxels: float = 36.0

    def offsets(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray | None:
        """Where each voxel is read, `[3, x, y, z]`, from the block's middle. None leaves the block as it is."""
        if rng.random() >= self.chance:
            return None
        turn = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * self.degrees, degrees=True).as_matrix()
        matrix = (turn * (1 + rng.uniform(-1, 1) * self.scale)).astype(np.float32)
        x, y, z = (axis.astype(np.float32) - (axis.size - 1) / 2 for axis in np.indices(shape, sparse=True))
        shifts = (rng.uniform(-1, 1, 3) * self.shift_voxels).astype(np.float32)
        offsets = np.stack([a * x + b * y + (c * z + shift) for (a, b, c), shift in zip(matrix, shifts, strict=True)])
        for along in offsets if self.elastic_voxels else ():
            along += self.elastic_voxels * _field(rng, shape, self.elastic_period_voxels)
        return offsets


def _field(rng: np.random.Generator, shape: tuple[int, ...], period_voxels: float) -> np.ndarray:
    return smooth_noise(rng, shape, tuple(n / period_voxels for n in shape)).numpy()


@dataclass(frozen=True)
class BiasField:
    """Multiplies by a smooth field. `strength` is the largest SD of its logarithm."""

    chance: float = 0.5
    strength: float = 0.2
    period_voxels: float = 80.0

    def __call__(self, block: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return block * np.exp(rng.uniform(0, self.strength) * _field(rng, block.shape, self.period_voxels))


@dataclass(frozen=True)
class Blur:
    chance: float = 0.25
    sigma_voxels: float = 0.8

    def __call__(self, block: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return ndimage.gaussian_filter(block, rng.uniform(0, self.sigma_voxels, 3), mode="nearest")


@dataclass(frozen=True)
class Gain:
    """Gamma and gain, for images in 0…1."""

    chance: float = 1.0
    gamma: float = 0.13
    gain: float = 0.2

    def __call__(self, block: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        bent = block.clip(0, None) ** np.float32(np.exp(rng.normal(0, self.gamma)))
        return (bent * np.float32(1 + rng.uniform(-1, 1) * self.gain)).clip(0, 1)


@dataclass(frozen=True)
class Shading:
    """Gamma, gain, a slope, noise and sometimes saturation, for images scaled near the bulbs. Blank voxels stay 0."""

    chance: float = 1.0
    gamma: float = 0.2
    gain: float = 0.15
    slope: float = 0.1
    noise: float = 0.03

    def __call__(self, block: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        gamma, gain, *slopes = rng.standard_normal(5) * [self.gamma, self.gain, *[self.slope / max(block.shape)] * 3]
        x, y, z = (
            np.exp(s * (np.arange(n, dtype=np.float32) - n / 2)) for s, n in zip(slopes, block.shape, strict=True)
        )
        shaded = block.clip(0, 3) ** np.float32(np.exp(gamma))
        if rng.random() < 0.1:
            shaded = shaded.clip(0, rng.uniform(0.75, 1.1))
        shaded *= (np.exp(gain) * x[:, None, None] * y[:, None] * z).astype(np.float32)
        if rng.random() < 0.4:
            shaded = np.abs(shaded + np.float32(rng.uniform(0, self.noise)) * normal(rng, *block.shape).numpy())
        return shaded * (block > 0)


@dataclass(frozen=True)
class GaussianNoise:
    chance: float = 0.25
    sd: float = 0.2

    def __call__(self, block: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return block + rng.uniform(0, self.sd) * rng.standard_normal(block.shape, np.float32)


@dataclass(frozen=True)
class SaltAndPepper:
    chance: float = 0.25
    share: float = 0.002

    def __call__(self, block: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        hit, noisy = rng.integers(block.size, size=round(self.share * block.size)), block.copy()
        noisy.flat[hit] = rng.choice([block.min(), block.max()], len(hit))
        return noisy


@dataclass(frozen=True)
class FieldNoise:
    """Svanera et al., figure 7: adds a random part of a Gaussian bump that is twice as large as the block."""

    chance: float = 0.5
    height: float = 0.5

    def __call__(self, block: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        axes = [axis / axis.size - rng.random() for axis in np.ix_(*map(np.arange, block.shape))]
        x, y, z = (np.exp(-2 * axis**2).astype(np.float32) for axis in axes)
        return block + np.float32(self.height) * x * y * z
