"""A residual 3D U-Net for a fine grid, at the cost of a coarse one."""

from torch import Tensor, nn
from torch.nn import functional as F

from .small_unet import conv_layer


class _Residual(nn.Module):
    def __init__(self, channels: int, kernel: int) -> None:
        super().__init__()
        self.layer = conv_layer(channels, channels, kernel)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.layer(x)


class Unfolding(nn.ConvTranspose3d):
    """A transposed convolution whose kernel is its stride. In bfloat16 a matrix product is several times faster."""

    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__(inputs, outputs, stride, stride)

    def forward(self, x: Tensor) -> Tensor:  # type: ignore[override]
        bias = self.bias
        assert bias is not None  # TorchScript must be told
        blocks = F.linear(x.movedim(1, -1), self.weight.movedim(1, -1).flatten(1).T)
        blocks = blocks.unflatten(-1, (*self.stride, self.out_channels)).permute(0, 1, 4, 2, 5, 3, 6, 7)
        return (blocks.flatten(5, 6).flatten(3, 4).flatten(1, 2) + bias).movedim(-1, 1)


class FineUNet3D(nn.Module):
    """Its first layer takes `stride`³ voxels as one, and its last gives each of them a logit of its own again.

    The sides of its input must be multiples of 4 × `stride`. `depth` is the number of layers per level.
    """

    spatial_dims, thickness, last_layers = 3, 1, ("decode1.", "classifier.")

    def __init__(
        self,
        channels: int = 32,
        kernel: int = 3,
        in_channels: int = 1,
        out_channels: int = 2,
        stride: int = 1,
        depth: tuple[int, ...] = (1, 2, 2),
    ) -> None:
        super().__init__()
        fine, middle, coarse = channels, 2 * channels, 3 * channels

        def layers(width: int, count: int) -> list[nn.Module]:
            return [_Residual(width, kernel) for _ in range(count)]

        first = conv_layer(in_channels, fine, kernel + stride - 1, stride)
        self.encode1 = nn.Sequential(first, *layers(fine, depth[0]))
        self.encode2 = nn.Sequential(conv_layer(fine, middle, 2, 2), *layers(middle, depth[1]))
        self.encode3 = nn.Sequential(conv_layer(middle, coarse, 2, 2), *layers(coarse, depth[2]))
        # What a partial volume means depends on the whole window: its blur, and the brightness of its tissues.
        self.context = nn.Sequential(nn.Linear(coarse, coarse), nn.ReLU(), nn.Linear(coarse, middle + fine), nn.Tanh())
        self.up2, self.decode2 = Unfolding(coarse, middle, 2), nn.Sequential(*layers(middle, depth[1]))
        self.up1, self.decode1 = Unfolding(middle, fine, 2), nn.Sequential(*layers(fine, depth[0]))
        self.classifier = Unfolding(fine, out_channels, stride)

    def forward(self, x: Tensor) -> Tensor:
        fine = self.encode1(x)
        middle = self.encode2(fine)
        coarse = self.encode3(middle)
        gains = 1 + self.context(coarse.mean([2, 3, 4]))[:, :, None, None, None]
        middle = self.decode2(middle * gains[:, fine.shape[1] :] + self.up2(coarse))
        return self.classifier(self.decode1(fine * gains[:, : fine.shape[1]] + self.up1(middle)))
