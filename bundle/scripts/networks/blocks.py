"""Competitive dense blocks. Attribute names are those of the published checkpoints."""

import torch
from monai.networks.layers import Conv, Norm
from torch import Tensor, nn

from .attention import SelfAttention


class DenseBlock(nn.Module):
    """Three convolutions joined by maxout, optionally followed by self-attention.

    The first block of a network normalises its raw input and has no maxout with it.
    """

    def __init__(
        self, in_channels: int, channels: int, kernel: int, first: bool, attention: bool, spatial_dims: int = 2
    ) -> None:
        super().__init__()
        conv, norm = Conv["conv", spatial_dims], Norm["batch", spatial_dims]
        self.conv0 = conv(in_channels, channels, kernel, padding=kernel // 2)
        self.conv1 = conv(channels, channels, kernel, padding=kernel // 2)
        self.conv2 = conv(channels, channels, 1)
        self.att_conv = SelfAttention(channels) if attention else None
        self.bn0 = norm(in_channels) if first else None
        self.bn1 = norm(channels)
        self.bn2 = norm(channels)
        self.bn3 = norm(channels)
        self.bn4 = norm(channels) if attention else nn.Identity()
        self.prelu = nn.PReLU()
        self.layout: nn.Module = nn.Identity()
        self.reach = 2 * (kernel // 2)

    def forward(self, x: Tensor, focus: list[int] | None = None) -> Tensor:
        """`focus` is `[top, bottom, left, right]`: only those pixels are returned."""
        if focus is not None and self.att_conv is None:
            top, left = max(focus[0] - self.reach, 0), max(focus[2] - self.reach, 0)
            x = x[:, :, top : focus[1] + self.reach, left : focus[3] + self.reach]
            focus = [focus[0] - top, focus[1] - top, focus[2] - left, focus[3] - left]
        x = self.layout(x)
        if self.bn0 is not None:
            a = self.bn1(self.conv0(self.bn0(x)))
        else:
            a = torch.maximum(self.bn1(self.conv0(self.prelu(x))), x)
        b = torch.maximum(self.bn2(self.conv1(self.prelu(a))), a)
        full = self.bn3(self.conv2(self.prelu(b)))
        out = full if focus is None else full[:, :, focus[0] : focus[1], focus[2] : focus[3]]
        if self.att_conv is not None:
            out = self.att_conv(full, out)
        return self.bn4(out)
