"""Building a weight set takes a second, and most commands need two. Imported, this makes later loads a quick copy."""

import hashlib
import sys
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from pathlib import Path

from olfbulb.networks.folding import _copied
from olfbulb.weights import store

really_load = store.load_weights


@dataclass(frozen=True)
class Stored:
    """Files with the same content are equal."""

    digest: bytes
    path: Path = field(compare=False)


@lru_cache(24)
def _built(stored):
    return really_load(stored.path)


@wraps(really_load)
def load_weights(weights="auto"):
    path = store.weights_path(weights)
    twin = _copied(_built(Stored(hashlib.sha256(path.read_bytes()).digest(), path)))
    twin.path = path.resolve()
    return twin


for name, module in list(sys.modules.items()):
    if name.startswith("olfbulb.") and vars(module).get("load_weights") is really_load:
        module.load_weights = load_weights
