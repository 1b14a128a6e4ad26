"""Bring a scan to the orientation, intensity scale and spacing that the networks expect."""

from .intensity import ScaleIntensityd
from .normalise import NormaliseCropd
from .orientation import OrientLASd
from .spacing import WorkingGridd

__all__ = ["NormaliseCropd", "OrientLASd", "ScaleIntensityd", "WorkingGridd"]
