from torch import nn


class Bright(nn.Module):
    """Stands in for a network: it marks what is bright, and notes the windows that it gets."""

    def __init__(self, spatial_dims, seen):
        super().__init__()
        self.spatial_dims, self.seen = spatial_dims, seen

    def forward(self, x):
        self.seen.add(tuple(x.shape[2:]))
        return (x[:, x.shape[1] // 2, None] > (x.amax() + 0.5) / 2).float() * (x.amax() > 1.5)
