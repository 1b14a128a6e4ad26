"""Average the members."""

from dataclasses import dataclass

import numpy as np
from monai.transforms import Transform

from ..data import Data, as_volume
from ..errors import CaseError, UsageError
from ..geometry import Volume


@dataclass
class FuseMembersd(Transform):
    """Without `sided`, `pred` holds each label's probability, and a voxel takes the likeliest label."""

    threshold: float = 0.5
    sided: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.threshold, float) or not 0 < self.threshold < 1:
            raise UsageError(f"--threshold must lie between 0 and 1, got {self.threshold!r}")

    def __call__(self, data: Data) -> Data:
        members = data["pred"].as_tensor().detach().cpu()
        total = members.numpy().sum(0)
        if not np.isfinite(total).all():
            raise CaseError("the networks returned values that are not finite")
        affine = as_volume(data["image"]).affine
        data = {**data, "threshold": self.threshold}
        if self.sided:
            return {**data, "probability": Volume(total / len(members), affine)}
        best, index = members.max(0)
        labels = ((index.numpy() + 1) * (best.numpy() > 1 - total)).astype(np.uint8)
        return {**data, "probability": Volume(total, affine), "roi_labels": Volume(labels, affine)}
