"""Runs one network on slices, as fast as plain PyTorch allows."""

from __future__ import annotations

import copy

import numpy as np
import torch
from torch import nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from .blocks import DenseBlock

# Feature values per batch on a CPU, chosen so that a layer's output stays in the cache.
CPU_BATCH_VALUES = 2**19
ACCELERATOR_BATCH_SLICES = 16


def folded(network: nn.Module) -> nn.Module:
    """A copy for inference, with each batch norm that follows a convolution folded into it."""
    network = copy.deepcopy(network).eval()
    for block in [module for module in network.modules() if isinstance(module, DenseBlock)]:
        for conv, norm in (("conv0", "bn1"), ("conv1", "bn2"), ("conv2", "bn3")):
            setattr(block, conv, fuse_conv_bn_eval(getattr(block, conv), getattr(block, norm)))
            setattr(block, norm, nn.Identity())
    return network


class Predictor:
    """Maps 3-slice stacks to foreground probabilities. The network moves to the device on first use."""

    def __init__(self, network: nn.Module, channels: int, device: torch.device) -> None:
        self.source, self.channels, self.device = network, channels, device
        self._network: nn.Module | None = None

    def __call__(self, stacks: np.ndarray, focus: list[int] | None = None) -> np.ndarray:
        if self._network is None:
            self._network = folded(self.source).to(self.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        size = ACCELERATOR_BATCH_SLICES
        if self.device.type == "cpu":
            size = max(CPU_BATCH_VALUES // (self.channels * stacks.shape[2] * stacks.shape[3]), 1)
        probabilities = []
        # TF32 would keep only three digits of each product on recent GPUs.
        with torch.inference_mode(), torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
            for batch in torch.from_numpy(stacks).split(size):
                logits = self._network(batch.to(self.device).contiguous(memory_format=torch.channels_last), focus)
                probabilities.append((logits[:, 1] - logits[:, 0]).sigmoid().cpu())
        return torch.cat(probabilities).numpy()
