"""FastSurferCNN and AttFastSurferCNN (Estrada et al. 2021, sections 2.2.1 and 2.2.2)."""

from collections import OrderedDict

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .blocks import DenseBlock


class FastSurferCNN(nn.Module):
    """Maps a stack of neighbouring slices to the logits of the middle one.

    The defaults give the published localizer. Slices need at least 16 pixels on each side.

    With a `stride`, the first block takes each square of that many pixels as one, and the classifier gives each of them
    a logit of its own again. A fine grid then costs what a coarse one does, and loses no detail.

    Example:
        >>> FastSurferCNN(channels=8, kernel=3)(torch.zeros(1, 3, 32, 32)).shape
        torch.Size([1, 2, 32, 32])
    """

    spatial_dims, thickness, last_layers = 2, 3, ("decode1.", "classifier.")

    def __init__(
        self,
        channels: int = 64,
        kernel: int = 5,
        in_channels: int = 3,
        out_channels: int = 2,
        attention: bool = False,
        stride: int = 1,
    ) -> None:
        super().__init__()
        if kernel % 2 == 0:
            raise ValueError(f"kernel must be odd, got {kernel}")

        def block() -> DenseBlock:
            return DenseBlock(channels, channels, kernel, first=False, attention=attention)

        self.encode1 = DenseBlock(in_channels * stride**2, channels, kernel, first=True, attention=attention)
        self.encode2, self.encode3, self.encode4 = block(), block(), block()
        self.bottleneck = block()
        self.decode4, self.decode3, self.decode2, self.decode1 = block(), block(), block(), block()
        last = nn.ConvTranspose2d if stride > 1 else nn.Conv2d
        self.classifier = nn.Sequential(OrderedDict(conv=last(channels, out_channels, stride, stride)))
        self.merge_by_sum, self.stride = attention, stride

    def forward(self, x: Tensor, focus: list[int] | None = None) -> Tensor:
        """`focus` is `[top, bottom, left, right]`: only the logits of those pixels are computed."""
        if self.stride == 1:
            return self._logits(x, focus)
        logits = self._logits(F.pixel_unshuffle(x, self.stride).contiguous(memory_format=torch.channels_last), None)
        return logits if focus is None else logits[:, :, focus[0] : focus[1], focus[2] : focus[3]]

    def _logits(self, x: Tensor, focus: list[int] | None) -> Tensor:
        skip1 = self.encode1(x)
        x, indices1 = F.max_pool2d_with_indices(skip1, [2, 2])
        skip2 = self.encode2(x)
        x, indices2 = F.max_pool2d_with_indices(skip2, [2, 2])
        skip3 = self.encode3(x)
        x, indices3 = F.max_pool2d_with_indices(skip3, [2, 2])
        skip4 = self.encode4(x)
        x, indices4 = F.max_pool2d_with_indices(skip4, [2, 2])
        x = self.bottleneck(x)
        x = self.decode4(self._merge(x, indices4, skip4))
        x = self.decode3(self._merge(x, indices3, skip3))
        x = self._merge(x, indices2, skip2)
        if focus is None or self.merge_by_sum:  # with attention, every pixel matters to the focus
            x = self.decode2(x)
        else:
            reach, height, width = self.decode1.reach, x.shape[2], x.shape[3]
            top, bottom = max(focus[0] - reach, 0) // 2, min((focus[1] + reach + 1) // 2, height)
            left, right = max(focus[2] - reach, 0) // 2, min((focus[3] + reach + 1) // 2, width)
            x = F.pad(self.decode2(x, [top, bottom, left, right]), [left, width - right, top, height - bottom])
        return self.classifier(self.decode1(self._merge(x, indices1, skip1), focus))

    def _merge(self, x: Tensor, indices: Tensor, skip: Tensor) -> Tensor:
        x = F.max_unpool2d(x, indices, [2, 2], output_size=list(skip.shape[2:]))
        return x + skip if self.merge_by_sum else torch.maximum(x, skip)


class AttFastSurferCNN(FastSurferCNN):
    """FastSurferCNN with self-attention after each block. The defaults give the published segmenter."""

    def __init__(
        self, channels: int = 64, kernel: int = 3, in_channels: int = 3, out_channels: int = 2, stride: int = 1
    ) -> None:
        super().__init__(channels, kernel, in_channels, out_channels, attention=True, stride=stride)
