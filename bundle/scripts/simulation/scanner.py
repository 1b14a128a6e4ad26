"""Turns a subject into an image: pose, point-spread function, bias, motion and noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn import functional as F

from ..geometry import Grid
from .fields import noise_on, normal
from .subject import FOSSA_REACH_MM, Subject

DETAIL_MM = 0.42


def draw_pose(rng: np.random.Generator, pitch_degrees: float = 30, turn_degrees: float = 9) -> np.ndarray:
    """A rotation from RAS to the fossa frame, about the point between the bulbs."""
    angles = rng.uniform(-1, 1, 3) * (pitch_degrees, turn_degrees, turn_degrees)
    return from_matvec(Rotation.from_euler("xyz", angles, degrees=True).as_matrix())


@dataclass(frozen=True)
class Scanner:
    """
    Attributes:
        ringing: blends a Gaussian point-spread function (0) with the sinc of a truncated k-space (1).
        smear_mm, tail_mm, tail: per axis, the blur of a long echo train or a filter: the SD of its core and of its
            tail, and the tail's share.
        grain_voxels: how far the noise is correlated, as by interpolation and filtering.
        eye_ghost: the SD of the ripples that moving eyes lay across the head, at their own height.
    """

    blur_voxels: float
    ringing: float
    noise: float
    bias: float
    ghost: float
    smear_mm: tuple[float, ...] = (0.0, 0.0, 0.0)
    tail_mm: tuple[float, ...] = (1.0, 1.0, 1.0)
    tail: tuple[float, ...] = (0.0, 0.0, 0.0)
    grain_voxels: float = 0.0
    eye_ghost: float = 0.0

    @classmethod
    def draw(cls, rng: np.random.Generator, blurred: bool = False, t1w: bool = False) -> Scanner:
        """A `blurred` scan is much softer than its voxels, and unevenly so, as most 1 mm scans are."""
        sharp = cls(
            blur_voxels=rng.uniform(0.3, 0.55),
            ringing=rng.uniform(0.1, 1.0),
            noise=rng.uniform(0.01, 0.05),
            bias=rng.uniform(0.0, 0.2),
            ghost=rng.uniform(0.05, 0.25) if rng.random() < 0.2 else 0.0,
        )
        if t1w:
            eye_ghost = rng.uniform(0.02, 0.09) * (rng.random() < 0.3)
            sharp = replace(sharp, noise=rng.uniform(0.02, 0.08), eye_ghost=eye_ghost)
        if not blurred:
            return sharp
        return replace(
            sharp,
            smear_mm=tuple(rng.uniform(0, 0.7) * rng.uniform(0.4, 1, 3)),
            tail_mm=tuple(rng.uniform(1, 2.2, 3)),
            tail=tuple(rng.uniform(0, 0.45) * rng.random(3)),
            grain_voxels=rng.uniform(0, 0.7),
        )

    def image_detail(
        self, subject: Subject, grid: Grid, pose: np.ndarray, detail_mm: float = DETAIL_MM
    ) -> tuple[Tensor, Tensor, Grid]:
        """The noise-free image on `grid`, and the label shares on the finer grid that it was drawn on."""
        fine = _subdivided(grid, np.ceil(grid.spacing_mm / detail_mm - 1e-6))
        drawing = subject.draw_detail(fine, pose)
        return self.acquire(drawing.image, fine, grid), drawing.labels, fine

    def image_head(
        self, subject: Subject, grid: Grid, pose: np.ndarray, detail_mm: float | None = DETAIL_MM
    ) -> tuple[Tensor, np.ndarray]:
        """The noise-free image and the labels. With no `detail_mm` the head keeps its own fossae, unlabelled."""
        coarse = _subdivided(grid, np.maximum(np.floor(grid.spacing_mm / 0.9), 1))
        image = self.acquire(subject.draw_head(coarse, pose), coarse, grid)
        labels = np.zeros(grid.shape, np.uint8)
        reach_mm = max(FOSSA_REACH_MM)
        box = grid.box_around([[-reach_mm] * 3, [reach_mm] * 3])
        if detail_mm and all(s.stop > s.start for s in box):
            image[box], shares, fine = self.image_detail(subject, grid.part(box), pose, detail_mm)
            labels[box] = labels_on(grid.part(box), shares, fine)
        return image, labels

    def degrade(self, image: Tensor, rng: np.random.Generator, grid: Grid) -> Tensor:
        """Add the wider blur, motion, a bias field and Rician noise."""
        for axis, spacing_mm in enumerate(grid.spacing_mm):
            if self.smear_mm[axis] or self.tail[axis]:
                core, tail = (
                    _gaussian(grid.shape[axis], sd[axis] / spacing_mm) for sd in (self.smear_mm, self.tail_mm)
                )
                image = _along(image, torch.lerp(core, tail, float(self.tail[axis])), axis)
        if self.ghost:
            axis = int(rng.integers(3))
            shift = int(rng.choice([-1, 1]) * np.ceil(rng.uniform(0.5, 4) / grid.spacing_mm[axis]))
            image = torch.lerp(image, image.roll(shift, axis), self.ghost)
        if self.eye_ghost:
            from_eyes = (_positions_mm(grid, 2).float() - rng.uniform(-12, 0)) / 7
            image = image + self.eye_ghost * noise_on(rng, grid, (1.6, 5, 3)) * torch.exp(-0.5 * from_eyes**2)
        field = noise_on(rng, grid, 90)
        image = image * (field - field.mean()).mul_(self.bias).exp_()
        return torch.hypot(image + self._noise(rng, grid), self._noise(rng, grid))

    def _noise(self, rng: np.random.Generator, grid: Grid) -> Tensor:
        noise = normal(rng, *grid.shape)
        for axis, count in enumerate(grid.shape if self.grain_voxels > 0.3 else ()):
            noise = _along(noise, F.normalize(_gaussian(count, self.grain_voxels), dim=1), axis)
        return noise.mul_(self.noise * (1 - self.grain_voxels / 2))

    def acquire(self, fine: Tensor, fine_grid: Grid, grid: Grid) -> Tensor:
        """What the voxels of an RAS `grid` see of a drawing on a finer one."""
        for axis in range(3):
            voxels, samples = _positions_mm(grid, axis), _positions_mm(fine_grid, axis)
            if voxels.shape != samples.shape or not voxels.allclose(samples):
                offset = ((samples - voxels.clamp(samples[0], samples[-1])[:, None]) / grid.spacing_mm[axis]).float()
                gaussian = torch.exp(-0.5 * (offset / self.blur_voxels) ** 2)
                sinc = torch.sinc(offset) * torch.exp(-0.5 * (offset / 3) ** 2)
                weights = torch.lerp(_rows_to_one(gaussian), _rows_to_one(sinc), self.ringing)
                fine = _along(fine, weights, axis)
        return fine.abs()


def labels_on(grid: Grid, shares: Tensor, fine: Grid) -> np.ndarray:
    """Label the voxels of an RAS `grid` that are more than half bulb: 1 left, 2 right."""
    shares = shares_on(grid, shares, fine)
    return ((shares.sum(0) > 0.5) * (1 + (shares[1] > shares[0]))).to(torch.uint8).numpy()


def shares_on(grid: Grid, shares: Tensor, fine: Grid) -> Tensor:
    """How much of each voxel of an RAS `grid` is left and right bulb."""
    for axis in () if grid is fine else range(3):
        voxels, samples = _positions_mm(grid, axis), _positions_mm(fine, axis)
        reach = (grid.spacing_mm[axis] + fine.spacing_mm[axis]) / 2
        overlap = (reach - (samples - voxels[:, None]).abs()).clamp(0, fine.spacing_mm[axis])
        shares = _along(shares, (overlap / grid.spacing_mm[axis]).float(), axis + 1)
    return shares


def _positions_mm(grid: Grid, axis: int) -> Tensor:
    return torch.from_numpy(grid.affine[axis, 3] + grid.affine[axis, axis] * np.arange(grid.shape[axis]))


def _gaussian(count: int, sd_voxels: float) -> Tensor:
    offset = (torch.arange(count) - torch.arange(count)[:, None]).float()
    return _rows_to_one(torch.exp(-0.5 * (offset / max(float(sd_voxels), 1e-3)) ** 2))


def _subdivided(grid: Grid, factors: np.ndarray) -> Grid:
    middle_mm = grid.to_mm((np.array(grid.shape) - 1) / 2)
    return Grid.centred(middle_mm, grid.shape * factors.astype(int), grid.spacing_mm / factors)


def _rows_to_one(weights: Tensor) -> Tensor:
    # Far tails would be denormal numbers, which slow the product down many times.
    weights = weights * (weights.abs() > 1e-6)
    return weights / weights.sum(1, keepdim=True)


def _along(array: Tensor, weights: Tensor, axis: int) -> Tensor:
    """Unlike `tensordot`, this moves no axis, and so copies nothing."""
    if axis == array.ndim - 1:
        return array @ weights.T
    return (weights @ array.flatten(axis + 1)).unflatten(-1, array.shape[axis + 1 :])
