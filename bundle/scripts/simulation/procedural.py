"""A head made of ellipsoids and noise. It needs no outside data."""

import numpy as np
import torch
from torch import Tensor

from ..geometry import Grid, Volume
from .anatomy import TissueMap
from .contrast import Tissue
from .fields import noise_on

SPACING_MM = 1.25


def procedural_head(rng: np.random.Generator) -> TissueMap:
    """An adult-sized head in the fossa frame."""
    grid = Grid.centred((0, -56, 12), (140, 176, 180), SPACING_MM)
    x, y, z = (
        (torch.arange(n) * SPACING_MM + grid.affine[axis, 3]).float().view([-1 if i == axis else 1 for i in range(3)])
        for axis, n in enumerate(grid.shape)
    )
    lateral = x.abs()
    tissues = torch.zeros(grid.shape, dtype=torch.uint8)

    def ball(centre: tuple[float, ...], half_axes: tuple[float, ...]) -> Tensor:
        """Roughly the depth in mm inside a mirrored pair of ellipsoids."""
        a, b, c = (np.array(half_axes) * rng.uniform(0.96, 1.04, 3)).tolist()
        squared = ((lateral - centre[0]) / a) ** 2 + ((y - centre[1]) / b) ** 2 + ((z - centre[2]) / c) ** 2
        return (1 - squared.sqrt_()).mul_(min(a, b, c))

    def fill(where: Tensor, tissue: Tissue) -> None:
        tissues.masked_fill_(where, int(tissue))

    # The floor of the anterior fossa rises over the orbits and falls away behind the sphenoid.
    floor = 1 + 11 * torch.sin((lateral / 55).clamp(max=1) * 2.4) - 2.5 * (-y - 26).clamp(min=0)
    floor = floor + 0.04 * (y - 4).clamp(min=0) ** 2
    cerebrum = torch.maximum(ball((0, -62, 42), (68, 88, 62)), ball((0, -14, 24), (50, 42, 42)))
    cerebrum = torch.maximum(torch.minimum(cerebrum, z - floor), ball((40, -52, 2), (24, 38, 22)))
    hindbrain = torch.maximum(ball((18, -104, -6), (34, 30, 26)), ball((0, -70, -14), (14, 14, 52)))
    cavity = torch.maximum(cerebrum, hindbrain)

    body = torch.maximum(cavity + 12, ball((0, -22, -36), (60, 54, 62)))
    body = torch.maximum(body, torch.maximum(ball((0, -76, -70), (54, 54, 90)), ball((0, 28, -26), (12, 20, 24))))
    fill(body > 0, Tissue.SKIN)
    fill(body > 2, Tissue.SOFT)
    fill(cavity > -7, Tissue.BONE)
    fill((cavity + 3.8).abs() < 1.4, Tissue.MARROW)

    nose = ball((0, -4, -22), (15, 36, 30)) > 0
    fill(nose | (ball((26, 0, -40), (13, 17, 15)) > 0), Tissue.AIR)
    fill(nose & ((noise_on(rng, grid, (4, 14, 9)).abs() < 0.3) | (lateral < 2)), Tissue.MUCOSA)
    orbit = ball((30, 3, -7), (18, 27, 18))
    fill(orbit > 0, Tissue.ORBIT)
    fill(((orbit - 4).abs() < 1.5) & (y < 8) & (((lateral - 30).abs() < 4) | ((z + 7).abs() < 4)), Tissue.MUSCLE)
    fill(ball((32, 15, -6), (12, 12, 12)) > 0, Tissue.EYE)

    fill(cavity > 0, Tissue.CSF)
    folds = noise_on(rng, grid, 11).abs() * 7 + (cavity - 16).clamp(min=0) * 0.5
    brain = torch.minimum(torch.minimum(cavity - rng.uniform(0.8, 2.5), folds - 0.6), lateral - 0.9)
    fill(brain > 0, Tissue.GREY)
    fill(brain > 2.8, Tissue.WHITE)
    fill(ball((18, -52, 32), (13, 22, 13)) > 0, Tissue.DEEP_GREY)
    fill(ball((0, -70, -14), (10, 10, 50)) > 0, Tissue.WHITE)
    fill(ball((10, -58, 50), (rng.uniform(4, 9), 34, 8)) > 0, Tissue.VENTRICLE)
    return TissueMap(Volume(tissues.numpy(), grid.affine))
