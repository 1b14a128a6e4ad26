"""Self-attention over all pixels of a slice."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F


class SelfAttention(nn.Module):
    """One head with unscaled scores: `x + gamma * attention(x)`.

    The N×N map is never built. With `enabled` off the layer passes its input through, which is exact
    while `gamma` is 0 and makes the first phase of training several times cheaper.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.gamma = nn.Parameter(torch.zeros(1))
        self.query_conv = nn.Conv2d(channels, max(channels // 8, 1), 1)
        self.key_conv = nn.Conv2d(channels, max(channels // 8, 1), 1)
        self.value_conv = nn.Conv2d(channels, channels, 1)
        self.enabled = True

    def forward(self, x: Tensor, asked: Tensor) -> Tensor:
        """The output for `asked`, which is `x` or a part of it."""
        if not self.enabled:
            return asked
        query = _pixels(self.query_conv(asked))
        key = _pixels(self.key_conv(x))
        value = _pixels(self.value_conv(x))
        attended = _attend(query, key, value).view(asked.shape[0], asked.shape[2], asked.shape[3], -1)
        return torch.addcmul(asked, self.gamma, attended.permute(0, 3, 1, 2))


def _pixels(x: Tensor) -> Tensor:
    return x.permute(0, 2, 3, 1).flatten(1, 2).contiguous()


def _attend(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    # The fused kernels need queries and keys as wide as the values; zeros leave the scores unchanged.
    padding = [0, value.shape[2] - key.shape[2]]
    query, key = F.pad(query, padding), F.pad(key, padding)
    return F.scaled_dot_product_attention(query[:, None], key[:, None], value[:, None], scale=1.0)[:, 0]
