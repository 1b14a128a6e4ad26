"""Limits are the project's targets. The centres are model-labelled, good to about 3 mm."""

import nibabel as nib
import numpy as np
import pytest
from olfbulb.conform.intensity import scale_intensity
from olfbulb.geometry import Volume
from olfbulb.measures import CheckScand
from olfbulb.measures.scan_checks import bright_tail
from olfbulb.networks.ensemble import dice
from olfbulb.reading import read_scan


@pytest.mark.parametrize("centre", [None, "middle"])
def test_rhineland_slab(centre, shared, segmenter):
    result = segmenter(shared / "data/scans/rhineland_slab_T2w_0p8mm.nii.gz", centre)
    truth = nib.load(shared / "data/scans/rhineland_slab_labels.nii.gz").get_fdata()
    assert np.mean([dice(result.labels.get_fdata() == side, truth == side) for side in (1, 2)]) >= 0.85
    assert result.total_mm3 == pytest.approx(53.8, rel=0.12)
    assert result.flags == ()


@pytest.mark.parametrize(
    ("name", "centre_mm"), [("stroke_T2w_1mm", (2.6, 42.7, -27.7)), ("fnndsc_T2w_2p5mm", (8, 80, 9))]
)
def test_the_region_is_found(name, centre_mm, shared, segmenter):
    result = segmenter(shared / f"data/scans/{name}.nii.gz")
    assert np.linalg.norm(np.subtract(result.centre_mm, centre_mm)) < 5
    assert ("coarse_resolution" in result.flags) == ("2p5mm" in name)


def test_not_t2_fires_on_every_t1w_scan_and_on_no_t2w_scan(shared):
    paths = sorted(shared.glob("data/*/*_T[12]w_*.nii.gz"))
    assert len(paths) == 7
    for path in paths:
        scan = read_scan(path)
        tail = bright_tail(Volume(scale_intensity(scan.array), scan.info.grid.affine))
        assert (tail < CheckScand.least_bright_tail) == ("T1w" in path.name), path.name
