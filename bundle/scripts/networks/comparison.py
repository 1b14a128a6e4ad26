"""The networks that Estrada et al. 2021 compare with (section 3.2.2).

All have four encoder blocks, a bottleneck and four decoder blocks, each of three convolutions of one width.
"""

from monai.networks.layers import Conv, Norm, Pool
from torch import Tensor, cat, maximum, nn

from .blocks import DenseBlock

LEVELS = 4


class UNet(nn.Module):
    """MONAI's U-Nets have at most two convolutions in a plain block."""

    spatial_dims, thickness, last_layers = 2, 3, ("decoders.3.", "classifier.")

    def __init__(self, channels: int = 64, kernel: int = 3, in_channels: int = 3, out_channels: int = 2) -> None:
        super().__init__()
        dims = self.spatial_dims

        def block(width: int) -> nn.Sequential:
            layers = []
            for size, inputs in ((kernel, width), (kernel, channels), (1, channels)):
                conv = Conv["conv", dims](inputs, channels, size, padding=size // 2)
                layers += [conv, Norm["batch", dims](channels), nn.PReLU()]
            return nn.Sequential(*layers)

        self.encoders = nn.ModuleList(block(width) for width in [in_channels, *[channels] * (LEVELS - 1)])
        self.pool = Pool["max", dims](2)
        self.bottleneck = block(channels)
        self.ups = nn.ModuleList(Conv["convtrans", dims](channels, channels, 2, 2) for _ in range(LEVELS))
        self.decoders = nn.ModuleList(block(2 * channels) for _ in range(LEVELS))
        self.classifier = Conv["conv", dims](channels, out_channels, 1)

    def forward(self, x: Tensor) -> Tensor:
        skips = []
        for encoder in self.encoders:
            skips.append(encoder(x))
            x = self.pool(skips[-1])
        x = self.bottleneck(x)
        for up, decoder in zip(self.ups, self.decoders):  # noqa: B905  (TorchScript has no `strict`)
            x = decoder(cat([up(x), skips.pop()], 1))
        return self.classifier(x)


class UNet3D(UNet):
    spatial_dims, thickness = 3, 1


class _Unpooling(nn.Module):
    """Restores resolution with the pooling indices, and joins the skip by concatenation or by maxout."""

    spatial_dims, thickness, last_layers = 2, 3, ("decoders.3.", "classifier.")

    def __init__(
        self, encoders: list[nn.Module], decoders: list[nn.Module], classifier: nn.Module, concatenate: bool
    ) -> None:
        super().__init__()
        self.encoders, self.bottleneck = nn.ModuleList(encoders[:-1]), encoders[-1]
        self.decoders, self.classifier, self.concatenate = nn.ModuleList(decoders), classifier, concatenate
        self.pool = Pool["max", self.spatial_dims](2, return_indices=True)
        self.unpool = nn.MaxUnpool2d(2) if self.spatial_dims == 2 else nn.MaxUnpool3d(2)

    def forward(self, x: Tensor) -> Tensor:
        skips: list[tuple[Tensor, Tensor]] = []
        for encoder in self.encoders:
            skip = encoder(x)
            x, indices = self.pool(skip)
            skips.append((skip, indices))
        x = self.bottleneck(x)
        for decoder in self.decoders:
            skip, indices = skips.pop()
            x = self.unpool(x, indices, list(skip.shape[2:]))
            x = decoder(cat([x, skip], 1) if self.concatenate else maximum(x, skip))
        return self.classifier(x)


class _ConcatenatingBlock(nn.Module):
    """Each convolution sees the block's input and the outputs of those before it."""

    def __init__(self, in_channels: int, channels: int, kernel: int) -> None:
        super().__init__()
        widths = [in_channels + step * channels for step in range(3)]
        self.layers = nn.ModuleList(
            nn.Sequential(nn.BatchNorm2d(width), nn.PReLU(), nn.Conv2d(width, channels, size, padding=size // 2))
            for width, size in zip(widths, (kernel, kernel, 1), strict=True)
        )

    def forward(self, x: Tensor) -> Tensor:
        outputs = [x]
        for layer in self.layers:
            outputs.append(layer(cat(outputs, 1)))
        return outputs[-1]


class QuickNAT(_Unpooling):
    """MONAI's Quicknat always uses instance normalisation."""

    def __init__(self, channels: int = 64, kernel: int = 3, in_channels: int = 3, out_channels: int = 2) -> None:
        super().__init__(
            [_ConcatenatingBlock(width, channels, kernel) for width in [in_channels, *[channels] * LEVELS]],
            [_ConcatenatingBlock(2 * channels, channels, kernel) for _ in range(LEVELS)],
            nn.Conv2d(channels, out_channels, 1),
            concatenate=True,
        )


class FastSurferCNN3D(_Unpooling):
    """FastSurferCNN with each 2D operation replaced by its 3D form."""

    spatial_dims, thickness = 3, 1

    def __init__(self, channels: int = 64, kernel: int = 3, in_channels: int = 1, out_channels: int = 2) -> None:
        def block(first: bool = False) -> nn.Module:
            return DenseBlock(in_channels if first else channels, channels, kernel, first, False, spatial_dims=3)

        super().__init__(
            [block(first=level == 0) for level in range(LEVELS + 1)],
            [block() for _ in range(LEVELS)],
            nn.Conv3d(channels, out_channels, 1),
            concatenate=False,
        )
