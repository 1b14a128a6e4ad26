"""The numbers that a case reports, and the flags that qualify them."""

from .flags import FlagResultd
from .refusal import RefuseUnmeasurabled
from .region_checks import CheckRegiond
from .scan_checks import CheckScand
from .structures import FlagStructuresd
from .volumes import Measured

__all__ = ["CheckRegiond", "CheckScand", "FlagResultd", "FlagStructuresd", "Measured", "RefuseUnmeasurabled"]
