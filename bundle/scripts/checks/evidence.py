"""What the steps find out about a scan, as plain numbers beside the limits that the config sets."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..measures.quality import Quality

# The wanted contrast's share of the votes: enough to leave no doubt, too little, and too little despite the metadata.
SURE_SHARE, LEAST_SHARE, LEAST_STATED_SHARE = 0.7, 0.3, 0.15
# Less of a bulb is as good as nothing.
SPECK_MM3 = 3.0


@dataclass(frozen=True)
class Vote:
    """The contrast that the weights want, the one that the metadata state, and the classifier's `shares`.

    `by_tail`: the user put `bright_tail` in the classifier's place. `weights_for`: the set to advise for a contrast.
    """

    wanted: str
    stated: str | None
    shares: Mapping[str, float]
    by_tail: bool = False
    bright_tail: float | None = None
    least_bright_tail: float = 0.0
    weights_for: Mapping[str, str] | None = None

    @property
    def flag(self) -> str:
        return "not_t1" if self.wanted == "T1w" else "not_t2"

    @property
    def share(self) -> float:
        return self.shares.get(self.wanted, 0)

    @property
    def seen(self) -> str | None:
        return max(self.shares, key=self.shares.__getitem__, default=None)

    @property
    def denied(self) -> bool:
        """The metadata state another contrast, and the vote then counts for nothing."""
        return (self.stated or self.wanted).removesuffix("+contrast") != self.wanted

    @property
    def lost(self) -> bool:
        return not self.denied and self.seen not in (None, self.wanted)

    @property
    def lost_widely(self) -> bool:
        """For T2w without metadata any loss is, until the fluid has been seen."""
        least = LEAST_STATED_SHARE if self.stated else LEAST_SHARE if self.wanted == "T1w" else 1
        return self.lost and self.share < least

    @property
    def close(self) -> bool:
        """The fluid around the bulbs decides, because a thin slab of a young head shows almost no other.

        It cannot decide against T1w, where marrow in the crista galli is as bright as fluid would be.
        """
        decided = self.denied or (self.seen == "T1w" and not self.stated)
        return self.wanted == "T2w" and not decided and LEAST_STATED_SHARE <= self.share < SURE_SHARE


@dataclass(frozen=True)
class Voxels:
    """The largest spacing, and by direction the slices' thickness."""

    spacing_mm: float
    thickness_mm: Mapping[str, float]
    coarsest_mm: float
    thickest_mm: Mapping[str, float]
    thickest_for_absence_mm: Mapping[str, float]


@dataclass(frozen=True)
class Fluid:
    """After a close vote: how many times brighter than brain the fluid around the bulbs is."""

    over_brain: float


@dataclass(frozen=True)
class Region:
    """`quality` is None if too little of the region is in the scan. Limits are the most noise and least sharpness."""

    quality: Quality | None
    face_removed: bool
    centre_given: bool
    limits: tuple[float, float]
    limits_for_absence: tuple[float, float]


@dataclass(frozen=True)
class Bulbs:
    """
    Attributes:
        nearly_mm3: the most that some of the networks do see on a side without a mask.
        blanked, inside: the zeroed share of the bulbs and of the box that they would fill; whether the scan holds both.
        calibrated: `most_disagreement` was chosen for these weights. If not, it refuses no scan.
    """

    contrast: str
    sides_mm3: Mapping[str, float]
    total_mm3: float
    nearly_mm3: float
    disagreement: float
    off_centre_mm: float
    blanked: float
    inside: bool
    face_removed: bool
    small_mm3: float
    most_disagreement: float
    farthest_mm: float
    most_blanked: float
    calibrated: bool = True

    @property
    def lacking(self) -> list[str]:
        least_mm3 = max(self.small_mm3 / 2, SPECK_MM3) if self.contrast == "T1w" else SPECK_MM3
        return [side for side, mm3 in self.sides_mm3.items() if mm3 < least_mm3]


Evidence = Vote | Voxels | Fluid | Region | Bulbs
