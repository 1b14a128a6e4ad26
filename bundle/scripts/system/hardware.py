"""The cores that a process may use, and the threads that run on them."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

from .. import moved
from ..errors import UsageError

T = TypeVar("T")
R = TypeVar("R")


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


def on_intel() -> bool:
    """False where PyTorch is too old to name the processor."""
    return hasattr(torch.cpu, "get_capabilities") and "Intel" in str(torch.cpu.get_capabilities().get("cpu_name"))


def use_threads(threads: int | None = None) -> int:
    """Set PyTorch's threads. The default is its own choice (cores, or OMP_NUM_THREADS), within the quota."""
    count = min(torch.get_num_threads(), usable_cpus()) if threads is None else positive_count("--threads", threads)
    torch.set_num_threads(count)
    return count


@contextmanager
def one_numpy_thread() -> Iterator[None]:
    """NumPy's products are small here, and after each its other threads would spin on the networks' cores."""
    with _numpy_pools().limit(limits=1):
        yield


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


moved.keep_attributes(__name__)
