"""What a segmenter learns from: windows on the bulbs, scanned in many ways and conformed as the pipeline would."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from ..conform.local import local_scale
from ..conform.resample import smoothly
from ..geometry import Grid, Volume
from .fields import grid_points
from .samples import Sample, cut_under, moved_sample
from .scanner import Scanner, draw_pose, labels_on, shares_on
from .subject import Subject

# An upright set turns its windows along the bulbs. Only its first look sees the head as it lies.
UPRIGHT_SHARE = 0.6


def sharp_window(rng: np.random.Generator, subject: Subject, window: int = 64, spacing_mm: float = 0.4) -> Sample:
    """The anatomy itself, with no blur or noise and at most 1. `rescanned` makes any number of scans of it."""
    pose, grid = _place(rng, window, spacing_mm, stray_mm=0.6, upright=rng.random() < UPRIGHT_SHARE)
    drawing = subject.draw_detail(grid, pose)
    image, labels = (drawing.image / drawing.image.max()).numpy(), labels_on(grid, drawing.labels, grid)
    return replace(moved_sample(rng, image, labels, grid), share=drawing.labels.sum(0).numpy())


def rescanned(rng: np.random.Generator, sharp: Volume, t1w: bool, gamma: float = 0.15) -> tuple[np.ndarray, np.ndarray]:
    """A new scan of an 8-bit sharp window whose origin lies between the bulbs. Also, the voxels that are not blanked.

    `gamma` bends the tissues' brightness before they are mixed in voxels, so that partial volumes stay linear.
    """
    grid = sharp.grid
    bent = (np.arange(256, dtype=np.float32) ** float(np.exp(rng.normal(0, gamma)))).take(sharp.array)
    # A scanner's noise is stated against CSF in T2w, and against about twice the grey matter in T1w.
    tissues = torch.from_numpy(bent).mul_((0.95 if t1w else 1.1) / _quick_scale(bent, grid))
    scanner, scanned = _protocol(rng, grid, t1w, broad=True)
    noisy = Volume(scanner.degrade(scanner.acquire(tissues, grid, scanned), rng, scanned).numpy(), scanned.affine)
    kept = _kept(rng, grid, np.eye(4))
    image = smoothly(noisy, grid).array.clip(0) * kept
    return image / np.float32(_quick_scale(image, grid)), kept


def _quick_scale(image: np.ndarray, grid: Grid) -> float:
    return local_scale(image[::3, ::3, ::3], 3 * grid.spacing_mm[0])


def fossa_patch(
    rng: np.random.Generator, subject: Subject, window: int = 32, spacing_mm: float = 0.8, broad: bool = False
) -> Sample:
    """One scan of a window. A `broad` one is conformed for a set with local normalisation, and may be very noisy."""
    pose, grid = _place(rng, window, spacing_mm, stray_mm=1.2)
    scanner, scanned = _protocol(rng, grid, subject.contrast.t1w, broad)
    if window * spacing_mm > 36:
        clean, labels = scanner.image_head(subject, grid, pose)
        scanned, share = grid, (labels > 0).astype(np.float32)
    else:
        clean, shares, fine = scanner.image_detail(subject, scanned, pose, detail_mm=0.55)
        labels, share = labels_on(grid, shares, fine), shares_on(grid, shares, fine).sum(0).numpy()
    noisy = Volume(scanner.degrade(clean, rng, scanned).numpy(), scanned.affine)
    kept = _kept(rng, grid, pose)
    if rng.random() < 0.02:
        kept &= subject.brain_mask(grid, pose).numpy() > rng.uniform(0.03, 0.35)
    image = (smoothly(noisy, grid) if broad else noisy.resampled(grid)).array.clip(0) * kept
    image = image / local_scale(image, spacing_mm) if broad else (image * np.float32(rng.uniform(0.5, 1.08))).clip(0, 1)
    return replace(moved_sample(rng, image, labels * kept, grid), share=share * kept)


def _place(
    rng: np.random.Generator, window: int, spacing_mm: float, stray_mm: float, upright: bool = False
) -> tuple[np.ndarray, Grid]:
    """The head's pose, and a window that is sometimes far off the bulbs."""
    pose = draw_pose(rng, 13, 5) if upright else draw_pose(rng, 34, 14)
    shift_mm = rng.uniform(-6, 6, 3) if rng.random() < 0.12 else rng.normal(0, stray_mm, 3)
    return pose, Grid.centred(shift_mm, window, spacing_mm)


def _protocol(rng: np.random.Generator, grid: Grid, t1w: bool, broad: bool) -> tuple[Scanner, Grid]:
    """A scanner, and the voxels with which it covers `grid`."""
    native_mm = _draw_spacing_mm(rng, t1w)
    scanner = Scanner.draw(rng, rng.random() < 0.6, t1w)
    if (fineness := float(np.median(native_mm)) / 0.8) < 1:
        scanner = replace(scanner, smear_mm=tuple(np.multiply(scanner.smear_mm, fineness)))
    if broad and rng.random() < 0.12:
        scanner = replace(scanner, noise=scanner.noise + 0.04)
    if np.allclose(native_mm, grid.spacing_mm):
        return scanner, grid
    middle_mm = grid.corners_mm().mean(0) + rng.uniform(-0.5, 0.5, 3) * native_mm
    shape = np.ceil(grid.shape * grid.spacing_mm / native_mm).astype(int) + 1
    return scanner, Grid.centred(middle_mm, shape, native_mm)


def _draw_spacing_mm(rng: np.random.Generator, t1w: bool) -> np.ndarray:
    chance = rng.random()
    if chance < (0.1 if t1w else 0.2):
        return np.full(3, 0.8)
    if chance < (0.65 if t1w else 0.44):
        return np.array([rng.choice([1.0, 1.0, 1.2]), *[rng.uniform(0.9, 1.1)] * 2])
    if chance < 0.7 or t1w:
        return np.full(3, rng.uniform(0.65 if t1w else 0.5, 1.25))
    fine_mm = rng.uniform(0.41, 0.6)
    if chance < 0.85:
        return np.roll([fine_mm, fine_mm, rng.uniform(fine_mm, 1.0)], rng.choice([0, 0, 1, 2]))
    if chance < 0.96:
        return np.array([fine_mm, rng.uniform(1.5, 3.0), fine_mm])
    return np.roll([0.6, 0.6, rng.uniform(1.2, 1.8)], rng.choice([0, 1]))


def _kept(rng: np.random.Generator, grid: Grid, pose: np.ndarray) -> np.ndarray:
    """The voxels that defacing and the edges of a slab leave."""
    kept = np.ones(grid.shape, bool)
    if rng.random() < 0.1:
        kept = ~cut_under(rng, grid_points(grid, pose), 4.5, 11).numpy()
    if rng.random() < 0.12:
        axis = int(rng.choice([1, 1, 2]))
        middle, slices = kept.shape[axis] // 2, kept.swapaxes(0, axis)
        low, high = (rng.uniform(5.6, 11.2, 2) / grid.spacing_mm[axis]).astype(int)
        slices[: max(middle - low, 0)] = slices[middle + high :] = False
    return kept
