"""Flags that follow from the scan alone: its contrast, and the thickness of its slices."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from monai.transforms import Transform

from ..contrast import CONTRASTS, contrast_shares
from ..data import Data, as_volume, flagged
from ..errors import UsageError
from .bright_tail import bright_tail
from .refusal import doubted
from .slices import DIRECTIONS, thickness_mm

FLAG_OF_CONTRAST = {"T2w": "not_t2", "T1w": "not_t1"}
USUAL_BRIGHT_TAIL = 1.25
# The wanted contrast's share of the votes: enough to leave no doubt, too little, and too little despite the metadata.
SURE_SHARE, LEAST_SHARE, LEAST_STATED_SHARE = 0.7, 0.3, 0.15
# `least_fluid`: how many times brighter than brain it must find that fluid, if T2w lost the vote or won it narrowly.
BRIGHT_FLUID, FAINT_FLUID = 1.5, 1.18
# A protocol's 1.2 mm is often 1.21 in the header.
THICKNESS_TOLERANCE = 1.03


@dataclass
class CheckScand(Transform):
    """
    Args:
        coarsest_mm: a larger spacing on any axis raises `coarse_resolution`.
        least_bright_tail: a smaller `bright_tail` raises `not_t2` where neither the classifier nor the metadata tell
            the contrast. Any value but the default puts this rule in the classifier's place.
        contrast: what the weights are for.
        weights_for: the weights to recommend for each contrast. Without it, `not_t1` is never raised.
        thickest_mm: thicker sagittal, coronal or axial slices raise `not_measurable`.
        thickest_t1w_mm: takes the place of those limits, if the weights are for T1w.
        thickest_for_absence_mm: thicker slices cannot show that a bulb is missing.
    """

    coarsest_mm: float = 1.2
    least_bright_tail: float = USUAL_BRIGHT_TAIL
    contrast: str = "T2w"
    weights_for: Mapping[str, str] | None = None
    thickest_mm: Mapping[str, float] | None = None
    thickest_t1w_mm: float = 1.2
    thickest_for_absence_mm: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        for name in ("thickest_mm", "thickest_for_absence_mm"):
            limits = getattr(self, name) or {}
            if not isinstance(limits, Mapping) or not all(
                direction in DIRECTIONS and isinstance(mm, int | float) for direction, mm in limits.items()
            ):
                raise UsageError(f"{name} must give a number for each of {', '.join(DIRECTIONS)}, got {limits!r}")

    def __call__(self, data: Data) -> Data:
        grid = as_volume(data["image"]).grid
        if (coarsest := grid.spacing_mm.max()) > self.coarsest_mm + 1e-3:
            data = flagged(data, coarse_resolution=f"voxels of {coarsest:.2f} mm exceed {self.coarsest_mm:g} mm")
        data = {**data, "flags": data.get("flags", {}), "bright_tail": None}
        if self.contrast == "T2w" or (self.contrast == "T1w" and self.weights_for):
            data = self._check_contrast(data)
        if not self.thickest_mm:
            return data
        thickness = thickness_mm(data["scan"])
        limits = dict.fromkeys(DIRECTIONS, self.thickest_t1w_mm) if self.contrast == "T1w" else self.thickest_mm
        for fault in _too_thick(thickness, limits):
            data = flagged(data, not_measurable=fault)
        return doubted(data, *_too_thick(thickness, self.thickest_for_absence_mm or {}))

    def _check_contrast(self, data: Data) -> Data:
        image, wanted = as_volume(data["image"]), self.contrast
        stated = data["scan"].stated_contrast if "scan" in data else None
        by_rule = wanted == "T2w" and self.least_bright_tail != USUAL_BRIGHT_TAIL
        shares = {} if by_rule else contrast_shares(image)
        data = {**data, "contrast": {"stated": stated, "shares": shares}}
        seen = max(shares, key=shares.__getitem__, default=None)

        if stated and stated.removesuffix("+contrast") != wanted:
            named = "neither T1w nor T2w" if stated == "other" else stated
            if seen == wanted:
                return self._wrong(data, f"its metadata say that it is {named}, though it looks {seen}")
            return self._wrong(data, f"its metadata say that it is {named}", stated.removesuffix("+contrast"))
        if wanted == "T2w" and seen not in (None, wanted) and not stated:
            # A thin slab of a young head shows almost no fluid, so `CheckRegiond` looks at that around the bulbs.
            appeal = BRIGHT_FLUID if shares[wanted] >= LEAST_STATED_SHARE else None
            return {**self._wrong(data, f"it looks {seen}", seen), "least_fluid": appeal}
        if wanted == "T2w" and seen not in (None, wanted) and shares[wanted] >= LEAST_STATED_SHARE:
            return {**doubted(data, "it does not look clearly T2w"), "least_fluid": FAINT_FLUID}
        if wanted == seen == "T2w" and shares[wanted] < SURE_SHARE:
            return {**data, "least_fluid": FAINT_FLUID}
        if seen and seen != wanted and shares[wanted] < (LEAST_STATED_SHARE if stated else LEAST_SHARE):
            return self._wrong(
                data, f"it looks {seen}" + (f", though its metadata say {stated}" if stated else ""), seen
            )
        if seen and seen != wanted and not stated:
            return flagged(data, uncertain=f"it may be {seen}, and the weights are for {wanted} scans")
        if stated == "T1w+contrast":
            return flagged(data, uncertain="a contrast agent was given, which the weights have not seen")
        if by_rule or (wanted == "T2w" and not seen and not stated):
            data = {**data, "bright_tail": (tail := bright_tail(image))}
            if tail < self.least_bright_tail:
                return self._wrong(data, f"fluid is not clearly brighter than brain (bright tail {tail:.2f})")
        if not by_rule and shares.get(wanted, 0) < SURE_SHARE:
            return doubted(data, f"it does not look clearly {wanted}")
        return data

    def _wrong(self, data: Data, finding: str, found: str | None = None) -> Data:
        reason = f"the weights are for {self.contrast} scans, but {finding}"
        if self.weights_for and found in CONTRASTS:
            fitting = self.weights_for.get(found)
            reason += f" (use --weights {fitting})" if fitting else f" (no weights fit {found} scans)"
        return flagged(data, **{FLAG_OF_CONTRAST[self.contrast]: reason})


def _too_thick(thickness: Mapping[str, float], limits_mm: Mapping[str, float]) -> Iterator[str]:
    for direction, limit_mm in limits_mm.items():
        if thickness[direction] > limit_mm * THICKNESS_TOLERANCE:
            yield f"its {direction} slices are too thick ({thickness[direction]:.2g} mm, limit {limit_mm:g} mm)"
