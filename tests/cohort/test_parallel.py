"""Real processes, really killed. Every way of running must give the serial run's table."""

import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from helpers import save, small_scan, without_extras
from olfbulb.cli import main

CASES = 5


@pytest.fixture(scope="module")
def cohort(one_fold, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for seed in range(CASES):
        save(small_scan(np.random.default_rng(seed)), folder / f"in/{seed}.nii")
    words = ["segment", str(folder / "in"), "--weights", str(one_fold), "--threads", "1"]
    assert main([*words, "--out", str(folder / "serial")]) == 0
    return words, (folder / "serial/volumes.csv").read_text()


def start(words, out, *more):
    """Start a run, and return once its first case is done."""
    command = [sys.executable, "-m", "olfbulb", *words, "--out", str(out), *more]
    process = psutil.Popen(command, stderr=subprocess.PIPE, env=without_extras())
    deadline = time.monotonic() + 180
    while not list(out.glob("*/result.json")):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return process


def finish(process):
    _, errors = process.communicate(timeout=180)
    assert process.returncode == 0, errors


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
    finish(process)
    assert (tmp_path / "volumes.csv").read_text() == serial


def test_dask_survives_the_death_of_a_worker(cohort, tmp_path):
    from distributed import LocalCluster

    words, serial = cohort
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    quick_start = "from olfbulb.workflow.startup import import_monai_lean; import_monai_lean()"
    with LocalCluster(n_workers=2, preload=[quick_start], **options) as cluster:
        process = start(words, tmp_path, "--scheduler", cluster.scheduler_address)
        assert len(list(tmp_path.glob("*/result.json"))) < CASES
        psutil.Process(cluster.workers[0].pid).kill()
        finish(process)
    assert (tmp_path / "volumes.csv").read_text() == serial
