"""The application on the real SDK. Outputs are read back with highdicom and checked with dciodvfy."""

import os
import shutil
import subprocess

import highdicom as hd
import nibabel as nib
import numpy as np
import pydicom
import pytest
from dicom_files import PATIENT, write_classic, write_enhanced
from helpers import BUNDLE, python, small_scan, table
from nibabel.affines import from_matvec
from olfbulb import CaseError
from olfbulb.checks.flags import FLAGS
from olfbulb.cli import main as olfbulb
from olfbulb.deploy.command import main
from olfbulb.deploy.report import FLAG_MEANINGS
from olfbulb.geometry import Grid
from olfbulb.weights import load_weights, save_weights
from olfbulb.weights.store import SHIPPED
from pydicom.sr.codedict import codes
from scipy.spatial.transform import Rotation

pytestmark = pytest.mark.usefixtures("remembered")

OBLIQUE = Rotation.from_euler("xyz", (20, 6, -8), degrees=True).as_matrix()
# The RAS steps to the next column, row and slice.
STACKS = {
    "sagittal": np.array([[0, -0.8, 0], [0, 0, -0.8], [0.8, 0, 0]]).T,
    "coronal, non-square": np.array([[-0.6, 0, 0], [0, 0, -0.9], [0, -0.8, 0]]).T,
    "oblique": OBLIQUE @ np.diag([-0.8, -0.8, 0.8]),
}


@pytest.fixture
def weights(one_fold):
    return str(one_fold)


def stacked(sample, steps):
    shape = np.round(np.array([50, 46, 42]) / np.linalg.norm(steps, axis=0)).astype(int)
    return sample.image.resampled(Grid(tuple(shape), from_matvec(steps, -steps @ (shape - 1) / 2)))


def run(folder, *words):
    return main(["-i", str(folder / "study"), "-o", str(folder / "out"), *words])


def groups(folder):
    report = hd.sr.srread(next(folder.glob("out/sr-*.dcm")))
    found = [*report.content.get_volumetric_roi_measurement_groups(), *report.content.get_image_measurement_groups()]
    return report, {group.finding_sites[0].laterality.meaning: group for group in found}


def volume(group):
    (measurement,) = group.get_measurements(codes.SCT.Volume)
    assert measurement.unit.value == "mm3"
    return measurement.value


@pytest.mark.parametrize("kind", [*STACKS, "multi-frame"])
def test_the_seg_lies_on_the_voxels_that_segment_gives(kind, sample, weights, tmp_path):
    image = stacked(sample, STACKS.get(kind, STACKS["coronal, non-square"]))
    files = (
        write_classic(tmp_path / "study", image) if kind in STACKS else [write_enhanced(tmp_path / "study/a", image)]
    )
    write_classic(tmp_path / "study", stacked(sample, np.eye(3) * 4), 2, "t1_mprage", EchoTime=3)
    assert run(tmp_path, "-m", weights) == 0
    assert olfbulb(["segment", str(tmp_path / "study"), "--out", str(tmp_path / "cli"), "--weights", weights]) == 0

    expected, seg = nib.load(tmp_path / "cli/study/labels.nii.gz"), hd.seg.segread(next(tmp_path.glob("out/seg-*.dcm")))
    found, (report, sides) = seg.get_volume(combine_segments=True), groups(tmp_path)
    to_expected = np.linalg.inv(expected.affine) @ np.diag([-1, -1, 1, 1]) @ found.affine
    for number, side in enumerate(("Left", "Right"), 1):
        voxels = nib.affines.apply_affine(to_expected, np.argwhere(found.array == number))
        assert len(voxels) > 20 and np.abs(voxels - voxels.round()).max() < 0.01
        assert sorted(voxels.round().tolist()) == np.argwhere(expected.get_fdata() == number).tolist()
        leftward_mm = found.map_indices_to_reference(np.argwhere(found.array == number))[:, 0].mean()
        assert (leftward_mm > 0) == (side == "Left")
        kind_code = seg.SegmentSequence[number - 1].SegmentedPropertyTypeCodeSequence[0]
        assert (kind_code.CodeValue, kind_code.CodingSchemeDesignator) == ("279394006", "SCT")
        assert kind_code.SegmentedPropertyTypeModifierCodeSequence[0].CodeMeaning == side
        assert sides[side].referenced_segment.referenced_segment_numbers == [number]
        assert volume(sides[side]) == float(table(tmp_path / "cli")[0][f"{side.lower()}_mm3"])

    source = pydicom.dcmread(files[0])
    assert seg.ReferencedSeriesSequence[0].SeriesInstanceUID == source.SeriesInstanceUID
    assert (report.StudyInstanceUID, report.PatientName) == (source.StudyInstanceUID, PATIENT)
    assert report.ContentTemplateSequence[0].TemplateIdentifier == "1500"
    assert any(str(element.value).startswith("weights: site") for element in report.iterall() if element.VR == "UT")
    assert any("53 mm3 a side" in str(element.value) for element in report.iterall() if element.VR == "UT")
    assert_valid(tmp_path)


def assert_valid(folder):
    if not shutil.which("dciodvfy"):
        pytest.skip("all else passed; validation needs dciodvfy, from dicom3tools")
    for path in folder.glob("out/*.dcm"):
        lines = subprocess.run(["dciodvfy", path], capture_output=True, text=True).stderr.splitlines()
        assert {"Segmentation", "ComprehensiveSR"} & set(lines)
        assert [line for line in lines if line.startswith("Error")] == []


def test_one_echo_of_a_multi_frame_file_is_segmented(sample, weights, tmp_path):
    path = write_enhanced(tmp_path / "study/a", stacked(sample, STACKS["coronal, non-square"]), first_echo_ms=12)
    assert run(tmp_path, "-m", weights) == 0
    seg = hd.seg.segread(next(tmp_path.glob("out/seg-*.dcm")))
    found = seg.get_volume(combine_segments=True)
    for number in (1, 2):
        centre_mm = found.map_indices_to_reference(np.argwhere(found.array == number)).mean(0) * [-1, -1, 1]
        assert np.linalg.norm(centre_mm - sample.image.grid.to_mm(np.argwhere(sample.labels == number).mean(0))) < 1
    assert seg.FrameOfReferenceUID == pydicom.dcmread(path).FrameOfReferenceUID


def test_no_bulb_gives_a_report_that_says_so(weights, tmp_path):
    write_classic(tmp_path / "study", small_scan(np.random.default_rng(3), present=(False, False)).image)
    assert run(tmp_path, "-m", weights) == 0
    sides = groups(tmp_path)[1]
    assert [volume(group) for group in sides.values()] == [0, 0, 0]
    assert "No olfactory bulb was found" in [
        flag.value.meaning for flag in sides["Bilateral"].get_qualitative_evaluations()
    ]
    assert not list(tmp_path.glob("out/seg-*"))
    assert_valid(tmp_path)


@pytest.mark.parametrize("cause", ["no T2-weighted series", "1 missing slice", "region was not found", "2 studies"])
def test_a_study_that_cannot_be_measured_gives_an_error_and_no_file(cause, sample, tmp_path, capsys):
    image = stacked(sample, np.eye(3) * 2)
    if cause == "region was not found":
        image.array[:] = np.random.default_rng(0).integers(400, size=image.array.shape)
    files = write_classic(tmp_path / "study", image, **({"description": "t1", "EchoTime": 3} if "T2" in cause else {}))
    if "missing" in cause:
        files[9].unlink()
    if "studies" in cause:
        write_classic(tmp_path / "study", image, 6, study="1.2.3")
    assert run(tmp_path) == 1
    error = capsys.readouterr().err
    assert cause in error and f"olfbulb: {tmp_path / 'study'}: " in error
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize("flag", ["not_measurable", "not_t2", "not_t1"])
def test_a_refused_scan_gives_the_cause_and_no_file(flag, sample, weights, tmp_path, monkeypatch, capsys):
    def refuse(self, data):
        raise CaseError("the cause", {flag: "the cause"})

    monkeypatch.setattr("olfbulb.measures.CheckScand.__call__", refuse)
    write_classic(tmp_path / "study", stacked(sample, np.eye(3) * 4))
    assert run(tmp_path, "-m", weights) == 1
    error = capsys.readouterr().err
    assert f"olfbulb: {tmp_path / 'study'}: series 5 (t2_space): " in error and "the cause" in error
    assert error.endswith(f"({flag})\n")
    assert not list(tmp_path.glob("out/*"))


def test_t1w_weights_take_the_3d_t1w_series(sample, weights, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(SHIPPED, "starter-t1w", tmp_path / "t1w.pt")
    save_weights(load_weights(weights).described(contrast="T1w"), tmp_path / "t1w.pt")
    image, t1 = stacked(sample, np.eye(3) * 4), {"EchoTime": 3, "RepetitionTime": 2300, "InversionTime": 900}
    write_classic(tmp_path / "study", image)
    assert run(tmp_path, "-m", "starter-t1w") == 1
    assert "no T1-weighted series" in capsys.readouterr().err
    write_classic(tmp_path / "study", image, 6, "t1_mprage", MRAcquisitionType="3D", **t1)
    write_classic(tmp_path / "study", image, 7, "t1_se", MRAcquisitionType="2D", EchoTime=10, RepetitionTime=500)
    assert run(tmp_path, "-m", "starter-t1w") == 1  # these voxels are far too large
    assert f"{tmp_path / 'study'}: series 6 (t1_mprage): " in capsys.readouterr().err


def test_the_packages_entry_point_follows_holoscans_variables(sample, weights, tmp_path):
    app = shutil.copytree(BUNDLE.parent / "deploy", tmp_path / "app")
    shutil.copytree(BUNDLE, app / "bundle")
    (tmp_path / "models/model").mkdir(parents=True)
    shutil.copy(weights, tmp_path / "models/model")
    write_classic(tmp_path / "study", stacked(sample, STACKS["sagittal"]))
    places = {"HOLOSCAN_INPUT_PATH": "study", "HOLOSCAN_OUTPUT_PATH": "out", "HOLOSCAN_MODEL_PATH": "models"}
    done = python(app, cwd=tmp_path, env=os.environ | places)
    assert (done.returncode, "weights: site" in done.stderr) == (0, True), done.stderr
    assert sorted(path.name.partition("-")[0] for path in tmp_path.glob("out/*")) == ["seg", "sr"]


def test_every_flag_has_a_meaning_in_the_report():
    assert tuple(FLAG_MEANINGS) == FLAGS
