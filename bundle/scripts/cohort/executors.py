"""Where cases run: in this process, in worker processes, or on a Dask cluster. Each worker loads the weights once."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import runpy
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache, partial
from pathlib import Path

import torch

from ..errors import UsageError
from ..networks.devices import Networks, require_device
from ..study.cases.case import Case
from ..study.records import Record
from ..system.extras import require
from ..system.hardware import positive_count, use_threads
from ..workflow.startup import import_monai_lean, monai_is_lean
from .ahead import in_turn
from .runner import CaseRunner

Records = Generator[Record, None, None]
Executor = Callable[[CaseRunner, Sequence[Case]], Records]

WORKER_DIED = "the worker died while on this scan, perhaps for lack of memory"
TRIES = 2
BOOTSTRAP = Path(__file__).resolve().parents[1] / "bootstrap.py"


def executor(
    device: torch.device,
    workers: int = 1,
    scheduler: str | None = None,
    threads: int | None = None,
    weights: Networks | None = None,
) -> Executor:
    """`threads` is per worker. By default local workers share this process's threads."""
    workers = positive_count("--workers", workers)
    if scheduler:
        if workers > 1:
            raise UsageError("give --workers or --scheduler, not both: a cluster brings its own workers")
        return partial(_on_dask, address=str(scheduler), threads=threads)
    require_device(device, weights)
    if workers == 1:
        return in_turn
    return partial(_in_processes, workers=workers, threads=threads or max(torch.get_num_threads() // workers, 1))


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> CaseRunner:
    return pickle.loads(packed)  # made by this run's own parent process


def _run(packed: bytes, threads: int | None, case: Case) -> Record:
    use_threads(threads)
    return _unpacked(packed)(case)


def _die_with_parent() -> None:
    """A worker must not go on writing after its run was killed."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _start_worker() -> ProcessPoolExecutor:
    """A pool of one, so that a worker's death costs only its own case."""
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), runpy.run_path, (str(BOOTSTRAP),))
    if monai_is_lean():
        pool.submit(import_monai_lean)
    pool.submit(_die_with_parent)
    return pool


def _in_processes(runner: CaseRunner, cases: Sequence[Case], workers: int, threads: int) -> Records:
    run = partial(_run, pickle.dumps(runner), threads)
    waiting, tries = deque(cases), Counter[str]()
    idle = [_start_worker() for _ in cases[:workers]]
    busy: dict[Future[Record], tuple[ProcessPoolExecutor, Case]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                pool, case = idle.pop(), waiting.popleft()
                try:
                    busy[pool.submit(run, case)] = (pool, case)
                except BrokenProcessPool:
                    idle.append(_start_worker())
                    waiting.appendleft(case)
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                pool, case = busy.pop(future)
                idle.append(pool)
                try:
                    yield future.result()
                except BrokenProcessPool:
                    tries[case.name] += 1
                    if tries[case.name] < TRIES:
                        waiting.appendleft(case)
                    else:
                        yield runner.fail(case, WORKER_DIED)
    finally:
        for pool in [*idle, *(pool for pool, _ in busy.values())]:
            pool.shutdown(wait=not busy, cancel_futures=True)


def _on_dask(runner: CaseRunner, cases: Sequence[Case], address: str, threads: int | None) -> Records:
    """Dask runs a lost worker's cases elsewhere. Workers need olfbulb, and the scans and outputs at the same paths."""
    dask = require("distributed", "dask", "--scheduler")
    try:
        client = dask.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"--scheduler {address}: cannot connect: {error}") from error
    with client:
        # A task, not scattered data, so that it survives the worker that held it.
        packed = client.submit(bytes, pickle.dumps(runner))
        futures = {client.submit(_run, packed, threads, case, pure=False): case for case in cases}
        for future in dask.as_completed(list(futures), loop=client.loop):
            case = futures.pop(future)
            try:
                yield future.result()
            except dask.KilledWorker:
                yield runner.fail(case, WORKER_DIED)
            future.release()
