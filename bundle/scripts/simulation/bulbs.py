"""The shape of the bulbs and tracts, and the rule that labels them.

The fossa frame has its origin between the bulbs, x to the right, y forward along the cribriform plate and z up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

# Both bulbs together in the published protocol (Estrada et al. 2021, section 2.3).
MEAN_TOTAL_MM3, SD_TOTAL_MM3, RANGE_TOTAL_MM3 = 54.0, 16.0, (13.0, 111.0)
# The protocol's masks are tighter than the tissue. They leave out the partial-volume rim, the nerve fibres
# under the bulb, and the taper into the tract.
RIM_MM, FIBRES_MM, TAPER_MM = 0.17, 0.14, 0.9
# A 50% rule on 0.8 mm voxels loses the thin ends of a spindle. This restores the volume asked for.
VOXEL_LOSS_MM3 = 1.5
# How each kind of atrophy shares a loss of volume among the width, the height and the length.
ATROPHIES = {"thin": (0.5, 0.5, 0.0), "flat": (0.2, 0.8, 0.0), "short": (0.2, 0.2, 0.6)}
# The bent axis follows the tract this far behind the bulb's middle.
BEND_MM = 9.0


@dataclass(frozen=True)
class Bulb:
    """One side. `lateral` is the distance from the midline, so both sides share the formulas.

    `climb` and `slope` are how the axis rises behind and ahead of the middle. `egg` thickens the front half.
    `layer` is the unlabelled nerve under and over a bulb that lies on the plate, as a share of its half height.
    """

    present: bool
    half_width: float
    half_height: float
    half_length: float
    bluntness: float
    lateral: float
    forward: float
    up: float
    splay: float
    climb: float
    tilt: float
    twist: float
    crescent: float
    tract_half_width: float
    tract_half_height: float
    slope: float = 0.0
    egg: float = 0.0
    layer: float = 0.0

    def shrunk(self, share: float, kind: str = "thin", sink: float = 1.0) -> Bulb:
        """With that share of its volume. A `sink` of 1 keeps its underside where it was, and 0 its middle."""
        wide, high, long = (share**power for power in ATROPHIES[kind])
        drop = sink * self.half_height * (1 + self.layer) * (1 - high)
        return replace(
            self,
            half_width=self.half_width * wide,
            half_height=self.half_height * high,
            half_length=self.half_length * long,
            up=self.up - drop,
            climb=self.climb + drop / BEND_MM,
            tract_half_width=self.tract_half_width * wide,
            tract_half_height=self.tract_half_height * high,
        )

    def section(self, lateral: Tensor, y: Tensor, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Coordinates across, along and above the bent axis of this bulb and its tract."""
        along = y - self.forward
        behind = (-along).clamp(0, BEND_MM)
        across = lateral - self.lateral - self.splay * behind
        near = across.clamp(-3, 3)
        bend = (self.tilt + self.twist * behind) * near + self.crescent * (near * near - self.half_width**2 / 4)
        return across, along, z - self.up - self.climb * behind - self.slope * along.clamp(min=0) - bend

    def depth(self, across: Tensor, along: Tensor, above: Tensor, rim_mm: float = 0.0) -> Tensor:
        """Roughly the distance below the surface, in mm."""
        height = self.half_height + rim_mm
        ends = (along.abs() / (self.half_length + rim_mm)).clamp(max=3).pow(self.bluntness)
        section = (across / (self.half_width + rim_mm)) ** 2 + (above / height) ** 2
        return (1 - (section / (1 + self.egg * (along / self.half_length).clamp(-1, 1)) + ends).sqrt()) * height

    def tissue_depth(self, across: Tensor, along: Tensor, above: Tensor) -> Tensor:
        """The depth in all that looks like nerve: the labelled bulb, what the protocol leaves out, and the tract."""
        layer_mm = self.layer * self.half_height
        beyond = above - above.clamp(-FIBRES_MM - layer_mm, layer_mm)
        bulb = self.depth(across, along - along.clamp(-TAPER_MM, 0), beyond, RIM_MM)
        radius = torch.hypot(across / self.tract_half_width, above / self.tract_half_height)
        return torch.maximum(bulb, torch.minimum((1 - radius) * self.tract_half_height, -along))


def draw_total_mm3(rng: np.random.Generator) -> float:
    return float(np.clip(rng.normal(MEAN_TOTAL_MM3, SD_TOTAL_MM3), *RANGE_TOTAL_MM3))


def draw_bulbs(rng: np.random.Generator, total_mm3: float, present: tuple[bool, bool]) -> tuple[Bulb, Bulb]:
    """The left and right bulb: alike, but not the same. An absent one still shapes its fossa."""
    shared = rng.random(13)
    left_share = float(np.clip(rng.normal(0.5, 0.05), 0.3, 0.7))
    left, right = (
        _draw_side(np.clip(shared + rng.normal(0, 0.13, 13), 0, 1), total_mm3 * share, there, rng)
        for share, there in zip((left_share, 1 - left_share), present, strict=True)
    )
    return left, right


def _draw_side(draws: np.ndarray, volume_mm3: float, present: bool, rng: np.random.Generator) -> Bulb:
    unit = iter(draws)

    def between(low: float, high: float) -> float:
        return float(low + (high - low) * next(unit))

    half_length = between(4.0, 6.3) * (volume_mm3 / 27) ** 0.25
    bluntness = between(1.8, 4.5)
    section_mm2 = (volume_mm3 + VOXEL_LOSS_MM3) / (2 * half_length * bluntness / (bluntness + 1))
    aspect = between(0.85, 3.0)
    half_height = math.sqrt(section_mm2 / math.pi / aspect)
    return Bulb(
        present=present,
        half_width=half_height * aspect,
        half_height=half_height,
        half_length=half_length,
        bluntness=bluntness,
        lateral=half_height * aspect + between(0.2, 2.1),
        forward=rng.normal(0, 0.6),
        up=rng.normal(0, 0.3),
        splay=between(0.0, 0.25),
        climb=between(-0.08, 0.15),
        tilt=between(-0.15, 0.4),
        twist=between(-0.02, 0.1),
        crescent=between(-0.05, 0.25),
        tract_half_width=min(between(0.7, 1.5), half_height * aspect),
        tract_half_height=half_height * between(0.3, 0.65),
    )
