"""Small tools for drawing with implicit surfaces. Points are tensors of shape (..., 3), in mm."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..geometry import Grid

EDGE_MM = 0.3


def grid_points(grid: Grid, mapping: np.ndarray) -> Tensor:
    """Every voxel's position, after a 4×4 `mapping` from RAS mm."""
    affine = torch.from_numpy(mapping @ grid.affine).float()
    i, j, k = (torch.arange(n)[:, None] * affine[:3, axis] for axis, n in enumerate(grid.shape))
    return (i + affine[:3, 3])[:, None, None] + j[:, None] + k


def normal(rng: np.random.Generator, *shape: int) -> Tensor:
    return torch.randn(shape, generator=torch.Generator().manual_seed(int(rng.integers(2**62))))


def sample(volume: Tensor, unit_points: Tensor, padding: str = "zeros") -> Tensor:
    """Interpolate `volume[channel, x, y, z]` at points scaled to −1…1 across it."""
    values = F.grid_sample(
        volume[None].permute(0, 1, 4, 3, 2), unit_points.reshape(1, 1, 1, -1, 3), "bilinear", padding, True
    )
    return values.view(len(volume), *unit_points.shape[:-1])


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], cells: tuple[float, ...]) -> Tensor:
    """Noise of about unit SD on a grid, with about `cells` bumps along each axis."""
    field = normal(rng, *(int(c) + 3 for c in cells))
    for length, count in zip(shape, cells, strict=True):
        position = torch.linspace(0, count, length) + float(rng.uniform(0.5, 1.5))
        weights = torch.exp(-((position[:, None] - torch.arange(field.shape[0])) ** 2) / 0.7)
        field = torch.tensordot(field, F.normalize(weights, dim=1), dims=([0], [1]))
    return field


def noise_on(rng: np.random.Generator, grid: Grid, size_mm: float | tuple[float, float, float]) -> Tensor:
    """Smooth noise on a grid, with bumps of about `size_mm`."""
    return smooth_noise(rng, grid.shape, tuple(np.array(grid.shape) * grid.spacing_mm / size_mm))


def inside(depth_mm: Tensor, edge_mm: float = EDGE_MM) -> Tensor:
    """1 where the depth is positive and 0 where it is negative, with a soft edge."""
    return (depth_mm / edge_mm).add_(0.5).clamp_(0, 1)


def paint(image: Tensor, cover: Tensor, value: Tensor | float) -> Tensor:
    """Lay `value` over `image`, in place."""
    return image.lerp_(torch.as_tensor(value, dtype=image.dtype), cover)


def ellipsoid_radius(points: Tensor, centre_mm: tuple[float, ...], half_axes_mm: tuple[float, ...]) -> Tensor:
    """0 at the centre and 1 on the surface."""
    x, y, z = ((points[..., i] - float(centre_mm[i])) / float(half_axes_mm[i]) for i in range(3))
    return x.square_().addcmul_(y, y).addcmul_(z, z).sqrt_()
