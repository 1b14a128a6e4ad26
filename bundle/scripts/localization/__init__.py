"""Find the region that holds both bulbs, and crop it."""

from .crop import CropRegiond
from .locate import LocateRegiond

__all__ = ["CropRegiond", "LocateRegiond"]
