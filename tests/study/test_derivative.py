"""The BIDS derivative follows the review, and keeps what users put there."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from olfbulb.cli import main
from olfbulb.ensemble.member import dice
from olfbulb.study.cases.bids import data_set_key
from olfbulb.study.records import read_result, write_result
from olfbulb.system.own_files import JOURNAL
from olfbulb.writing.nifti import nifti
from reviewing import decide, results_copy


def read_from(case, root, label, name="test"):
    """As if the case had been read from this data set."""
    image = root / f"sub-{label}/anat/sub-{label}_T2w.nii"
    image.parent.mkdir(parents=True, exist_ok=True)
    record = read_result(case)
    shutil.copy(record["input"]["path"], image)
    (root / "dataset_description.json").write_text(json.dumps({"Name": name}))
    record["input"] |= {"path": str(image), "bids_root": str(root), "data_set": data_set_key(root)}
    write_result(case, record)


@pytest.fixture
def out(sample, tmp_path_factory, tmp_path, request):
    folder = results_copy(sample, tmp_path_factory, tmp_path, request)
    read_from(folder / "oblique", tmp_path / "study", "a")
    read_from(folder / "thick", tmp_path / "study", "b")
    return folder


def report(out):
    assert main(["report", str(out)]) == 0
    return sorted(path.relative_to(out / "bids").as_posix() for path in (out / "bids").rglob("*.nii*"))


def mask(label, suffix=".nii.gz"):
    return f"sub-{label}/anat/sub-{label}_desc-olfbulb_dseg{suffix}"


def about(out, label):
    return json.loads((out / "bids" / mask(label, ".json")).read_text())


@pytest.mark.parametrize("out", ["starter-0.2"], indirect=True)
def test_corrections_replace_masks_and_rejections_remove_them(out):
    assert report(out) == [mask("a"), mask("b")] and about(out, "a")["Olfbulb"]["decision"] is None
    crop, whole = (nib.load(out / f"oblique/{name}.nii.gz") for name in ("roi_labels", "labels"))
    nib.save(nifti(2 * np.uint8(np.asarray(crop.dataobj) == 2), crop.affine), out / "oblique/corrected_labels.nii.gz")
    decide(out / "oblique", "accept")
    decide(out / "thick", "reject")
    assert report(out) == [mask("a")] and not (out / "bids/sub-b").exists()
    written, sidecar = nib.load(out / "bids" / mask("a")), about(out, "a")
    np.testing.assert_array_equal(written.dataobj, 2 * (np.asarray(whole.dataobj) == 2))
    assert np.count_nonzero(written.dataobj) * 0.512 == pytest.approx(sidecar["Olfbulb"]["right_mm3"], abs=0.01)
    np.testing.assert_allclose(written.affine, whole.affine, atol=1e-5)
    assert sidecar["Manual"] and "left_missing" in sidecar["Olfbulb"]["flags"]
    assert [sidecar["Olfbulb"][key] for key in ("left_mm3", "decision", "source")] == [0, "accept", "corrected"]

    (out / "oblique/corrected_labels.nii.gz").unlink()
    decide(out / "thick", "accept")
    assert report(out) == [mask("a"), mask("b")] and not about(out, "a")["Manual"]
    assert (out / "bids" / mask("a")).read_bytes() == (out / "oblique/labels.nii.gz").read_bytes()
    assert not (out / "kept_files").exists()


def test_a_correction_on_a_finer_grid_keeps_its_place_and_volume(out):
    crop, whole = (nib.load(out / f"oblique/{name}.nii.gz") for name in ("roi_labels", "labels"))
    nib.save(nifti(2 * np.uint8(np.asarray(crop.dataobj) == 2), crop.affine), out / "oblique/corrected_labels.nii.gz")
    report(out)
    written = np.asarray(nib.load(out / "bids" / mask("a")).dataobj)
    assert set(np.unique(written)) == {0, 2} and dice(written == 2, np.asarray(whole.dataobj) == 2) > 0.9
    assert np.count_nonzero(written) == round(about(out, "a")["Olfbulb"]["right_mm3"] / 0.512)


@pytest.mark.parametrize("from_an_earlier_release", [False, True])
def test_what_users_put_there_is_kept(from_an_earlier_release, out):
    report(out)
    if from_an_earlier_release:
        (out / JOURNAL).unlink()
    ends = ("_dseg.seg.nrrd", "Manual_dseg.nii.gz", "_dseg.nii")
    own = [*(f"sub-a/anat/sub-a_desc-olfbulb{end}" for end in ends), "dataset_description.json", mask("b")]
    for name in (*own, mask("a")):
        (out / "bids" / name).write_text("mine")
    decide(out / "thick", "reject")
    report(out)
    assert [(out / "bids" / name).read_text() for name in own] == ["mine"] * 5
    assert [path.read_text() for path in (out / "kept_files/bids").rglob("*.gz")] == ["mine"]


def test_the_unchanged_files_of_an_earlier_release_are_replaced_in_silence(out):
    report(out)
    (out / JOURNAL).unlink()
    decide(out / "thick", "reject")
    assert report(out) == [mask("a")] and not (out / "bids/sub-b").exists() and not (out / "kept_files/bids").exists()


@pytest.mark.parametrize(("label", "name", "apart"), [("b", "test", False), ("b", "other", True), ("a", "test", True)])
def test_the_copies_that_jobs_stage_are_one_data_set(label, name, apart, out, tmp_path):
    read_from(out / "oblique", tmp_path / "scratch_1", "a")
    read_from(out / "thick", tmp_path / "scratch_2", label, name)
    for copy in tmp_path.glob("scratch_*"):
        shutil.rmtree(copy)
    assert main(["bids", str(tmp_path / "study"), str(out), "group"]) == 0
    assert report(out) == sorted([mask("a"), "derivatives/2/" * apart + mask(label)])
    description = json.loads((out / "bids/dataset_description.json").read_text())
    assert description["DatasetLinks"] == {"raw": Path(tmp_path / "study").as_uri()}
