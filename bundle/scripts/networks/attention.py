"""Self-attention over all pixels of a slice."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..system.hardware import on_intel
from .faint_keys import tiling

# Scores are made in tiles of this many keys and queries, which stay in the cache.
TILE = (512, 384)
TILED_FROM_PIXELS = 2048
# With fewer scores than this, looking for the faint keys costs more than it saves.
SORTED_FROM_SCORES = 2**24
# Up to this size, the fused kernel's gradient takes longer than that of the whole map.
MAPPED_TO_PIXELS = 64
# Smaller weights count as this one. Near 2⁻¹²⁶ they would be denormal numbers, which slow some processors many times.
LEAST_WEIGHT = 2.0**-80
# PyTorch's usual matrix product and its `exp` come from MKL, which is the quickest on Intel's processors. On AMD's it
# leaves AVX-512 unused, which oneDNN's product and `exp2` do not.
USES_MKL = torch.backends.mkl.is_available() and on_intel()
USES_ONEDNN = torch.backends.mkldnn.is_available() and torch.backends.cpu.get_cpu_capability() == "AVX512"

Tiles = Sequence[Tensor]
Needed = Sequence[Sequence[bool]]


class SelfAttention(nn.Module):
    """One head with unscaled scores: `x + gamma * attention(x)`.

    A large N×N map is never built. With `enabled` off the layer passes its input through, which is exact
    while `gamma` is 0 and makes the first phase of training several times cheaper. With `keys_across`, only a
    lattice of that many pixels along each side is attended to, which gives a rough result at little cost. In
    training it lies elsewhere in each step.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.gamma = nn.Parameter(torch.zeros(1))
        self.query_conv = nn.Conv2d(channels, max(channels // 8, 1), 1)
        self.key_conv = nn.Conv2d(channels, max(channels // 8, 1), 1)
        self.value_conv = nn.Conv2d(channels, channels, 1)
        self.shortcut: nn.Module = nn.Identity()
        self.enabled = True
        self.keys_across = 0

    def forward(self, x: Tensor, asked: Tensor) -> Tensor:
        """The output for `asked`, which is `x` or a part of it."""
        if not self.enabled:
            return asked
        if self.keys_across:
            x = self._lattice(x)
        query = _pixels(self.query_conv(asked))
        key = _pixels(self.key_conv(x))
        value = _pixels(self.value_conv(x))
        attended = self._attend(query, key, value).reshape(asked.shape[0], asked.shape[2], asked.shape[3], -1)
        return torch.addcmul(self.shortcut(asked), self.gamma, attended.permute(0, 3, 1, 2))

    def absorb(self, after: nn.Conv2d) -> None:
        """Give the output of a 1×1 convolution that follows. It is linear, so only its few channels need attention."""
        mix, own = after.weight.detach().flatten(1), self.value_conv
        assert own.bias is not None
        own.weight = nn.Parameter((mix @ own.weight.flatten(1))[:, :, None, None])
        own.bias, own.out_channels, self.shortcut = nn.Parameter(mix @ own.bias), len(mix), after

    def is_idle(self) -> bool:
        """Whether all that it can add is lost in the rounding of the largest feature, or of 1 if that is larger."""
        weight, bias = self.value_conv.weight, self.value_conv.bias
        assert bias is not None
        gain = (weight.flatten(1).abs().sum(1) + bias.abs()).max()
        return bool(self.gamma.abs() * gain < torch.finfo(torch.float32).eps / 2)

    def _lattice(self, x: Tensor) -> Tensor:
        step = (max(x.shape[2], x.shape[3]) - 1) // self.keys_across + 1
        top, left = (x.shape[2] - 1) % step // 2, (x.shape[3] - 1) % step // 2
        if self.training:
            top, left = (int(torch.randint(min(step, x.shape[2]), [1])), int(torch.randint(min(step, x.shape[3]), [1])))
        return x[:, :, top::step, left::step]

    def _attend(self, query: Tensor, key: Tensor, value: Tensor) -> Tensor:
        if not torch.jit.is_scripting():
            if self.training and max(query.shape[1], key.shape[1]) <= MAPPED_TO_PIXELS:
                return (query @ key.mT).softmax(-1) @ value
            # The mode is asked last, because that splits a compiled network in two.
            if key.is_cpu and key.shape[1] >= TILED_FROM_PIXELS and torch.is_inference_mode_enabled():
                return torch.stack([_attend_in_tiles(*one) for one in zip(query, key, value, strict=True)])
        return _attend(query, key, value)


def _pixels(x: Tensor) -> Tensor:
    return x.permute(0, 2, 3, 1).flatten(1, 2).contiguous()


def _attend(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    # The fused kernels need queries and keys as wide as the values; zeros leave the scores unchanged.
    channels = value.shape[2]
    if channels < key.shape[2]:
        value = F.pad(value, [0, key.shape[2] - channels])
    padding = [0, value.shape[2] - key.shape[2]]
    query, key = F.pad(query, padding), F.pad(key, padding)
    return F.scaled_dot_product_attention(query[:, None], key[:, None], value[:, None], scale=1.0)[:, 0, :, :channels]


def _attend_in_tiles(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    """The same for one slice on a CPU, without the work on those zeros or on faint keys."""
    if len(query) * len(key) < SORTED_FROM_SCORES:
        return _attend_to(query, key, value, [[True] * len(key.split(TILE[0]))] * len(query.split(TILE[1])))
    queries, keys, needed = tiling(query, key, TILE[1], TILE[0])
    result = _attend_to(query[queries], key[keys], value.index_select(0, keys), needed)
    return torch.empty_like(result).index_copy_(0, queries, result)


def _attend_to(query: Tensor, key: Tensor, value: Tensor, needed: Needed) -> Tensor:
    base, sums = (math.e, _sums_by_mkl) if USES_MKL else (2, _sums_in_base_two)
    scaled, least = query / math.log(base), math.log(LEAST_WEIGHT, base)
    # A softmax may be shifted by any number near the largest score. One more column lets the product subtract it.
    shift = (scaled @ key[:: len(key) // 128].T).amax(1, keepdim=True)
    clamp = (scaled.norm(dim=1) * key.norm(dim=1).max() + shift[:, 0]).max() > -least
    queries, keys = torch.cat([scaled, -shift], 1).split(TILE[1]), F.pad(key, [0, 1], value=1.0).split(TILE[0])
    summed = torch.cat([*sums(queries, keys, value, needed, least if clamp else None)])
    result = summed[:, :-1] / summed[:, -1:]
    if (overflowed := ~(summed[:, -1] + result.sum(1)).isfinite()).any():
        result[overflowed] = _attend(query[None, overflowed], key[None], value[None])[0]
    return result


def _sums_by_mkl(queries: Tiles, keys: Tiles, value: Tensor, needed: Needed, least: float | None) -> Iterator[Tensor]:
    """For each tile of queries, the weighted sum of the values and, in a last column, that of the weights."""
    values = [part.T.contiguous() for part in F.pad(value, [0, 1], value=1.0).split(TILE[0])]
    for asked, own in zip((part.T.contiguous() for part in queries), needed, strict=True):
        total = asked.new_zeros(len(values[0]), asked.shape[1])
        for own_keys, own_values in compress(zip(keys, values, strict=True), own):
            total.addmm_(own_values, _at_least(own_keys @ asked, least).exp_())
        yield total.T


def _sums_in_base_two(
    queries: Tiles, keys: Tiles, value: Tensor, needed: Needed, least: float | None
) -> Iterator[Tensor]:
    values = [part.T.contiguous() for part in value.split(TILE[0])]
    for asked, own in zip(queries, needed, strict=True):
        total, weight = asked.new_zeros(len(asked), value.shape[1]), asked.new_zeros(len(asked), 1)
        for own_keys, own_values in compress(zip(keys, values, strict=True), own):
            weights = _at_least(_linear(asked, own_keys), least).exp2_()
            total += _linear(weights, own_values)
            weight += weights.sum(1, keepdim=True)
        yield torch.cat([total, weight], 1)


def _at_least(scores: Tensor, least: float | None) -> Tensor:
    return scores if least is None else scores.clamp_(min=least)


def _linear(x: Tensor, weight: Tensor) -> Tensor:
    if USES_ONEDNN and x.dtype == torch.float32:
        return torch.ops.mkldnn._linear_pointwise(x, weight, None, "none", [], "")
    return F.linear(x, weight)
