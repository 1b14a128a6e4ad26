"""The dictionary that carries one scan through the transforms.

| Key | Holds |
|---|---|
| `image` | The source, then the scan as a MetaTensor, then the crop |
| `scan` | `ScanInfo`: the input's own grid and header |
| `conformed`, `normalised` | The whole scan once `image` is the crop; the crop as a recipe's networks see it |
| `unclipped` | The scan, then the crop, with its brightest voxels as they were: for pictures |
| `working_grid` | The grid on which the crop is cut |
| `centre_mm`, `localization` | The crop's centre, and how it was found |
| `pred` | Each member's probability in the crop, or with many labels each label's |
| `probability`, `roi_labels`, `midline` | The fused ensemble and its sides |
| `labels` | The labels on the input's grid |
| `measures`, `flags` | The numbers, and each raised flag with its reason |
"""

from collections.abc import Mapping
from typing import Any

import torch
from monai.data import MetaTensor

from .geometry import Volume

Data = Mapping[str, Any]


def as_volume(image: MetaTensor) -> Volume:
    return Volume(image.as_tensor()[0].cpu().numpy(), image.affine.cpu().numpy())


def as_tensor(volume: Volume) -> MetaTensor:
    """The voxels keep their order in memory, because transposing a whole scan is slow."""
    array = volume.array if min(volume.array.strides) > 0 else volume.array.copy("K")
    return MetaTensor(torch.from_numpy(array)[None], affine=torch.tensor(volume.affine))


def network_input(data: Data) -> MetaTensor:
    return data.get("normalised", data["image"])


def flagged(data: Data, **reasons: str) -> dict[str, Any]:
    """`data` with more flags. Reasons for one flag add up."""
    flags = dict(data.get("flags", {}))
    for flag, reason in reasons.items():
        flags[flag] = f"{flags[flag]}; {reason}" if flag in flags else reason
    return {**data, "flags": flags}
