"""Awkward exports of one real scan must give that scan back."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from olfbulb import Segmenter
from olfbulb.cohort import find_cases
from olfbulb.conform.orientation import to_las
from olfbulb.geometry import Volume
from olfbulb.reading import read_scan


@pytest.fixture(scope="module")
def awkward(shared):
    return SimpleNamespace(**runpy.run_path(str(shared / "awkward_inputs.py")))


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("rounded_quaternion", ["T2w"]),
        ("bids_parts", ["sub-01_part-mag_T2w"]),
        ("mixed_formats", ["pair", "plain", "zipped"]),
        ("protocol_names_the_exam", ["dti", "t1t2"]),
        ("export_quirks", ["rounded", "twice"]),
        ("scanner_disc", ["subject1", "subject2"]),
        *((kind, ["study"]) for kind in ("gradient_echo_named_t2", "fat_suppressed", "uncorrected_twin")),
        *((kind, ["study"]) for kind in ("real_and_imaginary_frames", "inverted_pixels")),
    ],
)
def test_the_export_reads_as_the_scan(kind, names, awkward, tmp_path):
    getattr(awkward, kind)(tmp_path)
    cases = [case for case in find_cases(tmp_path, None, tmp_path / "out") if not case.refusal]
    assert [case.name for case in cases] == names
    slab = to_las(Volume(awkward.VOXELS, awkward.AFFINE))
    for case in cases:
        scan = read_scan(case.source)
        found = to_las(scan.volume)
        np.testing.assert_allclose(found.array - found.array.min(), slab.array - slab.array.min(), atol=0.51)
        assert found.grid.voxel_mm3 == pytest.approx(slab.grid.voxel_mm3, rel=0.005)
        assert not scan.info.flags


def test_a_finer_series_of_the_back_of_the_head_gives_way(awkward, one_fold, tmp_path):
    segmenter = Segmenter(one_fold)
    awkward.finer_series_elsewhere(tmp_path)
    result = segmenter(tmp_path / "study")
    assert result.total_mm3 == pytest.approx(segmenter(awkward.SLAB).total_mm3, rel=0.01)
    assert result.details["message"].startswith("used series 5") and "also tried series 8" in result.details["message"]
