"""`olfbulb check` notices what it is for, and names nobody."""

import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from helpers import image_of, save
from olfbulb.cli import main
from olfbulb.installation import report, trials
from olfbulb.installation.trials import Trials, labels_of


@pytest.fixture
def private(tmp_path, monkeypatch):
    monkeypatch.setenv("OLFBULB_CACHE", str(folder := tmp_path / "Doe_Jane"))
    folder.mkdir()
    return folder


def statuses(capsys, caplog):
    out, err = capsys.readouterr()
    assert "Doe" not in out + err + caplog.text and "/" not in out + err
    return [line.split()[0] for line in out.splitlines()[2:]]


def test_a_sound_installation_passes(private, one_fold, sample, capsys, caplog):
    shutil.copy(one_fold, private / "published.pt")
    save(sample, private / "Doe.nii")
    assert main(["check", str(private / "Doe.nii"), "--device", "cpu"]) == 0
    assert statuses(capsys, caplog) == ["ok", "ok", "ok", "skipped", "skipped", "ok", "ok"]
    assert {path.name for path in private.iterdir()} == {"published.pt", "Doe.nii"}


def test_a_bad_device_damaged_weights_and_a_bad_scan_fail_without_a_name(private, monkeypatch, capsys, caplog):
    monkeypatch.setattr(Trials, "true_mask", lambda self: trials.Finding("skipped", ""))
    for name in ("published.pt", "Doe.nii"):
        (private / name).write_text("Doe")
    assert main(["check", str(private / "Doe.nii"), "--device", "meta"]) == 1
    assert statuses(capsys, caplog) == ["FAILED", "FAILED", "skipped", *["FAILED"] * 4]


def test_a_gpu_that_does_not_work_is_not_hidden_by_the_cpu(private, monkeypatch, capsys):
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr(report, "probe", lambda device, weights: f"no {device} kernel in /home/Doe/lib.so")
    monkeypatch.setattr(report, "Trials", lambda *_: ())
    assert main(["check"]) == 1
    assert "no cuda kernel in ...\n" in capsys.readouterr().out


def test_a_missing_scan_is_a_wrong_call(capsys):
    assert main(["check", "gone.nii"]) == 2
    assert "gone.nii: no such file" in capsys.readouterr().err


@pytest.fixture(scope="module")
def result(segmenter, sample):
    return segmenter(image_of(sample))


def speck(labels):
    labels[0, 0, 0] = 1
    return labels


def swapped(labels):
    return np.array([0, 2, 1], labels.dtype)[labels]


@pytest.mark.parametrize(
    ("run", "change", "failing"),
    [
        (("published", "cuda", True), speck, {"Published weights, pruned against exhaustive"}),
        (("starter", "cpu", False), swapped, {"Starter weights, the device against the CPU"}),
        (("published", "cpu", False), speck, set()),
        (("published", "cpu", False), np.zeros_like, {"Published weights, the device against the CPU"}),
        (
            ("starter", "cuda", False),
            swapped,
            {"Starter weights, the device against the CPU", "Published weights against the starter"},
        ),
    ],
)
def test_each_comparison_notices_its_own_fault(run, change, failing, result, monkeypatch):
    wrong = replace(result, labels=nib.Nifti1Image(change(labels_of(result).copy()), result.labels.affine))

    def segmenter(weights, device, exhaustive):
        return lambda scan: wrong if (weights, device, exhaustive) == run else result

    monkeypatch.setattr(trials, "Segmenter", segmenter)
    _, *comparisons = Trials("cuda", True, "scan")
    assert {title for title, trial in comparisons if trial().status != "ok"} == failing


def test_a_run_that_failed_is_not_made_again(monkeypatch):
    runs = []
    monkeypatch.setattr(trials, "Segmenter", lambda weights, **_: runs.append(weights) or 1 / 0)
    own = Trials("cpu", True, "scan")
    for trial in (own.agreement, own.pruning):
        with pytest.raises(ZeroDivisionError):
            trial()
    assert runs == ["published"]


def test_two_empty_masks_prove_nothing(result, monkeypatch):
    empty = replace(result, labels=nib.Nifti1Image(labels_of(result) * 0, result.labels.affine))
    monkeypatch.setattr(trials, "Segmenter", lambda *_, **__: lambda scan: empty)
    _, *comparisons = Trials("cuda", True, "scan")
    assert {trial().status for _, trial in comparisons} == {"skipped"}
