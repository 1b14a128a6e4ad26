"""What a weight set says about itself. The pipeline follows it, so one config runs every set."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from torch import nn

from ..labels import SIDE_LABELS, Labels
from ..networks import ARCHITECTURES
from ..networks.views import VIEWS, View

# Version 1 lacks the fields after `folds` and `provenance`, version 2 those after `options` and `corrector_crop`,
# and version 3 those after `companion_share`. Their defaults are what those versions meant.
FORMAT_VERSION = 4
BULB = "olfactory bulb"
STAGES = ("localizer", "segmenter", "corrector", "companion")
NORMALISATIONS = ("none", "zscore", "histogram", "voxelwise", "local")
ANCHORS = ("head", "brain")
# The cut-off that a set stores if none was chosen for it. A calibration must not end on this very number.
UNCALIBRATED = 0.12
NEARLY_FOUND = 0.2

Size = int | tuple[int, ...]


def _size(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def sides_of(size: Size) -> tuple[int, ...]:
    return (size,) * 3 if isinstance(size, int) else size


@dataclass(frozen=True)
class Stage:
    """
    Attributes:
        window: the side in voxels of what a network sees at once; None means whole slices or volumes.
        views: the slice directions. Each fold has a network for each.
        overlap: of neighbouring windows, as a share of their side.
        positions: give the network three more channels, with each voxel's place in the crop.
        options: further arguments of the architecture.
        slices: how many neighbouring slices a 2D network sees, if not its architecture's usual number.
    """

    architecture: str
    channels: int
    kernel: int
    spacing_mm: float
    window: int | None
    folds: int = 1
    views: tuple[View, ...] = VIEWS
    overlap: float = 0.125
    positions: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    slices: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "views", tuple(self.views))
        if self.architecture not in ARCHITECTURES:
            raise ValueError(f"the architecture must be one of {', '.join(ARCHITECTURES)}, got {self.architecture!r}")
        if not self.views or not set(self.views) <= set(VIEWS):
            raise ValueError(f"the views must be among {', '.join(VIEWS)}, got {self.views}")
        if self.slices is not None and (self.spatial_dims != 2 or self.slices < 1 or self.slices % 2 == 0):
            raise ValueError(f"slices must be an odd number, and needs a 2D architecture, got {self.slices}")

    @property
    def spatial_dims(self) -> int:
        return ARCHITECTURES[self.architecture].spatial_dims

    @property
    def thickness(self) -> int:
        return self.slices or ARCHITECTURES[self.architecture].thickness

    @property
    def stride(self) -> int:
        """How many voxels along a side the network takes as one."""
        return self.options.get("stride", 1)

    def inputs(self, images: int = 1) -> int:
        return (images + 3 * self.positions) * self.thickness

    def build(self, classes: int = 2, images: int = 1) -> nn.Module:
        network = ARCHITECTURES[self.architecture]
        return network(self.channels, self.kernel, self.inputs(images), classes, **self.options)


@dataclass(frozen=True)
class Description:
    """
    Attributes:
        name: what results call the set.
        localizer: without one, the crop is centred on the head.
        segmenter: the networks that see the crop, and whose mean probability gives the mask.
        crop: the sides of the region in voxels.
        threshold: the probability above which a voxel belongs to the structure.
        notice: logged once by each run that uses the set.
        provenance: where the set came from.
        structure: what the set segments. Only sets for the olfactory bulb get its checks and flags.
        contrast: the scans that it is for, such as T2w or T1w.
        labels: with just `left` and `right`, the networks see one class, which is then split at the midline.
        centred: use grids that are symmetric about the scan's middle, in place of the published ones.
        mirrored: average each network over a left-right flip.
        aligned: register the head rigidly to the set's template before cropping.
        corrector: corrects the fused probability, in a box of `corrector_crop` voxels around the mask.
        normalisation: `local` scales the intensities around the bulbs, clips none, and resamples with cubic splines.
        anchor: without a localizer, whether the crop is centred on the head or on the brain.
        most_disagreement: the cut-off for `uncertain`.
        fold_poses: per fold, how its grid is shifted (x, y, z in voxels) and then tilted (in degrees about x, y, z).
        subvoxel: the mask gets as many voxels as fit the thresholded probability's volume between the voxels.
        companion: a 3D network that sees `companion_crop` voxels on the bulbs, in each fold's pose. It gives
            `companion_share` of each of that fold's members' probability. Only 2D sets with local normalisation use it.
        true_to_volume: on the scan's own grid, each side gets as many voxels as hold its volume.
        least_sharpness_for_absence: in a softer scan the set may miss a bulb, so none is called absent.
        nearly_found: nor is one where more than a speck reaches this probability.
        upright: turn the windows to the midline and along the bulbs. Only 2D sets with local normalisation use it.
    """

    name: str
    localizer: Stage | None
    segmenter: Stage
    crop: Size = 96
    threshold: float = 0.5
    notice: str = ""
    provenance: dict[str, Any] = field(default_factory=dict)
    structure: str = BULB
    contrast: str = "T2w"
    labels: Labels = field(default_factory=lambda: SIDE_LABELS)
    centred: bool = False
    mirrored: bool = False
    aligned: bool = False
    normalisation: str = "none"
    corrector: Stage | None = None
    corrector_crop: Size = 32
    anchor: str = "head"
    most_disagreement: float = UNCALIBRATED
    fold_poses: tuple[tuple[float, ...], ...] = ()
    subvoxel: bool = False
    companion: Stage | None = None
    companion_crop: Size = 32
    companion_share: float = 0.5
    true_to_volume: bool = False
    least_sharpness_for_absence: float = 0.32
    nearly_found: float = NEARLY_FOUND
    upright: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "fold_poses", tuple(map(tuple, self.fold_poses)))
        for name in ("crop", "corrector_crop", "companion_crop"):
            object.__setattr__(self, name, _size(getattr(self, name)))
        values = [value for own in self.labels.values() for value in own]
        for wrong, cause in (
            (self.normalisation not in NORMALISATIONS, f"the normalisation must be one of {', '.join(NORMALISATIONS)}"),
            (self.anchor not in ANCHORS, f"the anchor must be one of {', '.join(ANCHORS)}"),
            (any(len(pose) != 6 for pose in self.fold_poses), "a fold's pose needs three shifts and three angles"),
            (self.local and not (self.of_bulbs and self.centred), "local normalisation is for centred sets of bulbs"),
            (self.companion and self.companion.spatial_dims != 3, "a companion must be a 3D network"),
            (not 0 <= self.companion_share <= 1, "the companion's share must lie between 0 and 1"),
            (not 0 < len(self.labels) < 256, "there must be 1 to 255 labels"),
            (not all(self.labels.values()) or min(values, default=0) < 1, "each label needs values above 0"),
            (len(set(values)) < len(values), "a value belongs to two labels"),
            (
                self.of_bulbs and not (self.sided and self.localizer),
                "bulbs need a localizer, and labels left and right",
            ),
            (self.mirrored and not self.sided, "only a set with the labels left and right can be mirrored"),
            (self.corrector and not self.sided, "only a set with the labels left and right can have a corrector"),
            (not self.of_bulbs and not self.centred, "a set for another structure must be centred"),
            (self.localizer and self.aligned, "a set is either aligned or has a localizer"),
            (self.localizer and self.normalisation == "voxelwise", "voxelwise normalisation takes no localizer"),
            (self.localizer and self.segmenter.positions, "a set with a localizer takes no positions"),
        ):
            if wrong:
                raise ValueError(cause)

    @property
    def of_bulbs(self) -> bool:
        return self.structure == BULB

    @property
    def calibrated(self) -> bool:
        return self.most_disagreement != UNCALIBRATED

    @property
    def local(self) -> bool:
        return self.normalisation == "local"

    @property
    def sided(self) -> bool:
        return list(self.labels) == ["left", "right"]

    @property
    def classes(self) -> int:
        """The segmenters' outputs, with the background."""
        return 2 if self.sided else len(self.labels) + 1

    def companion_shape(self, size_voxels: ArrayLike) -> list[int]:
        """The nearest shape that the companion can take."""
        step = 4 * (self.companion.stride if self.companion else 1)
        return [step * max(round(count / step), 1) for count in np.broadcast_to(size_voxels, 3)]

    def build(self, stage: str) -> nn.Module:
        return getattr(self, stage).build(self.classes if stage == "segmenter" else 2, 1 + (stage == "corrector"))

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def from_fields(cls, **fields: Any) -> Description:
        return cls(**{**fields, **{stage: Stage(**fields[stage]) for stage in STAGES if fields.get(stage)}})

    @classmethod
    def from_json(cls, text: str) -> Description:
        fields = json.loads(text)
        if (version := fields.pop("format_version")) not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"its format version is {version} and this release reads up to {FORMAT_VERSION}; upgrade olfbulb"
            )
        return cls.from_fields(**fields)
