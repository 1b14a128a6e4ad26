"""Put a bulb into a fossa that was not made for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .bulbs import BEND_MM, FIBRES_MM, RIM_MM, Bulb
from .surfaces import Side, trough_mm

# The parts of the range of `resting` in which a bulb lies on the floor, and touches the gyrus. Between, it floats.
ON_FLOOR, AT_GYRUS = 0.45, 0.1
HIGHEST_FLOAT_MM = 2.2
# A bulb that is too tall for its fossa lifts the gyrus, and takes at most this share of the CSF between them.
SQUEEZE = 0.6
# The nerves from the nose pack around a bulb that lies on the plate. Its `layer` falls as the gap under it widens.
LAYER_BY_GAP_MM = ((0.15, 0.4), (0.2, 0.0))


def placed(rng: np.random.Generator, bulb: Bulb, mould: Bulb, p: Side, resting: float) -> Bulb:
    """The bulb with its own volume, bent like the trough and no wider. `resting`, in 0…1, chooses its height."""
    width, below, front = trough_mm(mould, p)
    stretch = rng.uniform(0.92, 1.15)
    half_width, half_length = min(bulb.half_width, width - RIM_MM + 0.1), bulb.half_length * stretch
    half_height = bulb.half_height * bulb.half_width / half_width / stretch
    across = rng.uniform(-0.7, 0.7) * max(width - RIM_MM - half_width, 0)
    across = max(across, half_width + 0.2 - mould.lateral)

    lowest = _lowest_mm(across, half_width + RIM_MM, half_height + RIM_MM + FIBRES_MM, width, below)
    room = float(np.clip(mould.half_height + p["gap_above"] - half_height - lowest, 0, HIGHEST_FLOAT_MM))
    if resting < ON_FLOOR:
        gap = rng.uniform(-0.2, 0.25)
    else:
        gap = room if resting > 1 - AT_GYRUS else rng.uniform(0.2, max(0.8 * room, 0.8))
    layer = float(np.interp(gap, *LAYER_BY_GAP_MM))
    lift = lowest + gap + layer * half_height
    # The tract stays in its groove under the gyrus, wherever the bulb lies.
    slope = max(lift / BEND_MM + rng.normal(0, 0.06), -(gap + 0.5 * half_height) / half_length)
    return replace(
        bulb,
        half_width=half_width,
        half_height=half_height,
        half_length=half_length,
        lateral=mould.lateral + across,
        forward=mould.forward + min(rng.normal(0, 1.0), front - half_length - 0.4),
        up=mould.up + lift,
        splay=mould.splay + rng.normal(0, 0.03),
        climb=mould.climb - lift / BEND_MM,
        slope=slope,
        tilt=mould.tilt + rng.normal(0, 0.1),
        twist=mould.twist,
        crescent=mould.crescent * rng.uniform(0, 1.2),
        egg=rng.uniform(-0.3, 0.45),
        layer=layer,
        tract_half_width=min(bulb.tract_half_width, half_width),
        tract_half_height=bulb.tract_half_height * rng.uniform(0.6, 1.1) / stretch,
    )


def gyrus_lift_mm(bulb: Bulb, mould: Bulb, p: Side) -> float:
    """How far the gyrus must give way to a placed bulb."""
    excess = bulb.up + bulb.half_height - mould.up - mould.half_height
    return max(excess - SQUEEZE * max(p["gap_above"], 0), 0) * bulb.present


def _lowest_mm(across: float, half_width: float, half_height: float, width: float, below: float) -> float:
    """The height of an ellipse's middle when it rests in an elliptical trough."""
    unit = np.linspace(-0.85, 0.85, 15)
    floor = -below * np.sqrt((1 - ((across + half_width * unit) / width) ** 2).clip(0.1))
    return float((floor + half_height * np.sqrt(1 - unit**2)).max())
