"""Building a weight set takes a second, and most commands need two. Imported, this makes later loads a quick copy."""

import hashlib
import sys
from functools import wraps

from olfbulb.networks.predictor import _copied
from olfbulb.weights import store

really_load = store.load_weights
# By content, with the one that was last used at the end.
_built = {}


@wraps(really_load)
def load_weights(weights="auto"):
    path = store.weights_path(weights)
    digest = hashlib.sha256(path.read_bytes()).digest()
    _built[digest] = _built.pop(digest, None) or really_load(path)
    if len(_built) > 24:
        del _built[next(iter(_built))]
    twin = _copied(_built[digest])
    twin.path = path.resolve()
    return twin


for name, module in list(sys.modules.items()):
    if name.startswith("olfbulb.") and vars(module).get("load_weights") is really_load:
        module.load_weights = load_weights
