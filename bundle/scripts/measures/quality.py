"""Figures for how well a scan shows the region of the bulbs. None of them depends on the intensity scale."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ..geometry import Volume
from .slices import DIRECTIONS

# Corners of boxes, in RAS mm from the point between the bulbs.
FOSSAE_MM = ((-14, -12, -7), (14, 12, 15))
SKULL_BASE_MM = ((-12, -10, -16), (12, 10, 2))
FLUID_MM = ((-7, -7, -2), (7, 7, 8))
BRAIN_MM = ((-12, -7, 6), (12, 7, 16))
FACE_MM = ((-24, -8, -20), (24, 8, -8))
FINEST_MM = 0.75
NOISE_VOXEL_MM3 = 0.8**3
# Sharpness compares the image's curvature over these two distances.
NEAR_MM, FAR_MM = 1.2, 3.6
FEWEST_VOXELS = 300
# Slices n times thicker than the voxels leave about n to the power of -1.47 of the roughness, by lines or by splines.
STRETCH_POWER = -0.68


@dataclass(frozen=True)
class Quality:
    """
    Attributes:
        noise: its SD, in voxels of at least 0.8 mm, over the difference between brain and fluid.
        sharpness: across the slices of each direction. About 0.4 is usual, and 0.11 means no detail at all.
        grain: the same with the noise left in. Interpolating thick slices lowers it in their direction alone.
        darkest: the darkest part of the skull base, over the brain. Bone and air make it small.
        stretch: across the slices of each direction, how many voxels thick they seem to be. Blur raises it too.
        seeming_mm: the same in mm.
    """

    noise: float
    sharpness: dict[str, float]
    grain: dict[str, float]
    darkest: float
    stretch: dict[str, float] = field(default_factory=dict)
    seeming_mm: dict[str, float] = field(default_factory=dict)

    @property
    def best_sharpness(self) -> float:
        """From front to back the region changes so little that noise would pass for detail, so that way is left out."""
        return max((value for direction, value in self.sharpness.items() if direction != "coronal"), default=1.0)


def quality_at(image: Volume, centre_mm: np.ndarray, dark_fluid: bool = False) -> Quality | None:
    """For an LAS scan. None if it holds too little of the region, or nothing that varies."""
    array, spacing_mm = _binned(_part(image, centre_mm, FOSSAE_MM))
    if min(array.shape) < 3:
        return None
    known = ~ndimage.binary_dilation(blanked(array))
    if np.count_nonzero(known) < FEWEST_VOXELS:
        return None
    dark, brain, bright = np.percentile(ndimage.gaussian_filter(array, 0.6 / spacing_mm)[known], [3, 50, 98])
    contrast = brain - dark if dark_fluid else bright - brain
    values = np.where(known, array, np.nan)
    noise = _noise_sd(values, spacing_mm) * np.sqrt(min(spacing_mm.prod() / NOISE_VOXEL_MM3, 1))
    if not (contrast > 0 and brain > 0 and np.isfinite(noise)):
        return None

    sharpness, grain = {}, {}
    for axis, direction in enumerate(DIRECTIONS):
        if spacing_mm[axis] > 1.3 * NEAR_MM:
            continue
        across = ndimage.gaussian_filter(array, (np.arange(3) != axis) / spacing_mm)
        both = [_sharpness(a, axis, spacing_mm[axis]) for a in (np.where(known, across, np.nan), values)]
        if np.isfinite(both).all():
            sharpness[direction], grain[direction] = both
    base, _ = _binned(_part(image, centre_mm, SKULL_BASE_MM))
    darkest = np.percentile(base, 3) / brain if base.size else 1.0
    stretch = _stretch(values)
    seeming_mm = {way: round(float(own * spacing_mm[DIRECTIONS.index(way)]), 2) for way, own in stretch.items()}
    return Quality(round(float(noise / contrast), 3), sharpness, grain, round(float(darkest), 3), stretch, seeming_mm)


def fluid_over_brain(image: Volume, centre_mm: np.ndarray) -> float:
    """The brightest voxels around the bulbs, over the brain above them. Zero if the scan lacks either."""
    fluid, brain = (_part(image, centre_mm, box).array for box in (FLUID_MM, BRAIN_MM))
    if not (fluid.any() and brain.any()):
        return 0.0
    return float(np.percentile(fluid, 98) / np.median(brain[brain != 0]))


def blanked(array: np.ndarray) -> np.ndarray:
    """Where a tool has set the image to zero. Single voxels of noise that happen to be zero do not count."""
    zero = array <= 0.002 * array.max(initial=0)
    return ndimage.binary_dilation(ndimage.binary_erosion(zero, border_value=1), np.ones((3, 3, 3))) & zero


def blanked_share(image: Volume, points_mm: np.ndarray) -> float:
    """Of those points that lie in the scan."""
    points_mm = points_mm[image.grid.contains(points_mm)]
    if not len(points_mm):
        return 0.0
    box = image.grid.box_around(points_mm, 4)
    voxels = image.grid.part(box).to_voxel(points_mm).round().astype(int)
    mask = blanked(image.array[box])
    return float(mask[tuple(voxels.clip(0, np.array(mask.shape) - 1).T)].mean())


def face_removed(image: Volume, centre_mm: np.ndarray) -> bool:
    """Whether the nose and orbits below the bulbs are gone. Some scanners set air to zero, but leave those."""
    part = _part(image, centre_mm, FACE_MM).array
    brightest = _part(image, centre_mm, FOSSAE_MM).array.max(initial=0)
    return bool(part.size and np.mean(part <= 0.002 * brightest) > 0.85)


def _part(image: Volume, centre_mm: np.ndarray, corners_mm: tuple) -> Volume:
    low, high = np.add(centre_mm, corners_mm)
    # Along the scan's own axes, so that a tilted scan gives a box of the same size.
    middle = image.grid.to_voxel((low + high) / 2)
    reach = (high - low) / 2 / image.grid.spacing_mm
    starts, stops = (
        np.clip(np.round(v), 0, image.array.shape).astype(int) for v in (middle - reach, middle + reach + 1)
    )
    box = tuple(map(slice, starts, stops))
    return Volume(image.array[box], image.grid.part(box).affine)


def _binned(image: Volume) -> tuple[np.ndarray, np.ndarray]:
    """Voxels much finer than the networks' are averaged. Interpolation would change the noise."""
    steps = np.maximum(np.round(FINEST_MM / image.grid.spacing_mm), 1).astype(int)
    counts = np.array(image.array.shape) // steps
    whole = image.array[tuple(map(slice, counts * steps))]
    return whole.reshape(np.column_stack([counts, steps]).ravel()).mean((1, 3, 5)), image.grid.spacing_mm * steps


def _noise_sd(values: np.ndarray, spacing_mm: np.ndarray) -> float:
    """Second differences along every fine axis leave little of the anatomy (Immerkær 1996)."""
    for axis in np.argsort(spacing_mm, kind="stable")[: 3 if spacing_mm.max() <= 1.3 else 2]:
        values = np.diff(values, 2, axis) / np.sqrt(6)
    finite = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(finite))) if finite.size else np.nan


def _stretch(values: np.ndarray) -> dict[str, float]:
    """From how much the finest detail within the slices, which is mostly noise, changes from one slice to the next."""
    roughness = {}
    for axis, direction in enumerate(DIRECTIONS):
        detail = np.diff(np.diff(np.moveaxis(values, axis, 0), 2, 1), 2, 2)
        change, level = _typical(np.diff(detail, 2, 0)), _typical(detail)
        if change and level:
            roughness[direction] = change / level
    return {way: round((own / max(roughness.values())) ** STRETCH_POWER, 2) for way, own in roughness.items()}


def _typical(slices: np.ndarray) -> float:
    """The RMS of the slices' median sizes. After linear interpolation, most slices' is zero."""
    known = [np.abs(one[np.isfinite(one)]) for one in slices]
    medians = [np.median(one) for one in known if one.size >= FEWEST_VOXELS / 6]
    return float(np.sqrt(np.mean(np.square(medians)))) if len(medians) >= 6 else 0.0


def _sharpness(values: np.ndarray, axis: int, spacing_mm: float) -> float:
    values, lags = np.moveaxis(values, axis, 0), np.arange(1, int(np.ceil(FAR_MM / spacing_mm)) + 1)
    energies = []
    for lag in lags:
        curvature = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
        curvature = curvature[np.isfinite(curvature)]
        if curvature.size < FEWEST_VOXELS or not curvature.any():
            return np.nan
        energies.append(np.mean(curvature**2))
    near, far = np.interp(np.log([NEAR_MM, FAR_MM]), np.log(lags * spacing_mm), np.log(energies))
    return round(float(np.exp((near - far) / 2)), 3)
