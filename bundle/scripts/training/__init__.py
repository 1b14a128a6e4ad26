"""Components of `train.json`, and the recipe of the starter weights."""

from .loss import CrossEntropyDiceLoss
from .samples import Samples
from .slices import LocalizerSlices, SegmenterSlices, stage_slices
from .trainer import SliceDice, SliceTrainer, build_network

__all__ = [
    "CrossEntropyDiceLoss",
    "LocalizerSlices",
    "Samples",
    "SegmenterSlices",
    "SliceDice",
    "SliceTrainer",
    "build_network",
    "stage_slices",
]
