"""The networks of both stages as one module that describes itself."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import torch
from torch import Tensor, nn

from ..networks import AttFastSurferCNN, FastSurferCNN
from ..networks.views import AXES, VIEWS, View

FORMAT_VERSION = 1
ARCHITECTURES = {"FastSurferCNN": FastSurferCNN, "AttFastSurferCNN": AttFastSurferCNN}


@dataclass(frozen=True)
class Stage:
    """`window` is the side of the slices in voxels; None means whole slices of any size."""

    architecture: str
    channels: int
    kernel: int
    spacing_mm: float
    window: int | None
    folds: int = 1

    def build(self) -> FastSurferCNN:
        return ARCHITECTURES[self.architecture](channels=self.channels, kernel=self.kernel)


@dataclass(frozen=True)
class Description:
    """`crop` is the side of the region in voxels. `notice` is logged once by each run that uses the set."""

    name: str
    localizer: Stage
    segmenter: Stage
    crop: int = 96
    threshold: float = 0.5
    notice: str = ""
    provenance: dict[str, Any] = field(default_factory=dict)

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str) -> Description:
        fields = json.loads(text)
        if (version := fields.pop("format_version")) != FORMAT_VERSION:
            raise ValueError(
                f"its format version is {version} and this release reads {FORMAT_VERSION}; upgrade olfbulb"
            )
        return cls(**{**fields, "localizer": Stage(**fields["localizer"]), "segmenter": Stage(**fields["segmenter"])})


def member_name(fold: int, view: View) -> str:
    return f"fold{fold}_{view}"


class WeightSet(nn.Module):
    """Its state dict is the stored format: only tensors, with the description as JSON bytes among them."""

    def __init__(self, description: Description, sha256: str = "") -> None:
        super().__init__()
        self.about, self.sha256 = description, sha256
        self.register_buffer("description", torch.tensor(list(description.to_json().encode()), dtype=torch.uint8))
        self.localizers = _members(description.localizer)
        self.segmenters = _members(description.segmenter)
        self.segmenter_axes = [list(AXES[view]) for _ in range(description.segmenter.folds) for view in VIEWS]

    def described(self, **changes: Any) -> WeightSet:
        """A copy with those fields of the description changed."""
        copy = WeightSet(replace(self.about, **changes))
        copy.localizers.load_state_dict(self.localizers.state_dict())
        copy.segmenters.load_state_dict(self.segmenters.state_dict())
        return copy.eval()

    def forward(self, image: Tensor) -> Tensor:
        """The segmenters' mean bulb probability for crops `[batch, 1, x, y, z]`, computed on every slice."""
        total = torch.zeros_like(image)
        for index, member in enumerate(self.segmenters.values()):
            axes = self.segmenter_axes[index]
            for crop in range(image.shape[0]):
                slices = image[crop, 0].permute(axes)
                padded = torch.cat([slices[:1], slices, slices[-1:]])
                stacks = torch.stack([padded[:-2], slices, padded[2:]], 1)
                total[crop, 0].permute(axes).add_(member(stacks).softmax(1)[:, 1])
        return total / len(self.segmenter_axes)


def _members(stage: Stage) -> nn.ModuleDict:
    folds = range(1, stage.folds + 1)
    return nn.ModuleDict({member_name(fold, view): stage.build() for fold in folds for view in VIEWS})
