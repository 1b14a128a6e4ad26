"""The segmentation and error correction networks of Ataloglou et al. 2019 (sections 3.1.1 and 3.3.1)."""

from torch import Tensor, cat, nn

BLOCKS = 6


def _layer(in_channels: int, channels: int, kernel: int) -> list[nn.Module]:
    return [nn.Conv2d(in_channels, channels, kernel, padding=kernel // 2), nn.BatchNorm2d(channels), nn.ReLU()]


class _Residual(nn.Module):
    """MONAI's ResBlock normalises before each convolution, and has no biases."""

    def __init__(self, channels: int, kernel: int) -> None:
        super().__init__()
        self.branch = nn.Sequential(*_layer(channels, channels, kernel), *_layer(channels, channels, kernel)[:2])

    def forward(self, x: Tensor) -> Tensor:
        return x + self.branch(x)


class _Trunk(nn.Module):
    """Fifteen convolutions with no pooling."""

    def __init__(self, channels: int, kernel: int, in_channels: int, out_channels: int) -> None:
        super().__init__()
        self.first = nn.Sequential(*_layer(in_channels, channels, kernel))
        self.blocks = nn.Sequential(*(_Residual(channels, kernel) for _ in range(BLOCKS)))
        self.narrow = nn.Sequential(*_layer(channels, channels // 2, kernel))
        self.classifier = nn.Conv2d(channels // 2, out_channels, kernel, padding=kernel // 2)

    def forward(self, x: Tensor) -> Tensor:
        return self.classifier(self.narrow(self.blocks(self.first(x))))


class ResidualCNN(nn.Module):
    """Maps one slice to logits. For two classes their softmax is the paper's `(tanh + 1) / 2`."""

    spatial_dims, thickness, last_layers = 2, 1, ("trunk.narrow.", "trunk.classifier.")

    def __init__(self, channels: int = 128, kernel: int = 3, in_channels: int = 1, out_channels: int = 2) -> None:
        super().__init__()
        self.trunk = _Trunk(channels, kernel, in_channels, out_channels - 1)

    def forward(self, x: Tensor) -> Tensor:
        scores = self.trunk(x)
        return cat([-scores.mean(1, keepdim=True), scores], 1)


class ReplaceRefine(nn.Module):
    """Maps a slice and its probabilities to one channel of corrected ones, which may stray a little outside 0…1."""

    spatial_dims, thickness, last_layers = 2, 1, ("refine.narrow.", "refine.classifier.")

    def __init__(self, channels: int = 128, kernel: int = 3, in_channels: int = 2, out_channels: int = 2) -> None:
        super().__init__()
        if out_channels != 2:
            raise ValueError("error correction takes one structure with a left and a right side")
        self.replace = _Trunk(channels, kernel, in_channels, 1)
        self.refine = _Trunk(channels, kernel, in_channels + 1, 1)
        for parameter in self.refine.classifier.parameters():
            nn.init.zeros_(parameter)

    def forward(self, x: Tensor) -> Tensor:
        replaced = (self.replace(x).tanh() + 1) / 2
        return replaced + self.refine(cat([x, replaced], 1))
