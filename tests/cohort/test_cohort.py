import errno
import json
import shutil
import threading
import weakref

import nibabel as nib
import numpy as np
import pytest
from filelock import FileLock
from helpers import save, small_scan, table, voxel_mm3
from olfbulb.cli import main
from olfbulb.cohort import ahead
from olfbulb.cohort.runner import CaseRunner
from olfbulb.pipeline import Pipeline
from olfbulb.reading import read_scan
from olfbulb.segmentation import EnsembleInferer
from olfbulb.study.tables.volumes import COLUMNS
from olfbulb.weights import save_weights

pytestmark = pytest.mark.usefixtures("remembered")

FILES = {"labels.nii.gz", "roi.nii.gz", "roi_labels.nii.gz", "roi_probability.nii.gz", "qc.png", "result.json"}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs `olfbulb segment` in `tmp_path`. `run.count` is the number of scans that reached the networks."""
    monkeypatch.chdir(tmp_path)
    original = Pipeline.__call__

    def counted(self, data):
        segment.count += 1
        return original(self, data)

    def segment(*words):
        segment.count = 0
        return main(["segment", "--out", "out", "--fold", "1", *words])

    monkeypatch.setattr(Pipeline, "__call__", counted)
    return segment


def test_outputs_and_bad_scans_that_fail_alone(run, sample, tmp_path, caplog):
    good = save(sample, tmp_path / "in/good.nii.gz")
    (tmp_path / "in/cut.nii.gz").write_bytes(good.read_bytes()[:5000])
    nib.save(nib.Nifti1Image(np.zeros((40, 40, 40), np.uint8), np.eye(4)), tmp_path / "in/blank.nii")
    assert run("in", "--save-members", "--published-table") == 1

    rows = {row["case"]: row for row in table(tmp_path / "out")}
    assert tuple(rows["good"]) == COLUMNS
    assert (rows["good"]["status"], rows["good"]["weights"]) == ("ok", "starter")
    for name, cause in (("cut", "cut.nii.gz: it is truncated"), ("blank", "blank.nii: the image is blank")):
        assert (rows[name]["status"], rows[name]["total_mm3"]) == ("failed", "")
        assert cause in rows[name]["message"] and cause in caplog.text
    assert caplog.text.count("not validated against raters") == 1

    published = {row["sub_id"]: row for row in table(tmp_path / "out", "obstats_table.csv")}
    assert (len(published["good"]), published["cut"]["Total_OB_Volume_mm3"]) == (32, "")
    assert float(published["good"]["Left_OB_Volume_mm3"]) == pytest.approx(float(rows["good"]["left_mm3"]), abs=1e-3)

    case = tmp_path / "out/good"
    assert {path.name for path in case.iterdir()} >= FILES
    labels, result = nib.load(case / "labels.nii.gz"), json.loads((case / "result.json").read_text())
    assert (labels.shape, labels.get_data_dtype()) == (sample.labels.shape, np.uint8)
    np.testing.assert_array_equal(labels.affine, nib.load(good).affine)
    crop = nib.load(case / "roi_labels.nii.gz")
    assert (crop.get_fdata() > 0).sum() * voxel_mm3(crop) == pytest.approx(float(rows["good"]["total_mm3"]), abs=0.01)
    assert (result["format_version"], len(result["input"]["sha256"]), len(result["weights"]["sha256"])) == (1, 64, 64)
    members, fused = (nib.load(case / f"roi_{name}.nii.gz").get_fdata() for name in ("members", "probability"))
    np.testing.assert_allclose(members.mean(-1), fused, atol=1e-6)


@pytest.mark.parametrize(("weights", "rounding_mm3"), [("starter-0.2", 0.005), ("starter", 0.512 / 2 + 0.005)])
def test_the_mask_holds_each_sides_volume_to_the_nearest_voxel(weights, rounding_mm3, run, sample, tmp_path):
    save(sample, tmp_path / "a.nii")
    assert run("a.nii", "--weights", weights) == 0
    (row,), labels = table(tmp_path / "out"), nib.load(tmp_path / "out/a/labels.nii.gz").get_fdata()
    for value, side in enumerate(("left_mm3", "right_mm3"), 1):
        assert (labels == value).sum() * 0.512 == pytest.approx(float(row[side]), abs=rounding_mm3)


def test_only_unchanged_work_counts_as_finished(run, sample, tmp_path):
    save(sample, tmp_path / "a.nii")
    assert (run("a.nii"), run.count) == (0, 1)
    first = table(tmp_path / "out")
    assert (run("a.nii", "--threads", "2"), run.count) == (0, 0)
    assert table(tmp_path / "out") == first

    (tmp_path / "out/a/notes.txt").write_text("mine")
    (tmp_path / "out/a/labels.nii.gz").unlink()
    assert (run("a.nii"), run.count) == (0, 1)
    assert (run("a.nii", "--overwrite"), run.count) == (0, 1)
    assert (run("a.nii", "--centre", "-1,0,0"), run.count) == (0, 1)
    save(small_scan(np.random.default_rng(8)), tmp_path / "a.nii")
    assert (run("a.nii", "--centre", "-1,0,0"), run.count) == (0, 1)
    assert (tmp_path / "out/a/notes.txt").read_text() == "mine"


def test_later_runs_add_to_the_table_but_never_mix_weights(run, sample, segmenter, tmp_path, caplog):
    for folder, scan in (("x", sample), ("y", small_scan(np.random.default_rng(8)))):
        run(str(save(scan, tmp_path / folder / "T2.nii")))
    assert [row["case"] for row in table(tmp_path / "out")] == ["T2", "y_T2"]
    shutil.move(tmp_path / "x", tmp_path / "moved")
    assert (run("moved", "y"), run.count) == (0, 0)

    save_weights(segmenter.pipeline.network.described(name="site"), tmp_path / "site.pt")
    assert (run("y", "--weights", "site.pt"), run.count) == (0, 1)
    assert [(row["case"], row["weights"]) for row in table(tmp_path / "out")] == [("y_T2", "site")]
    assert "other weights" in caplog.text
    assert main(["report", "out"]) == 2


def test_a_full_disk_loses_nothing_and_the_run_resumes(run, sample, tmp_path, monkeypatch):
    save(sample, tmp_path / "in/a.nii")
    run("in")
    before = {path: path.read_bytes() for path in (tmp_path / "out/a").iterdir()}
    save(sample, tmp_path / "in/b.nii")

    def full(image, path):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("olfbulb.writing.images.save_compressed", full)
        assert run("in", "--overwrite") == 1
    assert all("No space left" in row["message"] for row in table(tmp_path / "out"))
    assert {path: path.read_bytes() for path in (tmp_path / "out/a").iterdir()} == before
    assert not (tmp_path / "out/b").exists()
    assert (run("in"), run.count) == (0, 1)


def test_two_runs_do_not_share_a_folder(run, sample, tmp_path):
    save(sample, tmp_path / "a.nii")
    with FileLock(tmp_path / "out/.lock"):
        assert (run("a.nii"), run.count) == (2, 0)


def test_names_stay_text(run, tmp_path):
    names = ["=1+1.nii", "$exit().nii", "@input.nii", "1e3"]
    for name in names:
        (tmp_path / name).write_text("not a scan")
    assert run(*names) == 1
    assert [row["case"] for row in table(tmp_path / "out")] == ["$exit()", "1e3", "'=1+1", "'@input"]


def test_a_bids_data_set_gives_a_derivative(run, sample, tmp_path):
    save(sample, tmp_path / "raw/sub-01/ses-a/anat/sub-01_ses-a_run-2_T2w.nii.gz")
    (tmp_path / "raw/dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.10.0"}')
    assert run("raw") == 0
    folder, name = tmp_path / "out/bids", "sub-01/ses-a/anat/sub-01_ses-a_run-2_desc-olfbulb_dseg"
    assert json.loads((folder / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    assert (folder / f"{name}.nii.gz").read_bytes() == (
        tmp_path / "out/sub-01_ses-a_run-2_T2w/labels.nii.gz"
    ).read_bytes()
    assert json.loads((folder / f"{name}.json").read_text())["Sources"] == [
        "bids:raw:sub-01/ses-a/anat/sub-01_ses-a_run-2_T2w.nii.gz"
    ]


def test_a_case_is_written_while_the_next_one_runs(run, sample, tmp_path, monkeypatch):
    for name in "abc":
        save(sample, tmp_path / f"in/{name}.nii")
    write, measure, third_runs, overlapped = CaseRunner._save, CaseRunner.measure, threading.Event(), []

    def measured(self, case):
        if case.name == "c":
            third_runs.set()
        return measure(self, case)

    def written(self, case, record, data):
        if case.name == "b":
            overlapped.append(third_runs.wait(20))
        return write(self, case, record, data)

    monkeypatch.setattr(CaseRunner, "measure", measured)
    monkeypatch.setattr(CaseRunner, "_save", written)
    assert run("in") == 0 and overlapped == [True]
    assert len({row["total_mm3"] for row in table(tmp_path / "out")}) == 1


def test_a_scan_that_was_read_ahead_is_freed_before_the_networks_run(run, sample, tmp_path, monkeypatch):
    read, held, segment = [], [], EnsembleInferer.segment

    def watched(*arguments):
        scan = read_scan(*arguments)
        read.append(weakref.ref(scan.array))
        return scan

    def counted(*arguments):
        held.append([array() is not None for array in read])
        return segment(*arguments)

    monkeypatch.setattr(ahead, "read_scan", watched)
    monkeypatch.setattr(EnsembleInferer, "segment", counted)
    for name in "ab":
        save(sample, tmp_path / f"in/{name}.nii.gz")
    assert run("in") == 0
    assert held[-1] == [False]
