"""Find the keys of an attention whose weights float32 cannot show, without computing their scores.

Unscaled scores span dozens of powers of two, so a query often gives most keys no weight to speak of. Alike queries are
put into one tile, and the box around them bounds their scores. Where attention is flat, no key is left out.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

# The keys that a query leaves out hold at most this share of its weight, which is float32's rounding.
LOST_SHARE = 2.0**-24


class Tiling(NamedTuple):
    """Orders of the queries and the keys, and for each tile of the queries, whether it needs each tile of the keys."""

    queries: Tensor
    keys: Tensor
    needed: list[list[bool]]


def tiling(query: Tensor, key: Tensor, queries_per_tile: int, keys_per_tile: int) -> Tiling:
    # Along the keys' principal axes a box is tight. Turning both leaves the scores as they are.
    centred = key - key.mean(0)
    axes = torch.linalg.eigh((centred.T @ centred).nan_to_num(0, 0, 0)).eigenvectors
    queries, keys = axes.T @ query.T, axes.T @ centred.T
    tiles = _alike(queries * keys.std(1, keepdim=True), torch.arange(len(query)), queries_per_tile)
    weights = torch.stack([_most_weight(queries[:, tile], keys) for tile in tiles])
    # The faintest come first, so that their sum is not rounded away bit by bit.
    order = (weights > LOST_SHARE / len(key)).sum(0).argsort(stable=True)
    shares = F.pad(weights[:, order], [0, -len(key) % keys_per_tile]).unflatten(1, (-1, keys_per_tile)).sum(2)
    return Tiling(torch.cat(tiles), order, (~(shares <= LOST_SHARE / shares.shape[1])).tolist())


def _alike(points: Tensor, chosen: Tensor, size: int) -> list[Tensor]:
    """Halve the chosen columns along their longest side until `size` are left. Only the last tile may be smaller."""
    if len(chosen) <= size:
        return [chosen]
    own = points.index_select(1, chosen)
    ordered = chosen[own[(own.amax(1) - own.amin(1)).argmax()].argsort(stable=True)]
    half = -(-len(chosen) // size) // 2 * size
    return _alike(points, ordered[:half], size) + _alike(points, ordered[half:], size)


def _most_weight(queries: Tensor, keys: Tensor) -> Tensor:
    """For each key, the most that any of these queries can weigh it, in units of one strong key. Both are columns."""
    low, high = queries.amin(1), queries.amax(1)
    middle = (low + high) / 2
    away = keys - keys[:, (middle @ keys).argmax(), None]
    return (middle @ away + (high - middle) @ away.abs()).clamp(-60, 0).exp()
