"""Run the segmenters on the crop and fuse their answers."""

from .fuse import FuseMembersd
from .inferer import EnsembleInferer

__all__ = ["EnsembleInferer", "FuseMembersd"]
