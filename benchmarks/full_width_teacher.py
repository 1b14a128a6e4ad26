"""Make stand-ins for the published weights that follow another protocol than the starter's, as a teacher for `teach`.

    python benchmarks/full_width_teacher.py OUT_DIR HEAD_LABEL_MAPS

They are made as in full_width_weights.py, but learn only from 0.8 mm T2w scans, as the published weights did. The
labels are 0.3 mm wider. They keep the attention strengths that they learn. The result is
OUT_DIR/teacher/full_width.pt.
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import paper_network
from full_width_weights import STEADY, WIDE, Lesson, make_set, training_heads
from olfbulb.conform.intensity import scale_intensity
from olfbulb.geometry import Grid, Volume
from olfbulb.networks.views import VIEWS
from olfbulb.simulation.generate import HeadSource, save_nifti, simulate
from olfbulb.simulation.site import Site
from olfbulb.training.data.prepare import save_scaled, write_listing
from olfbulb.training.recipes import starter

SITE, COUNTS = Site(label_margin_mm=0.3), {"block": 2400, "head": 100}
REACH_MM = 48


def conformed(scans: Path, kind: str, source: HeadSource, out: Path) -> None:
    """Simulate scans, and keep the part around the bulbs as the networks see it."""
    entries = simulate(scans, kind, COUNTS[kind], seed=5, heads=source, site=SITE)
    for entry in entries:
        image, labels = (nib.Nifti1Image.from_filename(scans / entry[key]) for key in ("image", "label"))
        grid = Grid(image.shape, image.affine)
        box = grid.box_around(np.add(entry["centre_mm"], [[-REACH_MM], [REACH_MM]]))
        affine = grid.part(box).affine
        entry |= {key: entry[key].removesuffix(".gz") for key in ("image", "label")}
        save_scaled(out / entry["image"], Volume(scale_intensity(np.asarray(image.dataobj))[box], affine), np.uint8)
        save_nifti(out / entry["label"], np.asarray(labels.dataobj)[box], affine)
    write_listing(out, entries)


def lessons(out: Path) -> list[Lesson]:
    """The blocks are many and quick to make. The heads show what else lies in a wide window."""
    both = {**STEADY, "mixed_dir": out / "block", "simulated_share": 0.4}
    return [
        ("block", 7000, {"window": 32, "keys_across": 8, "batch_size": 16}),
        ("head", 60, {**WIDE, "learning_rate": 5e-4}),
        ("head", 900, {**both, "learning_rate": 7e-4}),
        ("head", 40, {**both, "learning_rate": 1e-4}),
    ]


def main(out: Path, heads: Path) -> None:
    starter.start_worker()
    paper, source, own = paper_network.trained(out, heads)[-1], training_heads(heads), out / "teacher"
    for kind in COUNTS:
        conformed(out / f"site_{kind}", kind, source, own / kind)
    make_set(own, paper, source, dict.fromkeys(VIEWS, lessons(own)))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
