import inspect
import json
import os
import shutil
import subprocess
import sys

import pytest
from helpers import BUNDLE, python, save, table, without_extras
from olfbulb.cli import main
from olfbulb.commands import COMMANDS
from olfbulb.system.hardware import usable_cpus
from olfbulb.weights.store import SHIPPED


def test_a_copied_bundle_runs_its_own_code_from_anywhere(sample, tmp_path):
    copy = shutil.copytree(BUNDLE, tmp_path / "some where/copy")
    source = copy / "scripts/version.py"
    source.write_text(source.read_text() + '__version__ = "the copy"\n')
    save(sample, tmp_path / "work/in/tête.nii.gz")
    (tmp_path / "work/scripts").mkdir()
    (tmp_path / "work/scripts/__init__.py").write_text("raise SystemExit('shadowed')")

    words = ["--config_file", copy / "configs/inference.json", "--dataset_dir", "in", "--output_dir", "2024"]
    words += ["--native", "false"]
    done = python("-m", "monai.bundle", "run", "inference", *words, cwd=tmp_path / "work", env=without_extras())
    assert done.returncode == 0, done.stderr
    assert (done.stdout + done.stderr).count("not validated against raters") == 1
    result = json.loads((tmp_path / "work/2024/tête/result.json").read_text())
    assert (result["versions"]["olfbulb"], result["settings"]["native"]) == ("the copy", False)
    assert float(table(tmp_path / "work/2024")[0]["total_mm3"]) == pytest.approx(
        (sample.labels > 0).sum() * 0.512, rel=0.2
    )


# MONAI takes seconds to import, so one process does that and forks for each call. olfbulb is not yet loaded then.
FORKING = """import os, runpy, sys, monai.bundle
for index, words in enumerate(sys.argv[2:]):
    if not os.fork():
        os.dup2(os.open(f"{index}.err", os.O_WRONLY | os.O_CREAT), 2)
        sys.argv[1:] = ["run", "inference", "--config_file", sys.argv[1], *words.split()]
        runpy.run_module("monai.bundle", run_name="__main__", alter_sys=True)
        sys.exit()
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""
FAILURES = [
    ("--input gone.nii.gz", 2, "gone.nii.gz: no such file"),
    ("--input bad.nii", 1, "bad.nii: it is not a NIfTI file"),
    ("--input bad.nii --ouput_dir x", 2, "did you mean output_dir"),
]


def test_the_bundle_command_fails_with_a_message(tmp_path):
    (tmp_path / "bad.nii").write_text("text")
    calls, statuses, causes = zip(*FAILURES, strict=True)
    done = python("-c", FORKING, BUNDLE / "configs/inference.json", *calls, cwd=tmp_path, env=without_extras())
    assert tuple(int(line) for line in done.stdout.splitlines() if line.isdigit()) == statuses, done.stderr
    for index, cause in enumerate(causes):
        errors = (tmp_path / f"{index}.err").read_text()
        assert cause in errors and "Traceback" not in errors


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("segment empty --out o", "empty: holds no scans"),
        ("segment a.nii gone.nii --out o", "gone.nii: no such file"),
        ("segment --out o", "no input"),
        ("segment a.nii", "--out"),
        ("segment a.nii --out", "--out needs a value"),
        ("segment a.nii --out a.nii", "is a file"),
        ("segment a.nii --out o --exhastive", "did you mean --exhaustive"),
        ("segment a.nii --out o --centre 1,2", "X,Y,Z"),
        ("segment a.nii --out o --centre 1,2,nan", "X,Y,Z"),
        ("segment a.nii --out o --weights published", "weights fetch"),
        ("segment a.nii --out o --weights a.nii", "not a weight set"),
        ("segment a.nii --out o --workers 0", "--workers"),
        ("segment a.nii --out o --threads two", "--threads"),
        ("segment a.nii --out o --device tpu9", "--device"),
        ("segment a.nii --out o --fold 5", "--fold"),
        ("segment --native a.nii --out o --form both", "--form"),
        ("segmnet a.nii", "unknown command"),
        ("bids empty o", "missing LEVEL"),
        ("bids empty o session", "participant or group"),
        ("bids empty o participant", "not a BIDS data set"),
        ("report empty", "no case folders"),
        ("simulate --out o --kind knee", "--kind"),
        ("train empty --out o", "dataset.json"),
        ("evaluate empty --out o", "no label files"),
    ],
)
def test_a_wrong_call_exits_2_before_it_writes(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    (tmp_path / "a.nii").write_text("text")
    assert main(words.split()) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "o").exists()


def test_help_does_not_import_torch():
    done = python("-X", "importtime", "-m", "olfbulb", "segment", "--help")
    assert done.returncode == 0
    assert "RAS mm" in done.stdout + done.stderr
    assert "torch" not in done.stderr


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_help_is_quiet_when_its_reader_has_left(unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    words, env = [sys.executable, "-m", "olfbulb", "evaluate", "--help"], without_extras(PYTHONUNBUFFERED=unbuffered)
    done = subprocess.run(words, stdout=writer, stderr=subprocess.PIPE, env=env)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(
    "files", [{"cpu.max": "50000 100000"}, {"cpu.cfs_quota_us": "100000", "cpu.cfs_period_us": "100000"}]
)
def test_a_cpu_quota_limits_the_threads(files, tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(64), raising=False)
    assert usable_cpus(tmp_path) == 64
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    assert usable_cpus(tmp_path) == 1


def test_options_come_from_a_commands_signature(monkeypatch, capsys):
    def command(**options):
        """Does nothing."""
        print(options)

    def declared(*, count: int | None = None, names: list[str] | None = None): ...

    command.__signature__ = inspect.signature(declared)
    monkeypatch.setitem(COMMANDS, "new", command)
    assert main(["new", "--names", "01", "1e3", "--count", "2", "--names", "007"]) == 0
    assert capsys.readouterr().out == "{'names': ['01', '1e3', '007'], 'count': 2}\n"
    assert main(["new", "--other", "1"]) == 2


def test_weights_list_shows_every_shipped_set(capsys):
    assert main(["weights", "list"]) == 0
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines()}
    assert list(lines) == ["published", *SHIPPED]
    assert [name for name, line in lines.items() if "(auto)" in line] == ["starter"]
