"""Real processes, really killed. Every way of running must give the serial run's table."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from helpers import save, small_scan, without_extras
from olfbulb.cli import main

CASES = 5


@pytest.fixture(scope="module")
def cohort(one_view, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for seed in range(CASES):
        save(small_scan(np.random.default_rng(seed)), folder / f"in/{seed}.nii")
    words = ["segment", str(folder / "in"), "--weights", str(one_view), "--threads", "1"]
    assert main([*words, "--out", str(folder / "serial")]) == 0
    return words, (folder / "serial/volumes.csv").read_text()


def start(words, out, *more):
    """Start a run, and return once its first case is done."""
    command = [sys.executable, "-m", "olfbulb", *words, "--out", str(out), *more]
    process = psutil.Popen(command, stderr=subprocess.PIPE, env=without_extras())
    assert first_case(out, lambda: process.poll() is not None), process.stderr.read()
    return process


def first_case(out, ended):
    """Waits for it. False if the run ends without one."""
    deadline = time.monotonic() + 180
    while not (found := any(out.glob("*/result.json"))) and not ended():
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def test_a_killed_run_resumes_and_redoes_nothing(cohort, tmp_path):
    words, serial = cohort
    process = start(words, tmp_path)
    process.kill()
    process.communicate()
    done = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/result.json")}
    assert 0 < len(done) < CASES
    assert main([*words, "--out", str(tmp_path)]) == 0
    assert {path: path.stat().st_mtime_ns for path in done} == done
    assert (tmp_path / "volumes.csv").read_text() == serial
    assert not list(tmp_path.glob(".partial*"))


def test_workers_survive_the_death_of_one(cohort, tmp_path):
    words, serial = cohort
    process = start(words, tmp_path, "--workers", "2")
    next(child for child in process.children() if "spawn_main" in " ".join(child.cmdline())).kill()
    _, errors = process.communicate(timeout=180)
    assert process.returncode == 0, errors
    assert (tmp_path / "volumes.csv").read_text() == serial


@pytest.fixture
def forked_workers(monkeypatch):
    """Dask's workers start as copies of one process, which has done the slow imports."""
    import dask
    from distributed.utils import get_mp_context

    monkeypatch.setenv("PYTHONPATH", without_extras()["PYTHONPATH"])
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        get_mp_context().set_forkserver_preload(["distributed", "olfbulb.cohort"])
        yield


def test_dask_survives_the_death_of_a_worker(cohort, forked_workers, tmp_path):
    from distributed import LocalCluster

    words, serial = cohort
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with ThreadPoolExecutor(1) as beside, LocalCluster(n_workers=2, **options) as cluster:
        run = beside.submit(main, [*words, "--out", str(tmp_path), "--scheduler", cluster.scheduler_address])
        assert first_case(tmp_path, run.done)
        assert len(list(tmp_path.glob("*/result.json"))) < CASES
        psutil.Process(cluster.workers[0].pid).kill()
        assert run.result(180) == 0
    assert (tmp_path / "volumes.csv").read_text() == serial
