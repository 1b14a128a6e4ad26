"""Choose the device and the number of threads."""

import logging
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

from .errors import UsageError

T = TypeVar("T")
R = TypeVar("R")

logger = logging.getLogger(__name__)


def pick_device(name: str | torch.device = "auto") -> torch.device:
    """`auto` is CUDA, else MPS, if it can run the networks, and else the CPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
        if name != "cpu" and (fault := probe(torch.device(name))):
            logger.warning("%s cannot run the networks, so the CPU is used: %s", name, fault)
            name = "cpu"
    try:
        return torch.device(name)
    except (RuntimeError, TypeError) as error:
        raise UsageError(f"--device must be auto, cpu, cuda, cuda:N or mps, got {name!r}") from error


def require_device(device: torch.device) -> None:
    if device.type != "cpu" and (fault := probe(device)):
        raise UsageError(f"--device {device} is not available on this machine: {fault}")


def probe(device: torch.device) -> str | None:
    """Why the device cannot run the networks, or None. It runs a tiny one, since a device may lack single kernels."""
    from .networks.fastsurfer import AttFastSurferCNN
    from .networks.predictor import Predictor

    with torch.random.fork_rng(devices=[]):
        network, slices, volume = AttFastSurferCNN(channels=8), torch.rand(2, 3, 32, 32), torch.rand(1, 1, 4, 4, 4)
    try:
        found = Predictor(network, 8, device).probabilities(slices)
        torch.nn.functional.conv3d(volume.to(device), volume.to(device)).cpu()
    except Exception as error:  # drivers and back ends raise nearly any type
        return str(error).strip().partition("\n")[0] or type(error).__name__
    # The mean, because a near tie in a pooling layer may move single pixels.
    difference = (found - Predictor(network, 8, torch.device("cpu")).probabilities(slices)).abs().mean()
    return None if difference < 1e-3 else "its results differ from the CPU's"


def usable_cpus(cgroup_root: Path = Path("/sys/fs/cgroup")) -> int:
    """The CPUs that this process may use, after its affinity and any container or job quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    folders = {cgroup_root, cgroup_root / "cpu"}
    for line in _words(Path("/proc/self/cgroup")):
        own = Path(line.rpartition(":")[2].lstrip("/"))
        folders |= {root / part for root in (cgroup_root, cgroup_root / "cpu") for part in (own, *own.parents)}
    for folder in folders:
        limit = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        if len(limit) == 2 and limit[0].isdigit():
            count = min(count, math.ceil(int(limit[0]) / int(limit[1])))
    return max(count, 1)


def use_threads(threads: int | None = None) -> int:
    """Set PyTorch's threads. The default is its own choice (cores, or OMP_NUM_THREADS), within the quota."""
    count = min(torch.get_num_threads(), usable_cpus()) if threads is None else positive_count("--threads", threads)
    torch.set_num_threads(count)
    return count


def one_numpy_thread() -> AbstractContextManager[object]:
    """NumPy's products are small here, and after each its other threads would spin on the networks' cores."""
    return _numpy_pools().limit(limits=1)


@cache
def _numpy_pools() -> ThreadpoolController:
    """Only those that NumPy's and SciPy's wheels bring along. PyTorch may share any other."""
    return ThreadpoolController().select(prefix="libscipy_openblas")


def side_by_side(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Give each thread whole items. Small layers scale badly when the threads share each of them."""
    threads = torch.get_num_threads()
    whole = len(items) - len(items) % threads if threads > 1 else 0
    results = list(_pool(threads, os.getpid()).map(function, items[:whole])) if whole else []
    if whole:
        torch.set_num_threads(threads)  # the workers' setting is also the default of every later thread
    return [*results, *map(function, items[whole:])]


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    def single_threaded() -> None:
        torch.get_num_threads()  # a thread's first call would undo the next line
        torch.set_num_threads(1)

    return ThreadPoolExecutor(threads, initializer=single_threaded)


def positive_count(option: str, value: object) -> int:
    if not str(value).isdecimal() or int(str(value)) < 1:
        raise UsageError(f"{option} must be a whole number of at least 1, got {value!r}")
    return int(str(value))


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
