"""Where the bundle's own files and the user's cache are."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel holds configs and models inside the package; a bundle holds them beside it.
BUNDLE_ROOT = _PACKAGE if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent
STARTER_WEIGHTS = BUNDLE_ROOT / "models" / "model.pt"


def cache_dir() -> Path:
    if chosen := os.environ.get("OLFBULB_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "olfbulb"


def published_weights() -> Path:
    return cache_dir() / "published.pt"
