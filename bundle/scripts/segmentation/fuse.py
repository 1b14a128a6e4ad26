"""Average the members."""

from dataclasses import dataclass

from monai.transforms import Transform

from ..data import Data, as_volume
from ..errors import CaseError, UsageError
from ..geometry import Volume


@dataclass
class FuseMembersd(Transform):
    threshold: float = 0.5

    def __post_init__(self) -> None:
        if not isinstance(self.threshold, float) or not 0 < self.threshold < 1:
            raise UsageError(f"--threshold must lie between 0 and 1, got {self.threshold!r}")

    def __call__(self, data: Data) -> Data:
        members = data["pred"].as_tensor().cpu()
        if not members.isfinite().all():
            raise CaseError("the networks returned values that are not finite")
        probability = Volume(members.mean(0).numpy(), as_volume(data["image"]).affine)
        return {**data, "probability": probability, "threshold": self.threshold}
