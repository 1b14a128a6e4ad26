"""The networks that serve every weight set, and have files of their own: the scout and the contrast classifier."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import torch

from ..errors import UsageError

Network = TypeVar("Network", bound=torch.nn.Module)


def load_small(path: Path, build: Callable[[], Network], key: str, version: int) -> Network:
    """`key` names the file's entry with the network's state."""
    with torch.random.fork_rng(devices=[]):  # a caller's seeded run must not depend on whether this is cached
        network = build()
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
        if stored["format_version"] != version:
            raise ValueError(f"its format version is {stored['format_version']}, not {version}")
        network.load_state_dict(stored[key])
    except Exception as error:  # torch.load raises nearly any type on a damaged file
        raise UsageError(f"{path}: cannot be read; install olfbulb again: {error}") from error
    return network.eval()
