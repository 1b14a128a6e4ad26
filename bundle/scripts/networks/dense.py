"""Runs one 2D or 3D network, of any number of classes, on every voxel of a volume."""

from __future__ import annotations

import numpy as np
import torch
from monai.inferers import sliding_window_inference

from .predictor import Predictor
from .views import AXES, View, slice_stacks

WINDOWS_PER_CALL = 8


def predict_volume(
    predictor: Predictor, view: View, volume: np.ndarray, window: int | None = None, overlap: float = 0.0
) -> np.ndarray:
    """Maps `[channel, x, y, z]` to `[foreground class, x, y, z]`, whole or in overlapping windows."""
    order = (0, *(axis + 1 for axis in AXES[view]))
    flat = predictor.source.spatial_dims == 2
    if flat and predictor.thickness > 1:
        indices = range(volume.shape[order[1]])
        inputs = np.concatenate([slice_stacks(channel, view, indices, predictor.thickness) for channel in volume], 1)
    else:
        inputs = volume.transpose(order).swapaxes(0, 1) if flat else volume.transpose(order)[None]
    batch = torch.from_numpy(np.ascontiguousarray(inputs))
    result: torch.Tensor
    if window:
        result = sliding_window_inference(  # type: ignore[assignment]
            batch, window, WINDOWS_PER_CALL, predictor.probabilities, overlap, mode="gaussian", sigma_scale=0.25
        )
    else:
        result = predictor.probabilities(batch)
    return (result.transpose(0, 1) if flat else result[0]).numpy().transpose(np.argsort(order))


def positions(start: np.ndarray, shape: tuple[int, ...], whole: tuple[int, ...]) -> np.ndarray:
    """Three channels that give each voxel of a window its place in the whole crop, from −2 to 2."""
    offsets = (start - (np.array(whole) - 1) / 2).reshape(3, 1, 1, 1)
    return ((np.indices(shape) + offsets) * 4 / max(whole)).astype(np.float32)
