"""Compare pruned with exhaustive runs, on simulated heads and on the real T2w scans.

python benchmarks/pruning.py DATA_DIR --weights wide/full_width.pt
"""

import argparse
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from olfbulb.simulation.generate import label_maps
from olfbulb.simulation.samples import head_scan
from olfbulb.simulation.subject import Subject
from olfbulb.writing.nifti import nifti
from trial_tables import print_table
from trials import REAL_CENTRES_MM, SEED, SLAB, segmenter, tissue_map

KINDS: dict[str, dict[str, Any]] = {
    "usual": {},
    "small": {"total_mm3": 15},
    "absent": {"present": (False, False)},
    "one-sided": {"present": (True, False)},
    "faint": {"grey": 0.7},
}
EACH = 4


def scans(data: Path) -> Iterator[tuple[str, Any]]:
    for name in (SLAB, *REAL_CENTRES_MM):
        yield name, data / "scans" / f"{name}.nii.gz"
    head = tissue_map(label_maps(data / "heads")[-1])
    for index, (kind, traits) in enumerate([*KINDS.items()] * EACH):
        rng, faint = np.random.default_rng([SEED, 4000 + index]), kind == "faint"
        image = head_scan(rng, Subject(rng, head, **traits), 1.0 if faint else 0.8, blurred=faint).image
        yield f"simulated, {kind}", nifti(image.array, image.affine)


def compared(weights: str, name: str, image: Any) -> list[Any]:
    pruned, full = (segmenter(weights, exhaustive, True)(image) for exhaustive in (False, True))
    ours, all_slices = (np.asarray(result.labels.dataobj) for result in (pruned, full))
    away_mm = np.linalg.norm(apply_affine(full.labels.affine, np.argwhere(ours != all_slices)) - full.centre_mm, axis=1)
    nearest = f"{away_mm.min():.0f}" if len(away_mm) else ""
    moves = (f"{abs((getattr(pruned, key) or 0) - (getattr(full, key) or 0)):.4f}" for key in ("entropy", "cv"))
    return [name, np.count_nonzero(all_slices), len(away_mm), nearest, *moves]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="a folder with scans/ and heads/")
    parser.add_argument("--weights", default="published")
    parser.add_argument("--skip", type=int, default=0, help="scans that an earlier run has done")
    args = parser.parse_args()
    header = ["Scan", "Voxels", "Of which differ", "Their mm from the centre", "`entropy` moves by", "`cv` moves by"]
    print_table(header, (compared(args.weights, *scan) for scan in islice(scans(args.data), args.skip, None)))


if __name__ == "__main__":
    main()
