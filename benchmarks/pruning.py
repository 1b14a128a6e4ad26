"""Compare pruned with exhaustive runs, on simulated heads and on the real T2w scans.

python benchmarks/pruning.py DATA_DIR --weights wide/full_width.pt

The exhaustive results are kept in --out, so a stopped run continues. The pruned runs are always repeated.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from olfbulb.simulation.generate import label_maps
from olfbulb.simulation.samples import head_scan
from olfbulb.simulation.subject import Subject
from olfbulb.system.hardware import usable_cpus
from olfbulb.weights import load_weights
from olfbulb.writing.nifti import nifti
from trial_tables import Row, kept, print_table
from trials import REAL_CENTRES_MM, SEED, SLAB, segmenter, tissue_map

KINDS: dict[str, dict[str, Any]] = {
    "usual": {},
    "small": {"total_mm3": 15},
    "absent": {"present": (False, False)},
    "one-sided": {"present": (True, False)},
    "faint": {"grey": 0.7},
}
REAL = [SLAB, *REAL_CENTRES_MM]
NAMES = REAL + [f"simulated, {kind}" for kind in KINDS] * 4


def scan(data: Path, index: int) -> Any:
    if index < len(REAL):
        return data / "scans" / f"{REAL[index]}.nii.gz"
    rng, kind = np.random.default_rng([SEED, 4000 + index - len(REAL)]), NAMES[index].removeprefix("simulated, ")
    subject, faint = Subject(rng, tissue_map(label_maps(data / "heads")[-1]), **KINDS[kind]), kind == "faint"
    image = head_scan(rng, subject, 1.0 if faint else 0.8, blurred=faint).image
    return nifti(image.array, image.affine)


def trial(weights: str, exhaustive: bool, image: Any) -> Row:
    result = segmenter(weights, exhaustive, True)(image)
    labels = np.asarray(result.labels.dataobj)
    voxels = np.column_stack([np.argwhere(labels), labels[labels > 0]])
    return {"voxels": voxels.tolist(), "crop": result.roi.affine.tolist(), "entropy": result.entropy, "cv": result.cv}


def compared(data: Path, folder: Path, weights: str, index: int) -> list[Any]:
    image = scan(data, index)
    pruned, full = trial(weights, False, image), kept(folder, str(index), partial(trial, weights, True, image))
    differing = {voxel[:3] for voxel in set(map(tuple, pruned["voxels"])) ^ set(map(tuple, full["voxels"]))}
    moves = (f"{abs((pruned[key] or 0) - (full[key] or 0)):.4f}" for key in ("entropy", "cv"))
    crop = "same" if pruned["crop"] == full["crop"] else "moved"
    return [NAMES[index], crop, len(full["voxels"]), len(differing), *moves]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="a folder with scans/ and heads/")
    parser.add_argument("--weights", default="published")
    parser.add_argument("--out", type=Path, default=Path("out/pruning"))
    parser.add_argument("--workers", type=int, default=usable_cpus())
    args = parser.parse_args()
    header = ["Scan", "Crop", "Voxels", "Voxels that differ", "`entropy` moves by", "`cv` moves by"]
    folder = args.out / load_weights(args.weights).sha256[:8]
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        print_table(header, pool.map(partial(compared, args.data, folder, args.weights), range(len(NAMES))))


if __name__ == "__main__":
    main()
