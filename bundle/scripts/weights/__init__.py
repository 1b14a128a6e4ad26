"""Weight sets: 15 networks and their description in one file."""

from .store import load_weights, save_weights
from .weight_set import Description, Stage, WeightSet

__all__ = ["Description", "Stage", "WeightSet", "load_weights", "save_weights"]
