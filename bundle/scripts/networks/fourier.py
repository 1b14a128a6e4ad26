"""Wide convolutions on a CPU by NNPACK, which PyTorch brings along. Its Fourier transforms take a third of the time."""

import torch
from torch import Tensor, nn

from .fastsurfer import FastSurferCNN

LEAST_KERNEL, LEAST_CHANNELS, LEAST_SIDE = 5, 32, 32


class FourierConv(nn.Module):
    def __init__(self, conv: nn.Conv2d) -> None:
        super().__init__()
        self.conv, self.kernel = conv, conv.weight.detach().contiguous()

    def forward(self, x: Tensor) -> Tensor:
        if min(x.shape[2:]) < LEAST_SIDE:
            return self.conv(x)
        y = torch._nnpack_spatial_convolution(x.contiguous(), self.kernel, self.conv.bias, self.kernel.shape[2] // 2)
        return y.contiguous(memory_format=torch.channels_last)


def speed_up_decoder(network: FastSurferCNN) -> None:
    """Not the encoder: a transform rounds equal pixels differently, and ties in pooling decide what is unpooled."""
    for block in (network.decode3, network.decode2, network.decode1):
        channels, _, kernel, _ = block.conv0.weight.shape
        if kernel >= LEAST_KERNEL and channels >= LEAST_CHANNELS and torch.backends.nnpack.is_available():
            block.conv0, block.conv1 = FourierConv(block.conv0), FourierConv(block.conv1)
