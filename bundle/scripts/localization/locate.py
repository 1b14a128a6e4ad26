"""Find the centre of the crop, with the localizers or from the user's word."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

import numpy as np
from monai.transforms import Transform

from ..conform.spacing import coarse_image
from ..data import Data, as_volume, flagged
from ..errors import CaseError, UsageError
from ..geometry import Grid, Volume
from ..networks.ensemble import Sweep, guided_sweep
from ..weights.members import Members
from .crop import published_centre_voxel
from .region import Region, best_region

Centre = Literal["middle"] | tuple[float, ...]

SCOUT_STRIDE = 5
SMALLEST_SLICE = 48


def parse_centre(centre: str | Sequence[float] | None) -> Centre | None:
    if centre is None:
        return None
    if isinstance(centre, str) and centre.lower() == "middle":
        return "middle"
    try:
        values = tuple(float(v) for v in (centre.strip("()[]").split(",") if isinstance(centre, str) else centre))
    except (TypeError, ValueError):
        values = ()
    if len(values) != 3 or not all(map(math.isfinite, values)):
        raise UsageError(f"--centre must be X,Y,Z in RAS mm or `middle`, got {centre!r}")
    return values


@dataclass
class LocateRegiond(Transform):
    """
    Args:
        scout: the starter networks. They point `members` to the slices that matter, and take over if these fail.
        centre: skips the localizer. A `centre` in the data takes precedence.
        fail_below: a region with less confidence is no region.
        uncertain_below: a region with less confidence raises `uncertain`.
    """

    members: Members
    scout: Members
    centre: Any = None
    exhaustive: bool = False
    fail_below: float = 0.55
    uncertain_below: float = 0.7

    def __post_init__(self) -> None:
        self.centre = parse_centre(self.centre)

    def __call__(self, data: Data) -> Data:
        image, grid = as_volume(data["image"]), data["working_grid"]
        if (centre := data.get("centre") or self.centre) is not None:
            return {**data, **_given(centre, image.grid, grid)}

        coarse = cache(partial(coarse_image, image, grid))
        used = self.members
        region = self._search(used, coarse, image.grid)
        if not self._trusted(region) and used.weights.sha256 != self.scout.weights.sha256:
            data = flagged(data, localizer_fallback=f"the {used.about.name} localizer found no region")
            used = self.scout
            region = self._search(used, coarse, image.grid)
        if region is None or not self._trusted(region):
            raise CaseError(_not_found(data), data.get("flags"))
        if region.confidence < self.uncertain_below:
            data = flagged(data, uncertain=f"the localizer's confidence is {region.confidence:.2f}")

        scores = {key: round(getattr(region, key), 3) for key in ("confidence", "agreement", "roundness", "volume_mm3")}
        scores["voxels"] = round(region.volume_mm3 / region.grid.voxel_mm3)
        return {
            **data,
            "centre_mm": region.centre_mm,
            "centre_voxel": published_centre_voxel(region.centroid_voxel, region.grid, grid),
            "localization": {"method": "localizer", "weights": used.about.name, **scores},
        }

    def _trusted(self, region: Region | None) -> bool:
        return region is not None and region.confidence >= self.fail_below

    def _search(self, members: Members, coarse: Any, scanned: Grid) -> Region | None:
        stage = members.about.localizer
        image: Volume = coarse(stage.spacing_mm)
        hint = None if self.exhaustive else self._hint(coarse(self.scout.about.localizer.spacing_mm), image.grid)
        sweep = guided_sweep(image.array, members.localizers, hint, window=partial(slice_side, stage.window))
        region = best_region(sweep.probabilities, image.grid, scanned)
        if hint is not None and (region is None or region.confidence < self.uncertain_below):
            region = best_region(sweep.everything().probabilities, image.grid, scanned)
        return region

    def _hint(self, image: Volume, grid: Grid) -> np.ndarray:
        window = partial(slice_side, self.scout.about.localizer.window)
        mean = Sweep(image.array, self.scout.localizers, window).everything(SCOUT_STRIDE).mean()
        if not np.array_equal(image.affine, grid.affine):
            mean = Volume(mean, image.affine).resampled(grid).array
        return mean > 0.5


def slice_side(window: int | None, side: int) -> int:
    """The side to which a localizer's slices are padded or cropped."""
    return window or max(-(-side // 16) * 16, SMALLEST_SLICE)


def _given(centre: Centre, scanned: Grid, grid: Grid) -> dict[str, Any]:
    if isinstance(centre, str):
        centre_mm = scanned.to_mm((np.array(scanned.shape) - 1) / 2)
    elif scanned.contains(centre):
        centre_mm = np.array(centre)
    else:
        low, high = scanned.corners_mm().min(0).round(), scanned.corners_mm().max(0).round()
        raise CaseError(f"--centre {list(centre)} lies outside the scan, which spans {low} to {high} in RAS mm")
    centre_voxel = np.floor(grid.to_voxel(centre_mm) + 0.501).astype(int)
    return {"centre_mm": centre_mm, "centre_voxel": centre_voxel, "localization": {"method": "given"}}


def _not_found(data: Data) -> str:
    contrast = " It does not look T2-weighted." if "not_t2" in data.get("flags", {}) else ""
    return (
        f"the region of the olfactory bulbs was not found.{contrast} If the scan covers it, give the point between "
        "the bulbs with --centre X,Y,Z (RAS mm), or --centre middle for a slab centred on them"
    )
