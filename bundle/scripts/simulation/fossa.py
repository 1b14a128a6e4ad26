"""The olfactory fossae and what surrounds them, as implicit surfaces in the fossa frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .. import moved
from .bulbs import Bulb
from .contrast import Contrast
from .fields import EDGE_MM, inside, paint, sample, smooth_noise
from .placing import gyrus_lift_mm, placed
from .surfaces import Side, brain_depth, cavity_depth, draw_sides, vary_sides

# The textures repeat by reflection beyond this distance from the origin.
TEXTURE_REACH_MM = 20.0
# No bulb or tract reaches farther from its mould's axis.
BULB_REACH_MM = 6.5


@dataclass(frozen=True)
class Drawing:
    """Brightness, and the share of each point that belongs to the left and right label."""

    image: Tensor
    labels: Tensor


@dataclass(frozen=True)
class Vessel:
    """A tube that runs forward, near the top of a mould. `drift` is its course to the side and upwards."""

    across: float
    above: float
    drift: tuple[float, float]
    radius: float

    @classmethod
    def draw(cls, rng: np.random.Generator, mould: Bulb) -> Vessel:
        drift = rng.normal(0, 0.25), rng.normal(0.15, 0.25)
        return cls(rng.normal(0, 2.0), mould.half_height + rng.uniform(0.5, 4.0), drift, rng.uniform(0.15, 0.55))

    def depth(self, across: Tensor, along: Tensor, above: Tensor, texture: Tensor) -> Tensor:
        aside = across - self.across - self.drift[0] * along + 0.6 * texture[1]
        return self.radius - aside.hypot(above - self.above - self.drift[1] * along + 0.6 * texture[0])


class Fossa:
    """One subject's anterior skull base. The same object draws the same anatomy at any points.

    It begins plain, and fitted to `bulbs`. `vary` adds detail, and `hold` puts other bulbs into it.
    """

    def __init__(
        self, rng: np.random.Generator, bulbs: tuple[Bulb, Bulb], contrast: Contrast, label_margin_mm: float = 0.0
    ) -> None:
        self.label_margin_mm = label_margin_mm
        self.bulbs = self.moulds = bulbs
        self.sides = draw_sides(rng, bulbs)
        lopsided = rng.random() < 0.3
        # Each is a shear, so that it bends the anatomy and keeps the bulbs' volumes.
        self.step_mm = rng.uniform(-1.8, 1.8) if lopsided else rng.normal(0, 0.25)
        self.crook_mm = rng.normal(0, 0.7 if lopsided else 0.2, 2)
        self.fissure_shift_mm = rng.normal(0, 1.3 if lopsided else 0.3)
        self.marrow_mm = rng.uniform(0.8, 2.6) * (rng.random() < 0.4)
        self.marrow_place_mm = rng.uniform((-1, 5, 1.5), (1, 12, 6))
        self.warp_mm = rng.uniform(0.08, 0.4)
        self.filled_cells_from = rng.uniform(0.6, 4.0)
        self.vessel_size = rng.uniform(-0.05, 0.2)
        cells = [(9, 7, 9), (9, 7, 9), (12, 5, 7), (20, 14, 18)]
        self.textures = torch.stack([smooth_noise(rng, (64, 64, 64), count) for count in cells])
        self.plain, self.fibres = True, 0.0
        self.bed_mm = self.rough_mm = self.lumps_mm = 0.0
        self.bone_edge_mm = self.brain_edge_mm = EDGE_MM
        self.vessels: list[list[Vessel]] = [[], []]
        self.light(rng, contrast)

    def vary(self, rng: np.random.Generator) -> None:
        """Add what sharp scans show: an uneven floor and bulb, nerve fibres under the bulb, and vessels above it."""
        vary_sides(rng, self.sides)
        self.plain, self.fibres = False, rng.uniform(0.2, 0.9) * (rng.random() < 0.6)
        self.bed_mm, self.rough_mm, self.lumps_mm = rng.uniform(0, (1.2, 0.25, 0.15))
        # Meninges and small vessels soften real borders, which must not pass for the scanner's blur.
        self.bone_edge_mm, self.brain_edge_mm = EDGE_MM + rng.uniform(0, (0.8, 1.5)) * (rng.random() < 0.4)
        self.vessels = [[Vessel.draw(rng, mould) for _ in range(rng.integers(3))] for mould in self.moulds]
        self.light(rng, self.contrast)

    def hold(self, rng: np.random.Generator, bulbs: tuple[Bulb, Bulb]) -> None:
        """Lay the bulbs on the floor, float them in CSF or let them touch the gyri. The bone stays as it is."""
        # A bed of fibres seldom lets a bulb down to the bone.
        resting = np.clip(rng.uniform(0.25 * bool(self.fibres), 1) + rng.normal(0, 0.12, 2), 0, 1)
        left, right = (placed(rng, *own) for own in zip(bulbs, self.moulds, self.sides, resting, strict=True))
        self.bulbs = left, right
        for bulb, mould, side in zip(self.bulbs, self.moulds, self.sides, strict=True):
            side["sink"] -= gyrus_lift_mm(bulb, mould, side)

    def light(self, rng: np.random.Generator, contrast: Contrast) -> None:
        """Draw the brightness of each part. The anatomy stays."""
        self.contrast, t1w = contrast, contrast.t1w
        self.bulb_value = min(contrast.grey * rng.uniform(0.72, 1.3 if t1w else 1.2), 0.8 if t1w else 0.72)
        self.crista_value = rng.uniform(0.03, 0.3 if t1w else 0.2)
        if rng.random() < 0.2:
            self.crista_value = rng.uniform(0.2, 0.7) * min(contrast.fat, 1.0)
        self.marrow_value = contrast.fat * rng.uniform(0.5, 1.0)
        self.plate_value = contrast.bone + rng.uniform(0, 0.6) * contrast.mucosa * rng.random()
        self.csf_value = contrast.csf * rng.uniform(0.82, 1.02)
        self.vessel_value = rng.uniform(0.15, 1.0) if t1w else 0.15
        self.cell_value = contrast.mucosa * 0.8 if t1w else min(contrast.mucosa * 1.6, 1.0)
        self.dark_core, self.mottle, self.pile_up = 0.0, 0.05, 0.0
        if self.plain:
            return
        self.mottle = rng.uniform(0.02, 0.3 if t1w else 0.11)
        if t1w:
            # Meninges and fibres fill much of the dark gaps, and the field bends beside the air of the ethmoid cells.
            self.csf_value += (contrast.grey - self.csf_value) * rng.uniform(0, 0.45)
            self.plate_value += (contrast.mucosa - self.plate_value) * max(rng.uniform(-0.6, 0.9), 0)
            self.bulb_value = contrast.grey * rng.uniform(0.7, 1.2)
            self.pile_up = rng.uniform(0.03, 0.3)
        else:
            if rng.random() < 0.2:
                self.bulb_value = min(contrast.grey * rng.uniform(1.15, 1.5), 0.68)
            self.dark_core = rng.uniform(-0.15, 0.35) * (rng.random() < 0.45)
            self.vessel_value = contrast.grey * rng.uniform(0.1, 0.9)

    def draw(self, points: Tensor) -> Drawing:
        """Each half is drawn apart, with the parameters of its side."""
        flat = points.reshape(-1, 3)
        image, labels = torch.empty(len(flat)), torch.zeros(2, len(flat))
        # Pieces that fit the processor's cache are drawn about twice as fast.
        for start in range(0, len(flat), 2**16):
            piece = flat[start : start + 2**16]
            texture = sample(self.textures, piece / TEXTURE_REACH_MM, "reflection")
            x, y, z = piece.unbind(1)
            x = x + self.warp_mm * texture[0] + self.crook_mm[0] * (z / 4).tanh() + self.crook_mm[1] * (y / 7).tanh()
            z = z + self.warp_mm * texture[1] + self.step_mm * (x / 1.5).tanh() * inside(12 - x.abs(), 10.0)
            for side, half in enumerate((x < 0, x >= 0)):
                at = half.nonzero()[:, 0]
                image[start + at], labels[side, start + at] = self._draw_side(
                    side, x[at].abs(), y[at], z[at], texture[:, at]
                )
        return Drawing(image.view(points.shape[:-1]), labels.view(2, *points.shape[:-1]))

    def _draw_side(self, side: int, lateral: Tensor, y: Tensor, z: Tensor, texture: Tensor) -> tuple[Tensor, Tensor]:
        mould, p = self.moulds[side], self.sides[side]
        across, along, above = mould.section(lateral, y, z)
        cavity = cavity_depth(mould, p, lateral, across, along, above, z) + self.rough_mm * texture[3]

        image = self._nose(p, lateral, z, cavity, texture)
        bone = self.contrast.bone + (self.plate_value - self.contrast.bone) * inside(2.0 - across.abs(), 2.0)
        paint(image, inside(cavity + p["bone"]), bone)
        paint(image, inside(cavity, self.bone_edge_mm), self.csf_value * (1 + self.mottle * texture[3]))
        vessels = self.vessel_size - torch.hypot(texture[2] - 0.6, texture[0])
        paint(image, inside(vessels, 0.1) * inside(cavity), self.vessel_value)

        fissure = (lateral - (2 * side - 1) * self.fissure_shift_mm * inside(z - 3.5, 4.0)).abs()
        brain = brain_depth(mould, p, lateral, fissure, across, along, z, cavity, texture)
        tissue = self.contrast.grey + (self.contrast.white - self.contrast.grey) * inside(brain - p["cortex"], 1.0)
        paint(image, inside(brain, self.brain_edge_mm), tissue * (1 + 0.04 * texture[3]))
        for vessel in self.vessels[side]:
            depth = vessel.depth(across, along, above, texture)
            paint(image, inside(torch.minimum(torch.minimum(depth, cavity), 0.6 - brain)), self.vessel_value)

        crista_top = ((along - p["crista_from"]) * p["crista_rise"]).clamp(max=11) - 1
        thickness = min(p["crista"], mould.lateral - mould.half_width) * (1 + 0.05 * along).clamp(0.5, 1.6)
        crista = torch.minimum(thickness - lateral, (crista_top - z) * 0.3)
        paint(image, inside(crista) * inside(z + 3, 2.0), self.crista_value)
        if self.marrow_mm:
            offset, forward, up = self.marrow_place_mm
            radius = (((2 * side - 1) * lateral - offset) * 1.3).hypot((y - forward) * 0.8).hypot((z - up) * 0.7)
            paint(image, inside(self.marrow_mm + 0.6 - radius), self.contrast.bone)
            paint(image, inside(self.marrow_mm - radius), self.marrow_value)

        label = torch.zeros_like(image)
        if self.bulbs[side].present:
            near = ((across.abs() < BULB_REACH_MM) & (above.abs() < BULB_REACH_MM)).nonzero()[:, 0]
            image[near], label[near] = self._with_bulb(
                self.bulbs[side], *(values[..., near] for values in (image, lateral, y, z, cavity, texture))
            )
        if self.pile_up:
            image *= (self.pile_up * (texture[0] + texture[1]) * inside(3 - cavity.abs(), 6.0)).exp()
        return image, label

    def _with_bulb(
        self, bulb: Bulb, image: Tensor, lateral: Tensor, y: Tensor, z: Tensor, cavity: Tensor, texture: Tensor
    ) -> tuple[Tensor, Tensor]:
        across, along, above = bulb.section(lateral + self.lumps_mm * texture[2], y, z - self.lumps_mm * texture[3])
        depth, value = bulb.depth(across, along, above, self.label_margin_mm), self.bulb_value * (1 + 0.06 * texture[3])
        if self.fibres:
            under = torch.minimum(bulb.half_width + self.bed_mm - across.abs(), bulb.half_length - along.abs())
            # The fibres thin out on their way down to the plate.
            thinning = inside(above + bulb.half_height + 2.5, 3.0)
            bed = inside(torch.minimum(under, -above), 1.0) * inside(cavity) * thinning
            paint(image, bed * (self.fibres + 0.15 * texture[3]).clamp(0, 1), self.bulb_value)
        if self.dark_core:
            value *= 1 - self.dark_core * inside(bulb.depth(across, along, above) - 0.2, 0.8)
        return paint(image, inside(bulb.tissue_depth(across, along, above)), value), inside(depth)

    def _nose(self, p: Side, lateral: Tensor, z: Tensor, cavity: Tensor, texture: Tensor) -> Tensor:
        """Ethmoid cells, the olfactory cleft, the septum and the orbit."""
        mucosa = self.contrast.mucosa * (1 + 0.25 * texture[3]).clamp(min=0.2)
        image = torch.full_like(z, 0.02)
        walls = torch.maximum(p["cell_walls"] - texture[2].abs(), p["cell_walls"] * 0.6 - texture[1].abs())
        paint(image, inside(walls, 0.25), mucosa)
        paint(image, inside(texture[2] - self.filled_cells_from, 0.2), self.cell_value)
        paint(image, inside(cavity + p["bone"] + p["lining"]), mucosa * 0.7)
        wavy = lateral + 0.35 * texture[2]
        turbinate = p["turbinate_width"] * (1 + 0.4 * texture[0]) - (wavy - p["turbinate"]).abs()
        paint(image, inside(turbinate, 0.5), mucosa)
        paint(image, inside(p["cleft"] - wavy, 0.6), mucosa * min(p["cleft_mucosa"], 1.0))
        paint(image, inside(0.35 - (wavy - p["septum"] - 0.3).abs(), 0.5) * inside(cavity.neg() - 2, 2.0), 0.03)
        paint(image, inside(p["septum"] - wavy, 0.5), mucosa)
        paint(image, inside(0.35 - lateral, 0.6), self.contrast.mucosa * 0.4)
        orbit = torch.minimum(lateral - p["orbit"] - 0.03 * (z + 6) ** 2, -cavity - p["bone"] - 0.5)
        paint(image, inside(orbit + 0.8), self.contrast.bone)
        return paint(image, inside(orbit, 0.6), self.contrast.fat * (1 + 0.12 * texture[3]))


moved.keep_attributes(__name__)
