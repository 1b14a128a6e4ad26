"""The networks of all stages as one module that describes itself."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..networks.views import AXES, View
from .description import STAGES, Description, Stage, sides_of

TEMPLATE_MM, TEMPLATE_SHAPE = 4.0, (48, 56, 48)
LANDMARK_PERCENTILES = (1, 10, 20, 25, 30, 40, 50, 60, 70, 75, 80, 90, 99)


def member_name(fold: int, view: View) -> str:
    return f"fold{fold}_{view}"


def members_of(stage: Stage | None) -> list[tuple[int, View]]:
    return [(fold, view) for fold in range(1, stage.folds + 1) for view in stage.views] if stage else []


class WeightSet(nn.Module):
    """Its state dict is the stored format: only tensors, with the description as JSON bytes among them.

    `references` holds what the set's alignment and normalisation learnt from the training scans.
    """

    def __init__(self, description: Description, sha256: str = "") -> None:
        super().__init__()
        self.about, self.sha256 = description, sha256
        self.path: Path | None = None
        self.register_buffer("description", torch.tensor(list(description.to_json().encode()), dtype=torch.uint8))
        self.localizers, self.segmenters, self.correctors, self.companions = (
            nn.ModuleDict({member_name(*m): description.build(stage) for m in members_of(getattr(description, stage))})
            for stage in STAGES
        )
        self.references = nn.Module()
        for name, shape in _reference_shapes(description).items():
            self.references.register_buffer(name, torch.zeros(shape))

        segmenter = description.segmenter
        self.segmenter_axes = [list(AXES[view]) for _, view in members_of(segmenter)]
        self.thickness = segmenter.thickness if segmenter.spatial_dims == 2 else 0
        self.mirrored, self.of_bulbs, self.stride = description.mirrored, description.of_bulbs, segmenter.stride

    def described(self, **changes: Any) -> WeightSet:
        """A copy with those fields of the description changed. A stage set to None is dropped."""
        copy = WeightSet(replace(self.about, **changes))
        own = self.state_dict()
        copy.load_state_dict(
            {key: value if key == "description" else own[key] for key, value in copy.state_dict().items()}
        )
        return copy.eval()

    def specimens(self) -> Iterator[tuple[nn.Module, int]]:
        """One network of each stage, with its number of input channels."""
        for stage in STAGES:
            for network in list(getattr(self, f"{stage}s").values())[:1]:
                yield network, getattr(self.about, stage).inputs(1 + (stage == "corrector"))

    def forward(self, image: Tensor) -> Tensor:
        """The segmenters' mean bulb probability for crops `[batch, 1, x, y, z]`, on every slice.

        A companion has no part in it. The crops' voxels are the segmenters' stride times their spacing, which is the
        0.8 mm of `metadata.json` for every starter set.
        """
        if not self.of_bulbs:
            raise ValueError("a set for another structure runs through inference.json")
        if self.stride > 1:
            image = F.interpolate(image, scale_factor=float(self.stride), mode="trilinear")
        mean = (self._mean(image) + self._mean(image.flip(2)).flip(2)) / 2 if self.mirrored else self._mean(image)
        return F.avg_pool3d(mean, [self.stride] * 3)

    def _mean(self, image: Tensor) -> Tensor:
        total = torch.zeros_like(image)
        for index, member in enumerate(self.segmenters.values()):
            axes = self.segmenter_axes[index]
            for crop in range(image.shape[0]):
                slices = image[crop, 0].permute(axes)
                inputs = slices[:, None] if self.thickness else slices[None, None]
                if self.thickness > 1:
                    offsets = torch.arange(self.thickness) - self.thickness // 2
                    inputs = slices[(torch.arange(len(slices))[:, None] + offsets).clamp(0, len(slices) - 1)]
                total[crop, 0].permute(axes).add_(member(inputs).softmax(1)[:, 1].reshape(slices.shape))
        return total / len(self.segmenter_axes)


def _reference_shapes(about: Description) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {"template": TEMPLATE_SHAPE} if about.aligned else {}
    if about.normalisation == "histogram":
        shapes["landmarks"] = (len(LANDMARK_PERCENTILES),)
    if about.normalisation == "voxelwise":
        shapes |= dict.fromkeys(("mean", "sd"), sides_of(about.crop))
    return shapes
