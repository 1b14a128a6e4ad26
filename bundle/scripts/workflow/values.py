"""From a config's values to what components take."""

from __future__ import annotations

import zlib
from pathlib import Path
from typing import Any

from ..errors import UsageError
from ..weights import WeightSet, load_weights


def switch(option: str, value: Any) -> bool:
    """Fire passes `--native false` on as text, which Python would take for true."""
    if str(value).lower() not in ("true", "false", "1", "0"):
        raise UsageError(f"--{option} must be true or false, got {value!r}")
    return str(value).lower() in ("true", "1")


def optional_weights(weights: Any) -> WeightSet | None:
    return None if weights is None else load_weights(weights)


def seed_from(*parts: Any) -> int:
    """Unlike `hash`, the same in every process."""
    return zlib.crc32(repr(parts).encode())


def as_list(value: Any) -> list[Any]:
    """A config value that may be null, one item or several."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def as_path(value: Any) -> Path:
    """A config value as a path. In a config file, a name such as 2024 may be a number."""
    return Path(str(value)).expanduser()
