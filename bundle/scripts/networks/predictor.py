"""Runs one network on batches, as fast as plain PyTorch allows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..system.hardware import side_by_side
from .attention import SelfAttention
from .fastsurfer import FastSurferCNN
from .folding import folded
from .fourier import speed_up_decoder, speed_up_encoder

# Feature values per batch on a CPU, chosen so that a layer's output stays in the cache.
CPU_BATCH_VALUES = 2**19
ACCELERATOR_BATCH_SLICES = 16
ROUGH_KEYS_ACROSS = 10


def channels_last(spatial_dims: int) -> torch.memory_format:
    return torch.channels_last if spatial_dims == 2 else torch.channels_last_3d


def foreground(output: Tensor) -> Tensor:
    """The probability of each class but the background. One channel is a probability already; more are logits."""
    if output.shape[1] == 1:
        return output.clamp(0, 1)
    return (output[:, 1:] - output[:, :1]).sigmoid() if output.shape[1] == 2 else output.softmax(1)[:, 1:]


@contextmanager
def full_precision() -> Iterator[None]:
    """TF32 would keep only three digits of each product on recent GPUs.

    Once a caller has set `fp32_precision`, PyTorch refuses even to read `allow_tf32`, which is all that 2.8 has.
    """
    cudnn, matmul = torch.backends.cudnn, torch.backends.cuda.matmul
    conv = getattr(cudnn, "conv", None)
    owners, (name, value) = (conv or cudnn, matmul), ("fp32_precision", "ieee") if conv else ("allow_tf32", False)
    before = [getattr(owner, name) for owner in owners]
    try:
        for owner in owners:
            setattr(owner, name, value)
        yield
    finally:
        for owner, earlier in zip(owners, before, strict=True):
            setattr(owner, name, earlier)


class Predictor:
    """The network moves to the device on first use."""

    def __init__(
        self, network: Any, channels: int, device: torch.device, thickness: int | None = None, stride: int = 1
    ) -> None:
        self.thickness: int = thickness or network.thickness
        self.source, self.channels, self.device, self.stride = network, channels, device, stride
        self._network: nn.Module | None = None
        self._keys_across = 0

    def rough(self) -> Predictor:
        """The same network, attending to few pixels. A published segmenter then takes a tenth of the time."""
        twin = Predictor(self.source, self.channels, self.device, self.thickness, self.stride)
        twin._keys_across = ROUGH_KEYS_ACROSS
        return twin

    def __call__(self, stacks: np.ndarray, focus: list[int] | None = None) -> np.ndarray:
        """Maps stacks of slices to the middle slice's probability of the one foreground class."""
        inputs = stacks[:, (stacks.shape[1] - self.thickness) // 2 :][:, : self.thickness]
        return self.probabilities(torch.from_numpy(np.ascontiguousarray(inputs)), focus)[:, 0].numpy()

    def probabilities(self, inputs: Tensor, focus: list[int] | None = None) -> Tensor:
        """`foreground` for any number of inputs, on the CPU."""
        layout = channels_last(inputs.ndim - 2)
        if self._network is None:
            self._network = self._prepared(layout)
        network = self._network

        def predict(batch: Tensor) -> Tensor:
            with torch.inference_mode():
                batch = batch.to(self.device).contiguous(memory_format=layout)
                if isinstance(network, FastSurferCNN):
                    return foreground(network(batch, focus)).cpu()
                result = foreground(network(batch)).cpu()
                return result[:, :, focus[0] : focus[1], focus[2] : focus[3]] if focus else result

        if self.device.type == "cpu":
            batches = _cpu_batches(inputs, self.channels, self.stride)
            return torch.cat(side_by_side(predict, inputs.tensor_split(batches)))
        with full_precision():
            return torch.cat([predict(b) for b in inputs.split(ACCELERATOR_BATCH_SLICES if inputs.ndim == 4 else 1)])

    def _prepared(self, layout: torch.memory_format) -> nn.Module:
        network = folded(self.source).to(self.device, memory_format=layout)  # type: ignore[call-overload]
        if isinstance(network, FastSurferCNN):
            if self.device.type == "cpu":
                speed_up_encoder(network)
                speed_up_decoder(network)
            for module in network.modules():
                if isinstance(module, SelfAttention):
                    module.keys_across = self._keys_across
        return network


def _cpu_batches(inputs: Tensor, channels: int, stride: int) -> int:
    """An even number, where possible. It does not depend on the number of threads, so neither do the results."""
    size = CPU_BATCH_VALUES // (channels * math.prod(-(-side // stride) for side in inputs.shape[2:]))
    # For a small volume that comes alone, PyTorch picks a convolution that takes three times as long.
    fewest = 2 if size and inputs.ndim == 5 else 1
    return max(min(2 * math.ceil(len(inputs) / max(size, 1) / 2), len(inputs) // fewest), 1)
