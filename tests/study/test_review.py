"""Corrections and decisions as the user's data, and what is made from them."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from dicom_files import write_classic
from helpers import table
from olfbulb import UsageError, workflow
from olfbulb.cli import main
from olfbulb.cohort import find_cases
from olfbulb.conform.orientation import to_las
from olfbulb.errors import CaseError
from olfbulb.evaluation.sources import labelled_source
from olfbulb.geometry import Grid, Volume
from olfbulb.labelled import check_cases, find_labelled
from olfbulb.labelled.case import read_classes
from olfbulb.labels import SIDE_LABELS, resampled_classes
from olfbulb.pipeline import Pipeline
from olfbulb.reading import read_scan
from olfbulb.review.app import ReviewApp
from olfbulb.review.messages import CaseWanted, Change
from olfbulb.study.cases.case import Case
from olfbulb.study.records import failed_fields, read_result, write_result
from olfbulb.study.reviews.decisions import import_decisions
from olfbulb.study.reviews.masks import read_labels
from olfbulb.study.watched import ReviewedFolder
from olfbulb.weights import load_weights
from olfbulb.writing.nifti import nifti
from olfbulb.writing.qc import fossae_window
from reviewing import OPTIONS, decide, results_copy, reviewed
from scipy import ndimage


@pytest.fixture
def out(sample, tmp_path_factory, tmp_path, request):
    return results_copy(sample, tmp_path_factory, tmp_path, request)


@pytest.fixture(scope="module")
def runner(tmp_path_factory):
    config = workflow.load("inference.json", weights="starter", fold=1, output_dir=tmp_path_factory.mktemp("unused"))
    return workflow.resolve(config, "evaluator").runner


def wider_left(labels):
    return np.where(ndimage.binary_dilation(labels == 1) & (labels == 0), 1, labels).astype(np.uint8)


def correct(case, grid="roi_labels", change=wider_left):
    """Saves a correction as another program would, and returns its left volume."""
    image = nib.load(case / f"{grid}.nii.gz")
    labels = change(np.asarray(image.dataobj))
    nib.save(nifti(labels, image.affine), case / "corrected_labels.nii.gz")
    return (labels == 1).sum() * abs(np.linalg.det(image.affine))


def report(out):
    assert main(["report", str(out)]) == 0
    return reviewed(out)


def change_result(case, **fields):
    write_result(case, {**read_result(case), **fields})


@pytest.mark.parametrize("grid", ["roi_labels", "labels"])
def test_a_mask_from_another_program_counts_and_trains_on_its_own_grid(out, grid):
    automatic, left_mm3 = table(out), correct(out / "thick", grid)
    drawn = read_labels(path := out / "thick/corrected_labels.nii.gz")
    # As Slicer exports it: other axes, 16 bits, and no empty border.
    image = sitk.Cast(sitk.DICOMOrient(sitk.ReadImage(path), "SPR"), sitk.sitkInt16)
    sitk.WriteImage(image[ndimage.find_objects((sitk.GetArrayFromImage(image).T > 0) * 1)[0]], path)
    theirs = path.read_bytes()

    row = report(out)["thick"]
    assert list(row) == ["case", "decision", "source", "left_mm3", "right_mm3", "total_mm3", "flags", "note"]
    assert (row["source"], float(row["left_mm3"])) == ("corrected", pytest.approx(left_mm3, abs=1e-3))
    assert (table(out), path.read_bytes()) == (automatic, theirs)

    (case,) = find_labelled(out)
    check_cases([case], load_weights("starter").about)
    trained_on = resampled_classes(read_classes(case.label, SIDE_LABELS), drawn.grid)
    np.testing.assert_array_equal(trained_on, drawn.array)


def test_drawing_on_a_mask_of_the_scans_grid_resamples_nothing(out):
    correct(out / "thick", "labels")
    theirs = read_labels(path := out / "thick/corrected_labels.nii.gz")
    app = ReviewApp(ReviewedFolder(out), "tester")
    state, canvas, _ = app.case(CaseWanted(case="thick")).values()
    mask = {"grid": canvas["grid"], "scan": canvas["scan"], **{k: v[1:] for k, v in canvas["labels"].items()}}
    app.save(Change(case="thick", version=state["version"], mask=mask))

    expected = to_las(theirs).array.copy()
    expected.flat[np.flatnonzero(expected)[0]] = 0
    np.testing.assert_array_equal(to_las(read_labels(path)).array, expected)
    (kept,) = (out / "thick/earlier_corrections").iterdir()
    np.testing.assert_array_equal(read_labels(kept).array, theirs.array)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda labels: (3 - labels) * (labels > 0), "the sides are swapped"),
        (lambda labels: (labels == 2).astype(np.uint8), "the sides may be swapped: 100% of label 1"),
        (lambda labels: (labels > 0).astype(np.uint8), "of label 1 (left) lies across the midline"),
        (lambda labels: labels * 3, "unknown label values 3, 6"),
    ],
)
@pytest.mark.parametrize("out", ["starter-0.2"], indirect=True)
def test_a_wrong_mask_is_named_and_gives_no_volumes(out, change, cause, caplog):
    correct(out / "oblique", change=change)
    row = report(out)["oblique"]
    assert row["total_mm3"] == "" and "invalid_correction" in row["flags"]
    assert cause in row["note"] and cause in caplog.text


def test_a_lone_bulb_with_the_other_sides_label_is_found_on_a_finer_grid(out):
    correct(out / "oblique", change=lambda labels: (labels == 2).astype(np.uint8))
    row = report(out)["oblique"]
    assert row["total_mm3"] == "" and "the sides may be swapped" in row["note"]


def test_a_mask_off_both_grids_and_a_damaged_review_are_kept_and_give_no_volumes(out):
    image = nib.load(out / "thick/roi_labels.nii.gz")
    shifted = image.affine + np.pad([[0.3]], ((0, 3), (3, 0)))
    nib.save(nifti(np.asarray(image.dataobj), shifted), out / "thick/corrected_labels.nii.gz")
    (out / "oblique/review.json").write_text('{"format_version": 2}')
    rows = report(out)
    assert "neither on the grid" in rows["thick"]["note"] and "newer olfbulb" in rows["oblique"]["note"]
    assert [row["total_mm3"] for row in rows.values()] == ["", ""]
    with pytest.raises(Exception, match="newer olfbulb"):
        decide(out / "oblique", "accept")
    assert (out / "oblique/review.json").read_text() == '{"format_version": 2}'


def test_a_correction_outlives_another_crop_and_goes_stale_with_its_scan(out, tmp_path):
    scan = Path(shutil.copy(read_result(out / "thick")["input"]["path"], tmp_path))
    change_result(out / "thick", input={**read_result(out / "thick")["input"], "path": str(scan)})
    left_mm3, path = correct(out / "thick"), out / "thick/corrected_labels.nii.gz"
    theirs, words = (path.stat().st_ino, path.read_bytes()), ["segment", str(scan), "--out", str(out), *OPTIONS]

    assert main([*words, "--native", "--centre", "1,1,0"]) == 0
    assert float(reviewed(out)["thick"]["left_mm3"]) == pytest.approx(left_mm3, abs=1e-3)
    decide(out / "thick", "accept")

    scan.write_bytes(scan.read_bytes()[:-2] + b"\1\0")
    assert main(words) == 0
    row = reviewed(out)["thick"]
    assert (row["source"], row["decision"], row["left_mm3"]) == ("automatic", "", table(out)[1]["left_mm3"])
    assert "stale_correction" in row["flags"] and (path.stat().st_ino, path.read_bytes()) == theirs


def test_another_series_of_the_same_study_is_another_scan(out):
    scan = read_result(out / "thick")["scan"]
    change_result(out / "thick", scan={**scan, "series": {"uid": "1.2"}})
    correct(out / "thick")
    assert report(out)["thick"]["source"] == "corrected"
    change_result(out / "thick", scan={**scan, "series": {"uid": "1.3"}})
    assert "stale_correction" in report(out)["thick"]["flags"]


def test_a_run_that_is_killed_at_any_move_leaves_the_review_and_no_mixed_result(out, runner, monkeypatch):
    runner.output_dir, case, move = out, out / "thick", Path.replace
    correct(case)
    decide(case, "accept")
    theirs = {name: (case / name).read_bytes() for name in ("review.json", "history.json", "corrected_labels.nii.gz")}
    record = read_result(case)

    def fill(folder):
        for name in ("roi.nii.gz", "qc.png"):
            (folder / name).write_text("new")
        return record

    for moves in range(5):
        budget = iter(range(moves))

        def dying(source, target, budget=budget):
            if next(budget, None) is None:
                raise KeyboardInterrupt
            (case / "notes.txt").write_text("saved meanwhile")
            return move(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", dying)
            try:
                runner._store(Case("thick", Path("unused")), fill)
            except KeyboardInterrupt:
                assert read_result(case)["status"] == ("failed" if moves else "ok")
        assert {name: (case / name).read_bytes() for name in theirs} == theirs
    assert read_result(case)["status"] == "ok"
    assert {path.name for path in case.iterdir()} == {*theirs, "notes.txt", "result.json", "roi.nii.gz", "qc.png"}


def test_an_acceptance_lapses_with_its_mask_and_a_rejection_stays(out):
    for name, decision in (("oblique", "accept"), ("thick", "reject")):
        decide(out / name, decision)
        correct(out / name)
        (out / name / "corrected_labels.nii.gz").replace(out / name / "roi_labels.nii.gz")
    rows = report(out).values()
    assert [(row["decision"], row["total_mm3"] != "") for row in rows] == [("", True), ("reject", False)]
    assert all("stale_decision" in row["flags"] for row in rows)


def test_a_refused_case_keeps_its_picture_and_no_review_gives_it_numbers(out, runner, monkeypatch):
    def refuse(self, data):
        cropped = self.preprocessing({**data, "centre": (0, 0, 0)})
        raise CaseError("the slices are too thick", {"not_measurable": "3 mm"}, dict(cropped))

    correct(out / "thick")
    monkeypatch.setattr(Pipeline, "__call__", refuse)
    runner.output_dir = out
    record = runner(Case("thick", Path(read_result(out / "thick")["input"]["path"])))
    assert (record["status"], record["centre_mm"], record["total_mm3"]) == ("failed", [0, 0, 0], None)
    assert set(record["files"]) == {"qc.png", "qc_plain.jpg", "roi.nii.gz"}
    assert not list((out / "thick").glob("roi_*")) and (out / "thick/corrected_labels.nii.gz").is_file()

    decide(out / "thick", "accept")
    row = report(out)["thick"]
    assert (row["decision"], row["total_mm3"]) == ("accept", "") and "too thick" in row["note"]
    assert ReviewApp(ReviewedFolder(out), "").case(CaseWanted(case="thick"))["canvas"]["editable"] is False


def test_a_drawing_stands_in_for_a_region_that_was_not_found(out):
    left_mm3 = correct(out / "thick", "labels")
    change_result(out / "thick", **failed_fields("the region was not found"))
    assert float(report(out)["thick"]["left_mm3"]) == pytest.approx(left_mm3, abs=1e-3)


def test_the_volume_flags_follow_the_correction(out):
    correct(out / "thick", change=lambda labels: labels * (labels == 2))
    assert "left_missing" in report(out)["thick"]["flags"]


def test_decisions_exported_by_release_0_1_count_only_for_their_result(out):
    rows = table(out)
    rows[1]["total_mm3"] = "1.0"
    lines = ["case,decision,status,left_mm3,right_mm3,total_mm3,flags,weights", '"gone","accept"']
    lines += ['"{case}","reject","ok",{left_mm3},{right_mm3},{total_mm3},"","starter"'.format(**row) for row in rows]
    imported = import_decisions("\n".join(lines), "review.csv", ReviewedFolder(out).outcomes, "tester")
    assert (imported.names, list(imported.skipped)) == (["oblique"], ["gone", "thick"])
    assert [row["decision"] for row in report(out).values()] == ["reject", ""]

    decide(out / "oblique", "accept")
    assert "already" in import_decisions("\n".join(lines), "", ReviewedFolder(out).outcomes, "").skipped["oblique"]
    with pytest.raises(UsageError, match="volumes.csv: was not exported by report.html"):
        import_decisions((out / "volumes.csv").read_text(), "volumes.csv", {}, "tester")


def test_the_reviewed_table_holds_one_weight_set(out):
    change_result(out / "thick", weights={"name": "starter-t1w", "sha256": "0" * 64})
    (out / "volumes.csv").write_text("case\nthick\n")
    ReviewedFolder(out).update()
    assert list(reviewed(out)) == ["thick"] and main(["report", str(out)]) == 2


def test_a_save_reads_no_other_case(out, monkeypatch):
    folder, read, seen = ReviewedFolder(out), Path.read_text, []
    folder.update()
    monkeypatch.setattr(Path, "read_text", lambda path, *rest: seen.append(path.parent.name) or read(path, *rest))
    ReviewApp(folder, "").save(Change(case="thick", version=folder.case("thick").version, decision="accept"))
    assert set(seen) == {"thick"} and reviewed(out)["thick"]["decision"] == "accept"


def test_evaluate_and_the_methods_use_the_review(out, tmp_path, capsys):
    assert "No visual review" in (out / "methods.md").read_text()
    left_mm3 = correct(out / "thick")
    decide(out / "oblique", "reject")
    assert main(["evaluate", str(out), "--out", str(tmp_path)]) == 0
    assert "1 corrected, 0 accepted unchanged, and 1 left out" in capsys.readouterr().out
    rows = {(row["source"], row["case"], row["structure"]): row for row in table(tmp_path, "cases.csv")}
    assert {case for _, case, _ in rows} == {"thick"}
    assert float(rows["out", "thick", "left"]["volume_mm3"]) == pytest.approx(left_mm3, abs=1e-3)
    assert float(rows["automatic", "thick", "left"]["dice"]) < 0.75 < float(rows["automatic", "thick", "right"]["dice"])
    assert json.loads((tmp_path / "evaluation.json").read_text())["review"]["out"]["left_out"] == 1

    report(out)
    methods = (out / "methods.md").read_text()
    assert "accepted 0 unchanged, corrected 1 by hand and rejected 1" in methods and "simulated images only" in methods
    assert read_result(out / "thick")["weights"]["sha256"][:12] in methods


def test_only_approved_cases_of_unchanged_scans_are_trained_on(out):
    with pytest.raises(UsageError, match="run `olfbulb review`"):
        find_labelled(out)
    decide(out / "oblique", "accept")
    decide(out / "thick", "reject")
    assert [(case.scan.name, case.review) for case in find_labelled(out)] == [("oblique", "accepted")]
    with pytest.raises(UsageError, match="its scans are T2w"):
        find_labelled(out, contrast="T1w")
    given = read_result(out / "oblique")["input"]
    change_result(out / "oblique", input={**given, "path": read_result(out / "thick")["input"]["path"]})
    with pytest.raises(UsageError, match="has changed since it was segmented"):
        find_labelled(out)


def test_training_gets_the_series_that_was_reviewed(out, sample, tmp_path):
    """The study's two series lie on one grid, so no check would notice the wrong one."""
    write_classic(tmp_path / "study/a", Volume(np.flip(sample.image.array, 0), sample.image.affine), number=5)
    files = write_classic(tmp_path / "study/b", sample.image, number=6, description="other")
    (case,) = find_cases(tmp_path / "study", None, tmp_path / "unused")
    record, series = read_result(out / "thick"), read_scan(files).info.series
    given = {"path": str(case.path), "sha256": case.sha256(), "study": case.study, "bids_root": None}
    change_result(out / "thick", input=given, scan={**record["scan"], "series": series})
    decide(out / "thick", "accept")
    (labelled,) = find_labelled(out)
    np.testing.assert_array_equal(read_scan(labelled.scan.source).array, sample.image.array)


def test_a_reviewed_reference_keeps_its_volume_and_names_its_bias(out, tmp_path):
    left_mm3 = correct(out / "thick")
    decide(out / "oblique", "accept")
    source = labelled_source(find_labelled(out), tmp_path / "masks")
    assert source.results["thick"]["measures"]["left"]["volume_mm3"] == pytest.approx(left_mm3, abs=1e-3)
    on_scan, automatic = (read_labels(path) for path in (source.files["thick"], out / "thick/labels.nii.gz"))
    assert (
        np.all(on_scan.array[automatic.array == 1] == 1) and (on_scan.array == 1).sum() > (automatic.array == 1).sum()
    )
    assert "1 of the 2 reference masks were accepted" in source.notes[0] and "favours" in source.notes[0]


def test_the_window_follows_the_fossae_and_leaves_their_csf_shades():
    grid = Grid.centred((0, 0, 0), 96, 0.8)
    array = np.full(grid.shape, 100, np.float32)
    array[44:52, 40:56, 46:50] = np.linspace(500, 600, 4)
    array[:12] = 5000
    black, white = fossae_window(Volume(array, grid.affine), np.zeros(3))
    assert black == 100 and 600 < white < 700
