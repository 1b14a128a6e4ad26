"""Machines unlike this one: no locks, no passwd entry, no CUDA runtime, a GPU that does not work."""

import errno
import fcntl
import logging
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import torch
from olfbulb import UsageError
from olfbulb.networks import ARCHITECTURES, devices
from olfbulb.networks.predictor import full_precision
from olfbulb.study.layout import writing_to
from olfbulb.system.console import AboveBars
from olfbulb.system.extras import require
from olfbulb.system.locks import locked
from olfbulb.weights import Description, Stage, WeightSet, load_weights
from tqdm import tqdm


def refuse_locks(monkeypatch, code):
    def flock(file, operation):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS])
def test_a_run_goes_on_without_locks_and_leaves_other_runs_files(code, shared, tmp_path, monkeypatch, caplog):
    refuse_locks(monkeypatch, code)
    (tmp_path / ".partial/other").mkdir(parents=True)
    with writing_to(tmp_path, shared), locked(tmp_path / ".lock") as held:
        assert not held
    assert caplog.text.count("has no locks") == 1 and (tmp_path / ".partial/other").is_dir()


def test_other_faults_of_a_lock_are_not_hidden(tmp_path, monkeypatch):
    refuse_locks(monkeypatch, errno.EIO)
    with pytest.raises(OSError, match="Input/output"), locked(tmp_path / ".lock"):
        pass


@pytest.mark.parametrize(("first", "second"), [(False, False), (False, True), (True, False)])
def test_only_shared_holders_admit_each_other(first, second, tmp_path):
    path = tmp_path / ".lock"
    with locked(path, shared=first), pytest.raises(UsageError, match="busy"), locked(path, "busy", second):
        pass
    with locked(path, "busy", shared=True), locked(path, "busy", shared=True) as held:
        assert held


@pytest.mark.skipif(torch.cuda.is_available() or torch.backends.mps.is_available(), reason="this machine has a GPU")
@pytest.mark.parametrize(("backend", "name"), [(torch.cuda, "cuda"), (torch.backends.mps, "mps")])
def test_auto_leaves_a_gpu_that_is_reported_but_unusable(backend, name, monkeypatch, caplog):
    monkeypatch.setattr(backend, "is_available", lambda: True)
    assert devices.pick_device() == torch.device("cpu")
    assert f"{name} cannot run the networks, so the CPU is used" in caplog.text
    with pytest.raises(UsageError, match=f"--device {name} is not available"):
        devices.require_device(devices.pick_device(name))


def test_the_probe_finds_one_missing_kernel_and_draws_no_random_number(monkeypatch):
    def missing(*arguments, **options):
        raise NotImplementedError("aten::max_unpool2d is not implemented\nand much advice")

    state = torch.get_rng_state()
    assert devices.probe(torch.device("cpu")) is None
    assert torch.equal(torch.get_rng_state(), state)
    monkeypatch.setattr(torch.nn.functional, "max_unpool2d", missing)
    assert devices.probe(torch.device("cpu")) == "aten::max_unpool2d is not implemented"


def test_the_probe_runs_the_chosen_sets_own_networks(monkeypatch):
    def missing(*arguments, **options):
        raise NotImplementedError("ConvTranspose3d is not supported")

    monkeypatch.setattr(torch.nn.functional, "conv_transpose3d", missing)
    assert devices.probe(torch.device("cpu"), load_weights("starter-0.2")) == "ConvTranspose3d is not supported"
    assert devices.probe(torch.device("cpu"), load_weights("starter-0.1")) is None


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_architecture_can_be_probed(architecture):
    stage = Stage(architecture, 4, 3, 1.0, None, views=("axial",))
    weights = WeightSet(Description("toy", None, stage, structure="toy", centred=True))
    assert devices.probe(torch.device("cpu"), weights) is None


@pytest.mark.parametrize(
    "setting", ["pass", "cudnn.conv.fp32_precision = 'ieee'", "fp32_precision = 'tf32'", "cudnn.allow_tf32 = True"]
)
def test_tf32_is_off_for_the_networks_and_the_callers_setting_stays(setting):
    if not hasattr(torch.backends.cudnn, "conv"):
        pytest.skip("needs PyTorch 2.9")
    owners = torch.backends, torch.backends.cudnn.conv, torch.backends.cudnn.rnn, torch.backends.cuda.matmul
    first = [owner.fp32_precision for owner in owners]
    try:
        exec(setting if setting == "pass" else f"torch.backends.{setting}")
        before = [owner.fp32_precision for owner in owners]
        with full_precision():
            assert [owner.fp32_precision for owner in owners[1::2]] == ["ieee", "ieee"]
        assert [owner.fp32_precision for owner in owners] == before
    finally:
        for owner, value in zip(owners, first, strict=True):
            owner.fp32_precision = value


@pytest.mark.skipif(not find_spec("holoscan"), reason="needs the deploy extra")
def test_what_monai_needs_is_there_before_any_of_our_code_runs():
    """With no passwd entry and the system's CUDA runtime hidden. Looking MONAI up stands in for its slow import."""
    loader = next(word for word in Path("/proc/self/maps").read_text().split() if "/ld-linux" in word)
    script = """if True:
        import getpass, importlib.util, os, pathlib, sys
        os.getuid = lambda: 54321
        importlib.util.find_spec("monai")
        assert getpass.getuser() == "uid54321" and "olfbulb" not in sys.modules
        import holoscan
        print(pathlib.Path.home(), *{word for word in open("/proc/self/maps").read().split() if "libcudart" in word})
    """
    words = [loader, "--inhibit-cache", sys.executable, "-c", script]
    done = subprocess.run(words, env={"OMP_NUM_THREADS": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    home, runtime = done.stdout.split()
    assert home == "/" and runtime.endswith("nvidia/cu13/lib/libcudart.so.13")


def test_an_extra_that_does_not_load_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text("raise ImportError('libcudart.so.13: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(UsageError, match="installed but does not load: libcudart.*nvidia-cuda-runtime"):
        require("broken", "deploy", "this")


def test_a_warning_beside_a_progress_bar_gets_its_own_line(capsys):
    with tqdm(total=2, file=sys.stderr):
        AboveBars().handle(logging.makeLogRecord({"msg": "WARNING: look"}))
    assert "WARNING: look" in capsys.readouterr().err.splitlines()
