"""Flags that follow from the scan around the bulbs."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

from monai.transforms import Transform

from ..data import Data, flagged
from .quality import Quality, face_removed, fluid_over_brain, quality_at
from .refusal import doubted
from .scan_checks import BRIGHT_FLUID

# Thick slices that were interpolated: the grain across them is under this, and under this share of the largest.
SMOOTH_GRAIN, SMOOTH_SHARE = 0.3, 0.6
DARKEST_SKULL_BASE = 0.6


@dataclass
class CheckRegiond(Transform):
    """Raises `not_measurable` for noise and blur, as `Quality` defines them, and settles a close vote on the contrast.

    Args:
        most_noise, least_sharpness: the limits for measuring.
        most_noise_for_absence, least_sharpness_for_absence: the limits for saying that a bulb is missing.
    """

    contrast: str = "T2w"
    most_noise: float = 0.3
    least_sharpness: float = 0.27
    most_noise_for_absence: float = 0.18
    least_sharpness_for_absence: float = 0.32

    def __call__(self, data: Data) -> Data:
        if data.get("least_fluid"):
            data = _settled(data)
        if "not_t2" in data["flags"] or "not_t1" in data["flags"]:
            return data  # the figures assume the right contrast
        image, centre_mm = data["conformed"], data["centre_mm"]
        quality = quality_at(image, centre_mm, dark_fluid=self.contrast == "T1w")
        if quality is None:
            return flagged(data, not_measurable="the region is blanked out, or lies almost wholly outside the scan")
        for fault in _faults(quality, self.most_noise, self.least_sharpness):
            data = flagged(data, not_measurable=fault)
        doubts = list(_faults(quality, self.most_noise_for_absence, self.least_sharpness_for_absence))
        if face_removed(image, centre_mm):
            doubts.append("the face below the region was removed, as by skull stripping or defacing")
        if data["localization"]["method"] == "given" and quality.darkest > DARKEST_SKULL_BASE:
            doubts.append("the given centre does not lie on the skull base")
        return {**doubted(data, *doubts), "quality": asdict(quality)}


def _settled(data: Data) -> Data:
    flags = dict(data["flags"])
    fluid = fluid_over_brain(data["conformed"], data["centre_mm"])
    if fluid < BRIGHT_FLUID:
        data = doubted(data, "it does not look clearly T2w")
    if fluid < data["least_fluid"]:
        flags.setdefault("not_t2", "the weights are for T2w scans, but the fluid around the bulbs is not bright")
    elif "not_measurable" not in flags and flags.pop("not_t2", None):
        return flagged({**data, "flags": flags}, uncertain="only the fluid around the bulbs looks T2w")
    return {**data, "flags": flags}


def _faults(quality: Quality, most_noise: float, least_sharpness: float) -> Iterator[str]:
    if quality.noise > most_noise:
        yield f"the region is too noisy (noise {quality.noise:.2f}, limit {most_noise:g})"
    if (sharpness := quality.best_sharpness) < least_sharpness:
        yield f"the region is too blurred (sharpness {sharpness:.2f}, limit {least_sharpness:g})"
        return
    # Not across coronal slices: the region changes so little from front to back that thick ones do not show.
    for direction in ("sagittal", "axial"):
        if quality.grain.get(direction, 1) < min(SMOOTH_GRAIN, SMOOTH_SHARE * max(quality.grain.values(), default=0)):
            yield f"it seems to have been interpolated from thick {direction} slices"
