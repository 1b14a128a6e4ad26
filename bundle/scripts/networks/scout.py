"""A small 3D network that guesses, from a very coarse head of any contrast, where the bulbs are."""

from torch import Tensor, nn
from torch.nn import functional as F


def _layer(inputs: int, outputs: int, halve: bool = False) -> nn.Sequential:
    conv = nn.Conv3d(inputs, outputs, 4 if halve else 3, 2 if halve else 1, padding=1, bias=False)
    return nn.Sequential(conv, nn.BatchNorm3d(outputs), nn.ReLU(inplace=True))


class ScoutCNN(nn.Module):
    """Maps `[batch, 1, x, y, z]`, with sides that are multiples of 4, to log odds at half that resolution."""

    def __init__(self) -> None:
        super().__init__()
        self.near = nn.Sequential(_layer(1, 16, halve=True), _layer(16, 16))
        self.far = nn.Sequential(_layer(16, 32, halve=True), _layer(32, 32), _layer(32, 32), nn.Conv3d(32, 16, 1))
        self.head = nn.Sequential(nn.ReLU(), _layer(16, 8), nn.Conv3d(8, 1, 1))

    def forward(self, image: Tensor) -> Tensor:
        near = self.near(image)
        return self.head(near + F.interpolate(self.far(near), scale_factor=2.0))
