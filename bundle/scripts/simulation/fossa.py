"""The olfactory fossae and what surrounds them, as implicit surfaces in the fossa frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from .bulbs import FIBRES_MM, RIM_MM, Bulb
from .contrast import Contrast
from .fields import inside, paint, sample, smooth_noise

# The textures repeat by reflection beyond this distance from the origin.
TEXTURE_REACH_MM = 20.0

# Lengths are mm. Each is drawn once per head and jittered per side.
RANGES = {
    "gap_below": (-0.2, 0.9),
    "gap_beside": (0.05, 1.1),
    "gap_ahead": (0.8, 5.0),
    "flare": (-0.05, 0.45),
    "flare_behind": (0.0, 0.12),
    "depth": (1.2, 6.5),
    "deepening": (0.0, 0.4),
    "roof_slope": (0.0, 0.6),
    "bone": (0.3, 1.6),
    "gap_above": (-0.6, 2.6),
    "wedge": (0.03, 0.45),
    "gyrus_round": (0.0, 0.2),
    "gyrus_offset": (-0.6, 1.2),
    "csf_rim": (-0.1, 0.9),
    "fissure": (-0.1, 0.9),
    "sulcus_from": (4.5, 8.0),
    "sulcus_lean": (-0.25, 0.7),
    "sulcus": (-0.05, 0.7),
    "cortex": (1.5, 2.9),
    "corner": (0.2, 2.6),
    "crista": (0.25, 1.3),
    "crista_from": (-8.0, 1.0),
    "crista_rise": (0.4, 1.4),
    "septum": (0.8, 2.6),
    "cleft": (2.5, 5.0),
    "cleft_mucosa": (0.0, 1.3),
    "lining": (-0.3, 0.9),
    "cell_walls": (0.02, 0.3),
    "orbit": (9.5, 15.0),
    "turbinate": (3.0, 6.0),
    "turbinate_width": (-0.3, 0.9),
}
# Wide fossae full of CSF, as in older people, and tight ones, into which the gyrus rectus dips.
WIDE = {
    "gap_beside": (0.5, 2.0),
    "gap_above": (1.2, 4.0),
    "csf_rim": (0.3, 1.8),
    "fissure": (0.2, 1.4),
    "sulcus": (0.2, 1.0),
}
TIGHT = {
    "gap_above": (-2.0, 0.3),
    "wedge": (0.0, 0.25),
    "csf_rim": (-0.1, 0.4),
    "gyrus_round": (0.08, 0.35),
    "flare": (0.1, 0.6),
}


@dataclass(frozen=True)
class Drawing:
    """Brightness, and the share of each point that belongs to the left and right label."""

    image: Tensor
    labels: Tensor


class Fossa:
    """One subject's anterior skull base. The same object draws the same anatomy at any points."""

    def __init__(
        self, rng: np.random.Generator, bulbs: tuple[Bulb, Bulb], contrast: Contrast, label_margin_mm: float = 0.0
    ) -> None:
        self.label_margin_mm = label_margin_mm
        self.bulbs = bulbs
        self.sides = _draw_sides(rng, bulbs)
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
        self.fibres = self.dark_core = 0.0
        self.light(rng, contrast)

    def vary(self, rng: np.random.Generator) -> None:
        """Perhaps lift the bulbs onto a bed of nerve fibres in CSF, and darken their cores, as sharp scans show."""
        if rng.random() < 0.5:
            self.fibres, lift_mm = rng.uniform(0.3, 0.85), rng.uniform(0.2, 1.0)
            for side in self.sides:
                side["gap_below"] += lift_mm
        self.dark_core = rng.uniform(0, 0.35) * (rng.random() < 0.4 and not self.contrast.t1w)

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
        bulb, p = self.bulbs[side], self.sides[side]
        across, along, above = bulb.section(lateral, y, z)
        cavity = _cavity_depth(bulb, p, lateral, across, along, above, z)

        image = self._nose(p, lateral, z, cavity, texture)
        bone = self.contrast.bone + (self.plate_value - self.contrast.bone) * inside(2.0 - across.abs(), 2.0)
        paint(image, inside(cavity + p["bone"]), bone)
        paint(image, inside(cavity), self.csf_value * (1 + 0.05 * texture[3]))
        vessels = self.vessel_size - torch.hypot(texture[2] - 0.6, texture[0])
        paint(image, inside(vessels, 0.1) * inside(cavity), self.vessel_value)

        fissure = (lateral - (2 * side - 1) * self.fissure_shift_mm * inside(z - 3.5, 4.0)).abs()
        brain = _brain_depth(bulb, p, lateral, fissure, across, along, z, cavity, texture)
        tissue = self.contrast.grey + (self.contrast.white - self.contrast.grey) * inside(brain - p["cortex"], 1.0)
        paint(image, inside(brain), tissue * (1 + 0.04 * texture[3]))

        crista_top = ((along - p["crista_from"]) * p["crista_rise"]).clamp(max=11) - 1
        thickness = min(p["crista"], bulb.lateral - bulb.half_width) * (1 + 0.05 * along).clamp(0.5, 1.6)
        crista = torch.minimum(thickness - lateral, (crista_top - z) * 0.3)
        paint(image, inside(crista) * inside(z + 3, 2.0), self.crista_value)
        if self.marrow_mm:
            offset, forward, up = self.marrow_place_mm
            radius = (((2 * side - 1) * lateral - offset) * 1.3).hypot((y - forward) * 0.8).hypot((z - up) * 0.7)
            paint(image, inside(self.marrow_mm + 0.6 - radius), self.contrast.bone)
            paint(image, inside(self.marrow_mm - radius), self.marrow_value)

        if not bulb.present:
            return image, torch.zeros_like(image)
        depth, value = bulb.depth(across, along, above, self.label_margin_mm), self.bulb_value * (1 + 0.06 * texture[3])
        if self.fibres:
            under = torch.minimum(bulb.half_width + 0.3 - across.abs(), bulb.half_length - along.abs())
            bed = inside(torch.minimum(under, -above), 1.0) * inside(cavity)
            paint(image, bed * (self.fibres + 0.15 * texture[3]).clamp(0, 1), self.bulb_value)
        if self.dark_core:
            value *= 1 - self.dark_core * inside(depth - 0.2, 0.8)
        return paint(image, inside(bulb.tissue_depth(across, along, above)), value), inside(depth)

    def _nose(self, p: dict[str, float], lateral: Tensor, z: Tensor, cavity: Tensor, texture: Tensor) -> Tensor:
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


def _draw_sides(rng: np.random.Generator, bulbs: tuple[Bulb, Bulb]) -> list[dict[str, float]]:
    """Mostly the sides are alike. One of them may be tight, and an empty fossa often holds the gyrus."""
    chance, shared, sides = rng.random(), rng.random(len(RANGES)), []
    unlike = 0.3 if rng.random() < 0.25 else 0.13
    for bulb in bulbs:
        tight = chance > 0.87 or rng.random() < 0.07
        low, high = np.array(list((RANGES | (TIGHT if tight else WIDE if chance < 0.3 else {})).values())).T
        drawn = low + (high - low) * np.clip(shared + rng.normal(0, unlike, len(low)), 0, 1)
        sink = rng.uniform(0, 1.3) * bulb.half_height * (rng.random() < 0.4)
        sides.append(dict(zip(RANGES, drawn, strict=True), sink=0.0 if bulb.present else sink))
    return sides


def _cavity_depth(
    bulb: Bulb, p: dict[str, float], lateral: Tensor, across: Tensor, along: Tensor, above: Tensor, z: Tensor
) -> Tensor:
    """Positive inside the skull: a trough around the bulb, joined to the space over the ethmoid roof."""
    below = bulb.half_height + RIM_MM + FIBRES_MM + p["gap_below"]
    behind = (-along).clamp(0, 9)
    flare = (p["flare"] + p["flare_behind"] * behind) * above.clamp(min=0)
    width = bulb.half_width + RIM_MM + p["gap_beside"]
    front = bulb.half_length + p["gap_ahead"]
    # Behind the bulb the floor rises to the tract, as the planum sphenoidale.
    rise = inside(-along - bulb.half_length, 4.0) * (bulb.half_height - bulb.tract_half_height)
    radius = (
        (across / (width + flare)) ** 2
        + ((above - rise).clamp(max=0) / below) ** 2
        + (along.clamp(min=0) / (front + 0.4 * above.clamp(min=0))).square().square().square()
    ).sqrt()
    trough = (1 - radius) * (below + (width + flare - below) * inside(above, 2.0))

    depth = (p["depth"] + p["deepening"] * along.clamp(-12, 6)).clamp(min=0.3)
    outer = inside(across, 2.0)
    roof = bulb.up - below + rise + depth * (0.3 + 0.7 * outer) + p["roof_slope"] * F.softplus(across - width - 1)
    roof = roof + 0.9 * F.softplus(along - front) * inside(9 - lateral, 10.0)
    return torch.maximum(trough, (z - roof) * 0.85)


def _brain_depth(
    bulb: Bulb,
    p: dict[str, float],
    lateral: Tensor,
    fissure: Tensor,
    across: Tensor,
    along: Tensor,
    z: Tensor,
    cavity: Tensor,
    texture: Tensor,
) -> Tensor:
    """Positive inside the frontal lobe: the gyrus rectus rests on the tract and lifts off to the front."""
    resting = bulb.half_height - inside(-along - bulb.half_length, 4.0) * (bulb.half_height - bulb.tract_half_height)
    gap = (p["gap_above"] + p["wedge"] * along.clamp(-12, 8)).clamp(min=0.05)
    rounding = p["gyrus_round"] * (across - p["gyrus_offset"]).clamp(-4, 2.5) ** 2
    underside = bulb.up + bulb.climb * (-along).clamp(0, 9) + resting + RIM_MM + gap + rounding - p["sink"]
    depth = torch.minimum(z - underside, cavity - p["csf_rim"] * (1 + 0.4 * texture[2]))
    sulcus = (lateral - p["sulcus_from"] - p["sulcus_lean"] * (z - 3) + 0.4 * texture[0]).abs() * 0.85
    between = torch.minimum(fissure - p["fissure"] * (1 + 0.6 * texture[2]), sulcus - p["sulcus"] + F.relu(z - 12))
    rounded = p["corner"] - torch.hypot(F.relu(p["corner"] - depth), F.relu(p["corner"] - between))
    return rounded + F.relu(torch.minimum(depth, between) - p["corner"])
