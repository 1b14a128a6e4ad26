"""Simulated scans: whole heads, blocks around the bulbs, and the localizers' coarse heads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .. import moved
from ..conform.intensity import scale_intensity
from ..geometry import Grid, Volume
from .anatomy import Template, TissueMap
from .bulbs import ATROPHIES, RANGE_TOTAL_MM3, draw_total_mm3
from .fields import ellipsoid_radius, grid_points, noise_on
from .scanner import Scanner, draw_pose
from .subject import Subject

HEAD_FIELD_MM = np.array([176.0, 224.0, 208.0])
HEAD_MIDDLE_MM = np.array([0.0, -58.0, 18.0])
BLOCK_FIELD_MM = np.array([60.0, 54.0, 50.0])
BROAD_TOTAL_MM3 = (6.0, 125.0)


@dataclass(frozen=True, eq=False)
class Sample:
    """An image, its labels (1 left, 2 right) and the point between the bulbs in RAS mm.

    `share` is how much of each voxel is bulb.
    """

    image: Volume
    labels: np.ndarray
    centre_mm: np.ndarray
    share: np.ndarray | None = None


def moved_sample(rng: np.random.Generator, image: np.ndarray, labels: np.ndarray, grid: Grid) -> Sample:
    """Move the origin, so that the coordinates do not give the bulbs away."""
    centre_mm = np.array([0.0, 42.0, -30.0]) + rng.uniform(-15, 15, 3)
    affine = grid.affine.copy()
    affine[:3, 3] += centre_mm
    return Sample(Volume(image, affine), labels, centre_mm)


def _head_grid(rng: np.random.Generator, pose: np.ndarray, spacing_mm: np.ndarray, field_mm: np.ndarray) -> Grid:
    middle_mm = pose[:3, :3].T @ HEAD_MIDDLE_MM + rng.uniform(-5, 5, 3)
    middle_mm[2] -= (field_mm[2] - HEAD_FIELD_MM[2]) / 2
    return Grid.centred(middle_mm, np.round(field_mm / spacing_mm).astype(int), spacing_mm)


def head_scan(
    rng: np.random.Generator,
    subject: Subject,
    spacing_mm: float | tuple[float, float, float] = 0.8,
    pose: np.ndarray | None = None,
    shoulders: bool = False,
    slab: bool = False,
    blurred: bool = False,
) -> Sample:
    """A whole head as a scanner would store it, with CSF at about 1. A `slab` is coronal and 48 mm thick."""
    pose = draw_pose(rng) if pose is None else pose
    field_mm = HEAD_FIELD_MM + (np.array([80, 0, 130]) if shoulders else 0)
    grid = _head_grid(rng, pose, np.broadcast_to(spacing_mm, 3), field_mm)
    if slab:
        grid = grid.part(grid.box_around(np.array([[-70, -24, -55], [70, 24, 65]]) + rng.uniform(-6, 6, 3)))
    scanner = Scanner.draw(rng, blurred, subject.contrast.t1w)
    image, labels = scanner.image_head(subject, grid, pose)
    if shoulders:
        subject.add_shoulders(image, rng, grid, pose)
    return moved_sample(rng, scanner.degrade(image, rng, grid).numpy(), labels, grid)


def block_scan(rng: np.random.Generator, subject: Subject, spacing_mm: float = 0.8, blurred: bool = False) -> Sample:
    """A scan of only the skull base around the bulbs, which is many times quicker to make and to segment."""
    grid = Grid.centred(rng.uniform(-4, 4, 3), np.round(BLOCK_FIELD_MM / spacing_mm).astype(int), spacing_mm)
    scanner = Scanner.draw(rng, blurred, subject.contrast.t1w)
    image, labels = scanner.image_head(subject, grid, draw_pose(rng))
    return moved_sample(rng, scanner.degrade(image, rng, grid).numpy(), labels, grid)


def training_subject(
    rng: np.random.Generator, head: TissueMap | Template, broad: bool = False, contrast: str = "T2w"
) -> Subject:
    """More extreme bulbs, missing bulbs, children and lesions than a cohort would have.

    With `broad` no volume is more usual than another, so a network cannot learn to pull its answers to the mean.
    A small bulb has then often shrunk from a usual one, on one side or both, and more bulbs are missing.
    """
    chance = rng.random() * (0.7 if broad else 1)
    present = (chance > 0.11, chance > 0.14 or 0.08 < chance < 0.11)
    total_mm3 = rng.uniform(*RANGE_TOTAL_MM3) if rng.random() < 0.3 else None
    if broad:
        total_mm3 = BROAD_TOTAL_MM3[0] + rng.beta(0.8, 0.9) * (BROAD_TOTAL_MM3[1] - BROAD_TOTAL_MM3[0])
    size = rng.uniform(0.72, 0.95) if rng.random() < 0.2 else 1.0
    lesion, shares = rng.random() < 0.2, [1.0, 1.0]
    if broad and total_mm3 and (healthy_mm3 := draw_total_mm3(rng)) > total_mm3 and rng.random() < 0.65:
        shares, total_mm3 = [total_mm3 / healthy_mm3] * 2, healthy_mm3
    if broad and rng.random() < 0.2:
        shares[rng.integers(2)] *= rng.uniform(0.25, 0.9)
    if contrast == "T2w" and rng.random() < 0.12:
        contrast = "CISS"
    subject = Subject(rng, head, total_mm3, present, size, lesion, contrast=contrast, fitted=rng.random() < 0.08)
    return subject.shrunk((shares[0], shares[1]), str(rng.choice(list(ATROPHIES))), min(rng.uniform(0, 1.6), 1))


def cut_under(rng: np.random.Generator, points: Tensor, nearest_mm: float, farthest_mm: float) -> Tensor:
    """All beyond a slanted plane below and in front of the bulbs."""
    slant = rng.uniform(0.3, 1.5)
    ahead_mm = points[..., 1] * float(np.cos(slant)) - points[..., 2] * float(np.sin(slant))
    return ahead_mm > rng.uniform(nearest_mm, farthest_mm) + 4 * np.cos(slant)


def coarse_head(rng: np.random.Generator, subject: Subject, spacing_mm: float = 1.6) -> Sample:
    """A localizer's input: a conformed head that may be defaced, stripped, thick-sliced or strongly biased."""
    pose = draw_pose(rng, 38, 14)
    shoulders = rng.random() < 0.08
    field_mm = HEAD_FIELD_MM - [16, 8, 16] + (np.array([48, 0, 110]) if shoulders else 0)
    grid = _head_grid(rng, pose, np.full(3, spacing_mm), field_mm)
    scanner = Scanner.draw(rng)
    # Half of the heads keep their own fossae, so that the drawn ones cannot become a shortcut.
    own = isinstance(subject.head, Template) or rng.random() < 0.45
    image, labels = scanner.image_head(subject, grid, pose, None if own else 0.8)
    if shoulders:
        subject.add_shoulders(image, rng, grid, pose)
    if rng.random() < 0.35:
        axis, weight = int(rng.integers(3)), rng.uniform(0.1, 0.33)
        image = image * (1 - 2 * weight) + weight * (image.roll(1, axis) + image.roll(-1, axis))
    if rng.random() < 0.25:
        image = image * noise_on(rng, grid, 110).mul_(rng.uniform(0.2, 0.45)).exp_()
    image = scanner.degrade(image, rng, grid)

    chance = rng.random()
    if chance < 0.14:
        image *= subject.brain_mask(grid, pose) > rng.uniform(0.08, 0.75)
    elif chance < 0.45:
        image *= ~_face(rng, grid_points(grid, pose))
    return moved_sample(rng, scale_intensity(image.numpy()), labels, grid)


def _face(rng: np.random.Generator, points: Tensor) -> Tensor:
    """What defacing tools remove: all in front of a slanted plane, or the eyes and all below the nose's roof."""
    x, y, z = points.unbind(-1)
    if rng.random() < 0.5:
        return cut_under(rng, points, 5, 27)
    mirrored = torch.stack([x.abs(), y, z], -1)
    eyes = ellipsoid_radius(mirrored, (rng.uniform(32, 40), 14, -16), tuple(rng.uniform(20, 28, 3))) < 1
    return eyes | ((z < rng.uniform(-35, -12)) & (y > -45)) | ((y > rng.uniform(14, 30)) & (z < 8))


moved.keep_attributes(__name__)
