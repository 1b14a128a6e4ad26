"""CEREBRUM-7T (Svanera et al. 2021, section 2.3.5)."""

from torch import Tensor, nn


class Cerebrum7T(nn.Module):
    """Three levels of one, two and three convolutions, with no normalisation. Sides must be multiples of 8."""

    spatial_dims, thickness, last_layers = 3, 1, ("decode1.", "classifier.")

    def __init__(
        self, channels: int = 24, kernel: int = 3, in_channels: int = 1, out_channels: int = 7, dropout: float = 0.1
    ) -> None:
        super().__init__()

        def level(inputs: int, width: int, count: int) -> nn.Sequential:
            layers: list[nn.Module] = []
            for source in [inputs, *[width] * (count - 1)]:
                layers += [nn.Conv3d(source, width, kernel, padding=kernel // 2), nn.ReLU(inplace=True)]
            return nn.Sequential(*layers, nn.Dropout(dropout if count > 1 else 0))

        top, middle, bottom = channels, 2 * channels, 4 * channels
        self.encode1 = level(in_channels, top, 1)
        self.down1 = nn.Conv3d(top, middle, 4, stride=4)
        self.encode2 = level(middle, middle, 2)
        self.down2 = nn.Conv3d(middle, bottom, 2, stride=2)
        self.bottom = level(bottom, bottom, 3)
        self.up2 = nn.ConvTranspose3d(bottom, middle, 2, stride=2)
        self.decode2 = level(middle, middle, 2)
        self.up1 = nn.ConvTranspose3d(middle, top, 4, stride=4)
        self.decode1 = level(top, top, 1)
        self.classifier = nn.Conv3d(top, out_channels, 1)
        # With no normalisation, PyTorch's default would shrink the signal at every layer.
        for module in self.modules():
            if isinstance(module, nn.Conv3d) and module.kernel_size == (kernel,) * 3:
                nn.init.kaiming_normal_(module.weight, nonlinearity="relu")

    def forward(self, x: Tensor) -> Tensor:
        skip1 = self.encode1(x)
        skip2 = self.encode2(self.down1(skip1))
        x = self.decode2(self.up2(self.bottom(self.down2(skip2))) + skip2)
        return self.classifier(self.decode1(self.up1(x) + skip1))
