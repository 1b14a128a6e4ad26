"""Run the segmenters on the crop and fuse their answers."""

from .correct import CorrectErrorsd
from .fuse import FuseMembersd
from .inferer import EnsembleInferer

__all__ = ["CorrectErrorsd", "EnsembleInferer", "FuseMembersd"]
