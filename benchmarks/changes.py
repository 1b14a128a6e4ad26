"""Seeded changes to a real head scan whose bulbs lie at a known point."""

import numpy as np
from nibabel.affines import from_matvec
from olfbulb.geometry import Grid, Volume
from olfbulb.simulation.fields import noise_on
from scipy import ndimage
from scipy.spatial.transform import Rotation

KINDS = ("pose", "defacing", "cropping", "bias", "noise", "thick slices")


def changed(image: Volume, centre_mm: np.ndarray, seed: int) -> tuple[Volume, list[str]]:
    """Apply the seed's own kind of change, and each other kind one time in three. The centre stays where it is."""
    rng = np.random.default_rng(seed)
    kinds = [kind for index, kind in enumerate(KINDS) if index == seed % len(KINDS) or rng.random() < 1 / 3]
    array, grid = image.array / np.percentile(image.array, 99.5).astype(np.float32), image.grid
    if "defacing" in kinds:
        slant = rng.uniform(0.4, 1.1)
        gradient = np.array([0, np.cos(slant), -np.sin(slant)]) @ grid.affine[:3, :3]
        voxels = np.ogrid[tuple(map(slice, grid.shape))]
        ahead_mm = sum(g * (v - c) for g, v, c in zip(gradient, voxels, grid.to_voxel(centre_mm), strict=True))
        array = array * (ahead_mm < rng.uniform(10, 25))
    if "bias" in kinds:
        array = array * np.exp(rng.uniform(0.25, 0.45) * noise_on(rng, grid, 110).numpy())
    if "noise" in kinds:
        array = np.hypot(*(rng.normal(mean, rng.uniform(0.04, 0.08), array.shape) for mean in (array, 0)))
    image = Volume(array.astype(np.float32), grid.affine)
    if "thick slices" in kinds:
        axis, thickness_mm = rng.integers(3), rng.uniform(2, 3)
        scale = np.ones(3)
        scale[axis] = max(thickness_mm / grid.spacing_mm[axis], 1)
        blurred = ndimage.gaussian_filter(image.array, 0.35 * np.sqrt(scale**2 - 1))
        thick = Grid(tuple((grid.shape / scale).astype(int)), grid.affine @ np.diag([*scale, 1]))
        image = Volume(blurred, grid.affine).resampled(thick)
    if "cropping" in kinds:
        reach_mm = np.array([(90, 130, 22), (90, 24, 90), (45, 45, 35)][rng.integers(3)])
        box = image.grid.box_around(centre_mm + rng.uniform(-8, 8, 3) + np.array([-reach_mm, reach_mm]))
        image = Volume(image.array[box], image.grid.part(box).affine)
    if "pose" in kinds:
        turn = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * (30, 10, 10), degrees=True).as_matrix()
        turned = Volume(image.array, from_matvec(turn, centre_mm - turn @ centre_mm) @ image.affine)
        image = turned.resampled(turned.grid.world_aligned(image.grid.spacing_mm.min()))
    return image, kinds
