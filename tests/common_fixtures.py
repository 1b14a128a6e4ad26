"""The fixtures that all tests can use."""

import gc
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import olfbulb
import pytest
import torch
from helpers import labelled_list, small_scan
from mlflow_tables import tables_made_once  # noqa: F401  (a fixture for every test)
from olfbulb.weights import save_weights
from remembered import remembered  # noqa: F401
from threadpoolctl import ThreadpoolController
from weights_built_once import load_weights

SHARED = Path(__file__).resolve().parents[2] / "shared"
THREADS = torch.get_num_threads()


@pytest.fixture(autouse=True, scope="session")
def empty_cache(tmp_path_factory):
    """The user's own published weights must not change what `auto` means here."""
    os.environ["OLFBULB_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True, scope="session")
def imports_frozen():
    """Otherwise every full collection walks all that the libraries hold, and each weight set starts several."""
    gc.freeze()
    gc.set_threshold(200_000)


@pytest.fixture(autouse=True)
def seeded():
    """A test's random tensors must not depend on the run, or on the tests before it."""
    torch.manual_seed(0)


@pytest.fixture(autouse=True)
def same_threads():
    """A test's --threads must not slow down the rest."""
    yield
    torch.set_num_threads(THREADS)


@pytest.fixture
def numpy_threads():
    """Gives NumPy two threads, and is a function that tells how many it has."""
    pools = ThreadpoolController().select(prefix="libscipy_openblas")
    if not pools.info():
        pytest.skip("this NumPy brings no OpenBLAS of its own")
    with pools.limit(limits=2):
        yield lambda: max(pool["num_threads"] for pool in pools.info())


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


@pytest.fixture(scope="session")
def labelled(tmp_path_factory):
    """A list of five small simulated scans with their labels."""
    samples = [small_scan(np.random.default_rng(20 + index), shape=(56, 52, 48)) for index in range(5)]
    return labelled_list(tmp_path_factory.mktemp("labelled"), samples)


@pytest.fixture(scope="session")
def one_fold(tmp_path_factory):
    """The starter's first fold, not mirrored, which is an eighth of the work."""
    starter, path = load_weights("starter"), tmp_path_factory.mktemp("start") / "model.pt"
    save_weights(
        starter.described(name="site", mirrored=False, segmenter=replace(starter.about.segmenter, folds=1)), path
    )
    return path


@pytest.fixture(scope="session")
def one_view(one_fold, tmp_path_factory):
    """That fold's axial segmenter and one companion: the least that has every stage to train."""
    fold, path = load_weights(one_fold), tmp_path_factory.mktemp("start") / "model.pt"
    fewer = {
        stage: replace(getattr(fold.about, stage), folds=1, views=("axial",)) for stage in ("segmenter", "companion")
    }
    save_weights(fold.described(**fewer), path)
    return path
