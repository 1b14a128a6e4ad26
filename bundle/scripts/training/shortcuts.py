"""When `finetune.json` takes its shortcuts. Without them, a CPU needs hours for segmenters of the published size."""

from __future__ import annotations

from pathlib import Path

import torch

from ..weights import Description
from .loop.checkpoint import read_checkpoint

WIDE_CHANNELS = 64


def attends_widely(about: Description) -> bool:
    """Whether the segmenters are as the published ones: wide, with attention over whole slices of the crop."""
    own = about.segmenter
    return own.architecture == "AttFastSurferCNN" and own.channels >= WIDE_CHANNELS and own.window == about.crop


def takes_shortcuts(about: Description, device: torch.device, checkpoints: Path, thorough: bool) -> bool:
    """A run that has begun goes on as it began, on any device."""
    if thorough or not attends_widely(about):
        return False
    begun = min(checkpoints.glob("segmenter_fold*.pt"), default=None)
    return bool(read_checkpoint(begun)["settings"].get("keys_across")) if begun else device.type == "cpu"
