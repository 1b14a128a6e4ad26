"""The stored state of one network's training."""

from pathlib import Path
from typing import Any

import torch

from ..atomic import replacing
from ..errors import UsageError
from ..networks.views import View
from ..weights.weight_set import member_name

# Version 1 lacks `seconds` and `scaler`. A training can start from its network.
FORMAT_VERSION = 2


def checkpoint_path(folder: Path, stage: str, fold: int, view: View, phase: str = "main") -> Path:
    return folder / f"{stage}_{member_name(fold, view)}{'' if phase == 'main' else f'_{phase}'}.pt"


def read_checkpoint(path: str | Path) -> dict[str, Any]:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch.load raises nearly any type on a damaged file
        raise UsageError(f"{path}: cannot read this checkpoint: {error}") from error
    if not isinstance(checkpoint, dict) or checkpoint.get("format_version") not in (1, FORMAT_VERSION):
        raise UsageError(f"{path}: not a training checkpoint of format version 1 or {FORMAT_VERSION}")
    return checkpoint


def write_checkpoint(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as temporary:
        torch.save({"format_version": FORMAT_VERSION, **content}, temporary)
