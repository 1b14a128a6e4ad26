import os
from pathlib import Path

import numpy as np
import olfbulb
import pytest
import torch
from helpers import small_scan

SHARED = Path(__file__).resolve().parents[2] / "shared"
THREADS = torch.get_num_threads()


@pytest.fixture(autouse=True, scope="session")
def empty_cache(tmp_path_factory):
    """The user's own published weights must not change what `auto` means here."""
    os.environ["OLFBULB_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def same_threads():
    """A test's --threads must not slow down the rest."""
    yield
    torch.set_num_threads(THREADS)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the reference data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def segmenter():
    return olfbulb.Segmenter("starter")


@pytest.fixture(scope="session")
def sample():
    """A simulated block around the bulbs, with the left one clearly the smaller."""
    return small_scan(np.random.default_rng(3), left_scale=0.8)
