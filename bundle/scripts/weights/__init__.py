"""Weight sets: the networks and their description in one file."""

from .description import Description, Stage
from .store import load_weights, save_weights
from .weight_set import WeightSet

__all__ = ["Description", "Stage", "WeightSet", "load_weights", "save_weights"]
