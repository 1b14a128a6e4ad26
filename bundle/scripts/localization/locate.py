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
from ..networks.ensemble import Sweep, guided_sweep, unmirrored
from ..weights.description import Stage, sides_of
from ..weights.members import Members
from .crop import published_centre_voxel
from .head import blurred, head_centre_mm, head_frame, las_grid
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
        centre, about = data.get("centre") or self.centre, self.members.about
        given = None if centre is None else _given(centre, image.grid, grid)
        if about.aligned:
            return {**data, **self._aligned(image, given)}
        if given:
            return {**data, **given}
        if about.localizer is None:
            on_head = _given(tuple(head_centre_mm(blurred(image))), image.grid, grid)
            return {**data, **on_head, "localization": {"method": "head"}}

        coarse = cache(partial(coarse_image, image, grid, centred=about.centred))
        hint = None if self.exhaustive else self._hint(coarse(_stage(self.scout).spacing_mm))
        used = self.members
        region = self._search(used, coarse, hint, image.grid)
        if not self._trusted(region) and used.weights.sha256 != self.scout.weights.sha256:
            data = flagged(data, localizer_fallback=f"the {used.about.name} localizer found no region")
            used = self.scout
            region = self._search(used, coarse, hint, image.grid)
        if region is None or not self._trusted(region):
            raise CaseError(_not_found(data, about.structure), data.get("flags"))
        if region.confidence < self.uncertain_below:
            data = flagged(data, uncertain=f"the localizer's confidence is {region.confidence:.2f}")

        scores = {key: round(getattr(region, key), 3) for key in ("confidence", "agreement", "roundness", "volume_mm3")}
        scores["voxels"] = round(region.volume_mm3 / region.grid.voxel_mm3)
        centre_voxel = published_centre_voxel(region.published_centroid_voxel, region.grid, grid)
        return {
            **data,
            "centre_mm": region.centre_mm,
            # The middle of a crop lies half a voxel before its centre voxel.
            "centre_voxel": np.ceil(grid.to_voxel(region.centre_mm)).astype(int) if about.centred else centre_voxel,
            "localization": {"method": "localizer", "weights": used.about.name, **scores},
        }

    def _aligned(self, image: Volume, given: dict[str, Any] | None) -> dict[str, Any]:
        about, smooth = self.members.about, blurred(image)
        template = self.members.weights.references.get_buffer("template").numpy()
        to_scan = head_frame(smooth, given["centre_mm"] if given else head_centre_mm(smooth), template)
        crop = las_grid((0, 0, 0), about.crop, about.segmenter.spacing_mm)
        return {
            "working_grid": Grid(crop.shape, to_scan @ crop.affine),
            "centre_mm": to_scan[:3, 3],
            "centre_voxel": np.array(sides_of(about.crop)) // 2,
            "localization": {"method": "template"},
        }

    def _trusted(self, region: Region | None) -> bool:
        return region is not None and region.confidence >= self.fail_below

    def _search(self, members: Members, coarse: Any, hint: Volume | None, scanned: Grid) -> Region | None:
        stage = _stage(members)
        image: Volume = coarse(stage.spacing_mm)
        if hint is not None and not np.array_equal(hint.affine, image.affine):
            hint = hint.resampled(image.grid)
        mask = None if hint is None else hint.array > 0.5
        sweep = guided_sweep(image.array, members.localizers, mask, window=partial(slice_side, stage.window))
        region = best_region(sweep.probabilities, image.grid, scanned)
        if hint is not None and (region is None or region.confidence < self.uncertain_below):
            region = best_region(sweep.everything().probabilities, image.grid, scanned)
        return region

    def _hint(self, image: Volume) -> Volume:
        sweep = Sweep(image.array, unmirrored(self.scout.localizers), partial(slice_side, _stage(self.scout).window))
        return Volume(sweep.everything(SCOUT_STRIDE).mean(), image.affine)


def _stage(members: Members) -> Stage:
    assert members.about.localizer is not None
    return members.about.localizer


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


def _not_found(data: Data, structure: str) -> str:
    contrast = " It does not look T2-weighted." if "not_t2" in data.get("flags", {}) else ""
    return (
        f"the {structure} region was not found.{contrast} If the scan covers it, give the point between its two "
        "sides with --centre X,Y,Z (RAS mm), or --centre middle for a slab centred on it"
    )
