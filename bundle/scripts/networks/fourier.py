"""Wide convolutions on a CPU by NNPACK, which PyTorch brings along. Its Fourier transforms take a third of the time."""

from copy import deepcopy

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .blocks import DenseBlock
from .fastsurfer import FastSurferCNN
from .repeats import WithoutRepeats, reach_of

LEAST_KERNEL, LEAST_CHANNELS, LEAST_SIDE = 5, 32, 32
# Rounding may decide this many of a trial's poolings otherwise. Broken ties move hundreds.
MOST_NEAR_TIES = 3


class FourierConv(nn.Module):
    def __init__(self, conv: nn.Conv2d) -> None:
        super().__init__()
        self.conv, self.kernel = conv, conv.weight.detach().contiguous()

    def forward(self, x: Tensor) -> Tensor:
        if min(x.shape[2:]) < LEAST_SIDE:
            return self.conv(x)
        return torch._nnpack_spatial_convolution(x.contiguous(), self.kernel, self.conv.bias, self.kernel.shape[2] // 2)


class _ToPlanes(nn.Module):
    """NNPACK takes one channel after the other. NumPy reorders them several times faster than PyTorch."""

    def forward(self, x: Tensor) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(x.detach().numpy()))


class _FromPlanes(nn.Module):
    """A 1×1 convolution that puts the channels last again."""

    def __init__(self, conv: nn.Conv2d) -> None:
        super().__init__()
        assert conv.bias is not None
        self.mix, self.bias = conv.weight.detach().flatten(1).T, conv.bias.detach()

    def forward(self, x: Tensor) -> Tensor:
        pixels = torch.baddbmm(self.bias, x.flatten(2).mT, self.mix.expand(len(x), -1, -1))
        return pixels.unflatten(1, x.shape[2:]).permute(0, 3, 1, 2)


def speed_up_encoder(network: FastSurferCNN) -> None:
    """Only blocks that then pool the same pixels. Sparse weights can tie pixels whose surroundings differ."""
    for name in ("encode1", "encode2", "encode3"):
        if _is_wide(block := getattr(network, name)):
            quick = WithoutRepeats(_transformed(deepcopy(block)), (reach_of(block.conv0), reach_of(block.conv1)))
            if _pool_alike(quick, block):
                setattr(network, name, quick)


def speed_up_decoder(network: FastSurferCNN) -> None:
    for block in filter(_is_wide, (network.decode3, network.decode2, network.decode1)):
        _transformed(block)


def _is_wide(block: DenseBlock) -> bool:
    channels, _, kernel, _ = block.conv1.weight.shape
    wide = kernel >= LEAST_KERNEL and channels >= LEAST_CHANNELS
    return wide and block.att_conv is None and torch.backends.nnpack.is_available()


def _transformed(block: DenseBlock) -> DenseBlock:
    block.layout, block.conv2 = _ToPlanes(), _FromPlanes(block.conv2)
    block.conv0, block.conv1 = FourierConv(block.conv0), FourierConv(block.conv1)
    return block


@torch.inference_mode()
def _pool_alike(quick: WithoutRepeats, plain: DenseBlock) -> bool:
    """On noise in a flat frame, whose inner edge cuts some pooling windows and lies between others."""
    noise = torch.rand(1, plain.conv0.in_channels, LEAST_SIDE, LEAST_SIDE, generator=torch.Generator().manual_seed(0))
    x = F.pad(noise, [11, 11, 10, 12]).contiguous(memory_format=torch.channels_last)
    found, right = (F.max_pool2d_with_indices(block(x), [2, 2])[1] for block in (quick, plain))
    return int((found != right).sum()) <= MOST_NEAR_TIES
