"""Flags that follow from the segmentation."""

import itertools
from dataclasses import dataclass

import numpy as np
from monai.transforms import Transform

from ..data import Data, as_volume, flagged
from ..errors import CaseError

FLAGS = (
    "small_volume",
    "no_bulb",
    "left_missing",
    "right_missing",
    "uncertain",
    "coarse_resolution",
    "not_t2",
    "region_cut_off",
    "header_conflict",
    "localizer_fallback",
    "not_t1",
    "not_measurable",
    "template_space",
)
# Half-sides of the box that a pair of bulbs fills.
BULBS_REACH_MM = (5.0, 5.0, 2.0)


@dataclass
class FlagResultd(Transform):
    """
    Args:
        small_mm3: a smaller total raises `small_volume`.
        most_disagreement: more raises `uncertain`.
        farthest_mm: bulbs farther from the centre of the crop raise `uncertain`.
        margin_mm: bulbs closer to the scan's edge raise `region_cut_off`.
        most_blanked: so does a larger share of zeroed voxels that close to them, as after skull stripping.
    """

    small_mm3: float = 20.0
    most_disagreement: float = 0.12
    farthest_mm: float = 10.0
    margin_mm: float = 1.2
    most_blanked: float = 0.1

    def __call__(self, data: Data) -> Data:
        measures = data["measures"]
        total = measures["total"]
        if total["volume_mm3"] < self.small_mm3:
            data = flagged(data, small_volume=f"the total is under {self.small_mm3:g} mm³")
        if not total["voxels"]:
            data = flagged(data, no_bulb="no bulb was found")
        else:
            for side in ("left", "right"):
                if not measures[side]["voxels"]:
                    data = flagged(data, **{f"{side}_missing": f"no {side} bulb was found"})
            if total["disagreement"] > self.most_disagreement:
                data = flagged(data, uncertain=f"the networks disagree ({total['disagreement']:.2f})")
            if measures["centre_to_bulbs_mm"] > self.farthest_mm:
                data = flagged(data, uncertain=f"the bulbs lie {measures['centre_to_bulbs_mm']:.0f} mm from the centre")
        if reason := self._cut_off(data):
            data = flagged(data, region_cut_off=reason)
            if not total["voxels"]:
                # Zero would claim that there is no bulb, which this scan cannot show.
                raise CaseError(f"no bulb was found, but {reason}. If it lies elsewhere, give --centre", data["flags"])
        return data

    def _cut_off(self, data: Data) -> str | None:
        image, labels = as_volume(data["image"]), data["roi_labels"]
        steps = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
        points_mm = data["midline"].point_mm + steps * BULBS_REACH_MM
        if labels.array.any():
            bulbs_mm = labels.grid.to_mm(np.argwhere(labels.array))
            points_mm = np.vstack([points_mm, (bulbs_mm[:, None] + steps * self.margin_mm).reshape(-1, 3)])
        if not data["scan"].grid.contains(points_mm).all():
            return "the region reaches the edge of the scan"
        if np.mean(image.at(points_mm) == 0) > self.most_blanked:
            return "part of the region is blanked out, as after skull stripping"
        return None
