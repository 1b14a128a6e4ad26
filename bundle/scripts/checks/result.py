"""Evidence from the segmentation."""

import itertools
from dataclasses import dataclass

import numpy as np
from monai.transforms import Transform
from scipy import ndimage

from .. import moved
from ..data import Data, as_volume
from ..measures.quality import blanked_share, face_removed
from ..measures.volumes import SIDES
from ..weights.description import NEARLY_FOUND, UNCALIBRATED
from .evidence import Bulbs
from .flags import SMALL_MM3, causes
from .refusal import judged, refusal

# Half-sides of the box that a pair of bulbs fills.
BULBS_REACH_MM = (5.0, 5.0, 2.0)
# The faint rim of the other bulb may reach across the midline, and does not count.
FRINGE_MM = 2.4


@dataclass
class FlagResultd(Transform):
    """
    Args:
        small_mm3: a smaller total raises `small_volume`.
        most_disagreement: more raises `uncertain`.
        farthest_mm: bulbs farther from the centre of the crop raise `uncertain`.
        margin_mm: bulbs closer to the scan's edge raise `region_cut_off`.
        most_blanked: so does a larger share of zeroed voxels that close to them, as after skull stripping.
        contrast: what the weights are for. With T1w, a side under half of `small_mm3` raises `not_measurable`.
        force: give a total of zero even for a scan that could not have shown a bulb.
        calibrated: whether disagreement may refuse a scan too. None: if `most_disagreement` is not its default.
        nearly_found: no bulb is called absent where more than a speck reaches this probability.
    """

    small_mm3: float = SMALL_MM3
    most_disagreement: float = UNCALIBRATED
    farthest_mm: float = 10.0
    margin_mm: float = 1.2
    most_blanked: float = 0.1
    contrast: str = "T2w"
    force: bool = False
    calibrated: bool | None = None
    nearly_found: float = NEARLY_FOUND

    def __call__(self, data: Data) -> Data:
        data = judged(data, self._evidence(data))
        if not data["measures"]["total"]["voxels"] and causes(data["flags"]) and not self.force:
            # Zero would claim that there is no bulb, which this scan cannot show.
            raise refusal(data)
        return data

    def _evidence(self, data: Data) -> Bulbs:
        image = data["conformed"] if "conformed" in data else as_volume(data["image"])
        measures, labels, middle_mm = data["measures"], data["roi_labels"], data["midline"].point_mm
        steps = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
        box_mm, bulbs_mm = middle_mm + steps * BULBS_REACH_MM, labels.grid.to_mm(np.argwhere(labels.array))
        points_mm = np.vstack([box_mm, (bulbs_mm[:, None] + steps * self.margin_mm).reshape(-1, 3)])
        empty = [side for side in SIDES if not measures[side]["voxels"] and "probability" in data]
        return Bulbs(
            sides_mm3={side: measures[side]["volume_mm3"] for side in SIDES},
            total_mm3=measures["total"]["volume_mm3"],
            nearly_mm3=max((_nearly_found_mm3(data, side, self.nearly_found) for side in empty), default=0),
            disagreement=measures["total"]["disagreement"] or 0,
            off_centre_mm=measures["centre_to_bulbs_mm"] or 0,
            # The box counts by itself too: where the bulbs were stripped away, the networks find something else.
            blanked=max(blanked_share(image, points_mm), blanked_share(image, box_mm) / 2),
            inside=bool(data["scan"].grid.contains(points_mm).all()),
            face_removed=face_removed(image, middle_mm),
            contrast=self.contrast,
            small_mm3=self.small_mm3,
            most_disagreement=self.most_disagreement,
            calibrated=self.most_disagreement != UNCALIBRATED if self.calibrated is None else self.calibrated,
            farthest_mm=self.farthest_mm,
            most_blanked=self.most_blanked,
        )


def _nearly_found_mm3(data: Data, side: str, level: float) -> float:
    probability = data["probability"]
    steps = max(round(FRINGE_MM / probability.grid.spacing_mm.max()), 3)
    apart = ~ndimage.binary_dilation(data["roi_labels"].array, iterations=steps)
    points_mm = probability.grid.to_mm(np.argwhere(apart & (probability.array > level)))
    rightward_mm = data["midline"].rightward_mm(points_mm)
    return int(np.count_nonzero(rightward_mm > 0 if side == "right" else rightward_mm < 0)) * probability.grid.voxel_mm3


moved.keep_attributes(__name__)
