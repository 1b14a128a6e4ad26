"""Split-Attention U-Net (Lee et al. 2020, section 2.3). MONAI's U-Net++ cannot take other blocks."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

CARDINALITY = RADIX = 2


class EvoNormS0(nn.Module):
    """`x · sigmoid(v · x)` over the standard deviation of its group of channels, then scaled and shifted."""

    def __init__(self, channels: int, groups: int = 4) -> None:
        super().__init__()
        self.groups = math.gcd(channels, groups)
        self.v, self.gamma, self.beta = (nn.Parameter(torch.full((1, channels, 1, 1, 1), x)) for x in (1.0, 1.0, 0.0))

    def forward(self, x: Tensor) -> Tensor:
        # From each channel's moments, because regrouping a channels-last tensor would copy it.
        wide = x.float()
        mean, square = wide.mean([2, 3, 4]), wide.square().mean([2, 3, 4])
        shape = [x.shape[0], self.groups, -1]
        variance = square.view(shape).mean(2) - mean.view(shape).mean(2).square()
        scale = (variance.clamp(min=0) + 1e-5).rsqrt().repeat_interleave(x.shape[1] // self.groups, 1)
        return torch.addcmul(self.beta, x * (x * self.v).sigmoid(), scale[:, :, None, None, None] * self.gamma)


def _layer(in_channels: int, channels: int, kernel: int) -> nn.Sequential:
    return nn.Sequential(nn.Conv3d(in_channels, channels, kernel, padding=kernel // 2), EvoNormS0(channels))


class SplitAttentionBlock(nn.Module):
    """A ResNeSt block: each cardinal group mixes its splits with weights that it draws from their pooled sum."""

    def __init__(self, in_channels: int, channels: int, kernel: int) -> None:
        super().__init__()
        self.reduce = _layer(in_channels, channels, 1)
        self.splits = nn.ModuleList(
            nn.Sequential(
                nn.Conv3d(channels, channels, kernel, padding=kernel // 2, groups=CARDINALITY), EvoNormS0(channels)
            )
            for _ in range(RADIX)
        )
        self.squeeze = nn.Sequential(nn.Conv3d(channels, channels, 1, groups=CARDINALITY), nn.ReLU())
        self.scores = nn.ModuleList(nn.Conv3d(channels, channels, 1, groups=CARDINALITY) for _ in range(RADIX))
        self.expand = nn.Conv3d(channels, channels, 1)
        self.shortcut = nn.Conv3d(in_channels, channels, 1)

    def forward(self, x: Tensor) -> Tensor:
        reduced = self.reduce(x)
        splits = [split(reduced) for split in self.splits]
        pooled = self.squeeze(torch.stack([split.mean([2, 3, 4], keepdim=True) for split in splits]).sum(0))
        weights = torch.stack([score(pooled) for score in self.scores]).softmax(0)
        return self.expand(torch.addcmul(splits[0] * weights[0], splits[1], weights[1])) + self.shortcut(x)


class SAUNet(nn.Module):
    """Nested skip pathways: each node takes all earlier nodes of its level and the node below. Widths double."""

    spatial_dims, thickness, last_layers = 3, 1, ("nodes.0.", "classifier.")

    def __init__(
        self, channels: int = 32, kernel: int = 3, in_channels: int = 1, out_channels: int = 34, levels: int = 5
    ) -> None:
        super().__init__()
        widths = [channels * 2**level for level in range(levels)]
        self.encoders = nn.ModuleList(
            nn.Sequential(_layer(inputs, width, kernel), _layer(width, width, kernel))
            for inputs, width in zip([in_channels, *widths], widths, strict=False)
        )
        self.nodes = nn.ModuleList(
            nn.ModuleList(SplitAttentionBlock(width * (step + 2), width, kernel) for step in range(1, levels - level))
            for level, width in enumerate(widths[:-1])
        )
        self.classifier = nn.Conv3d(channels, out_channels, 1)

    def forward(self, x: Tensor) -> Tensor:
        rows: list[list[Tensor]] = []
        for encoder in self.encoders:
            rows.append([encoder(F.max_pool3d(rows[-1][0], 2) if rows else x)])
        for level in reversed(range(len(self.nodes))):
            row = rows[level]
            for node, below in zip(self.nodes[level].children(), rows[level + 1], strict=True):
                row.append(node(torch.cat([*row, F.interpolate(below, row[0].shape[2:])], 1)))
        return self.classifier(rows[0][-1])
