"""The numbers that a case reports, and the flags that qualify them."""

from .flags import FlagResultd
from .scan_checks import CheckScand
from .structures import FlagStructuresd
from .volumes import Measured

__all__ = ["CheckScand", "FlagResultd", "FlagStructuresd", "Measured"]
