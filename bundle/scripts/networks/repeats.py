"""Pixels with equal surroundings, such as those of a slice's padding, get one output, which is computed once."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from .blocks import DenseBlock


class WithoutRepeats(nn.Module):
    """A block without attention, on the CPU. It skips repeated rows and columns, and keeps ties exact.

    Ties in the pooling that follows decide what is unpooled, and a Fourier transform would round them apart.

    Args:
        reaches: how many pixels far the block's two wide convolutions see.
    """

    def __init__(self, block: DenseBlock, reaches: Sequence[int]) -> None:
        super().__init__()
        self.block, self.reaches = block, reaches

    def forward(self, x: Tensor) -> Tensor:
        marks = _fingerprints(x if self.block.bn0 is None else self.block.bn0(x), self.reaches)
        rows = np.append(True, (marks[:, 1:] != marks[:, :-1]).any((0, 2)))
        columns = np.append(True, (marks[:, :, 1:] != marks[:, :, :-1]).any((0, 1)))
        kept = marks[:, rows][:, :, columns]
        _, first, kind = np.unique(kept, return_index=True, return_inverse=True)
        source = first[kind].reshape(kept.shape)[:, rows.cumsum() - 1][:, :, columns.cumsum() - 1]
        fewer = x.permute(0, 2, 3, 1).numpy()[:, rows][:, :, columns]
        pixels = self.block(torch.from_numpy(fewer).permute(0, 3, 1, 2)).permute(0, 2, 3, 1).contiguous().flatten(0, 2)
        return pixels.index_select(0, torch.from_numpy(source.ravel())).view(*marks.shape, -1).permute(0, 3, 1, 2)


def reach_of(conv: nn.Conv2d) -> int:
    """Zeros do not count: an exported set has them around its small kernels."""
    taps = conv.weight.detach().flatten(0, 1).any(0).nonzero() - conv.kernel_size[0] // 2
    return int(taps.abs().max()) if len(taps) else 0


def _fingerprints(x: Tensor, reaches: Sequence[int]) -> np.ndarray:
    """A 64-bit hash for each pixel, of all that the two convolutions see from there."""
    random = np.random.default_rng(0)

    def mixed(values: np.ndarray) -> np.ndarray:
        total = np.einsum("...i,i", values, random.integers(2**64, size=values.shape[-1], dtype=np.uint64) | 1)
        return total ^ (total >> 32)

    marks = mixed(x.permute(0, 2, 3, 1).numpy().view(np.uint32))
    # The first convolution cannot tell the slice's edge from zeros. The second can, as its input has a bias.
    for reach, beyond in zip(reaches, (0, 1), strict=True):
        marks = np.pad(marks, [(0, 0), (reach, reach), (reach, reach)], constant_values=beyond)
        for axis in (1, 2):
            marks = mixed(np.lib.stride_tricks.sliding_window_view(marks, 2 * reach + 1, axis))
    return marks
