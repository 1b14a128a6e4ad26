"""Time and memory as the scan or the cohort grows. Run it on an idle Linux machine.

python benchmarks/scale.py voxels FULL_SIZE_SCAN
python benchmarks/scale.py cohort
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from olfbulb.geometry import Grid, Volume
from olfbulb.reading import read_scan
from olfbulb.simulation.generate import HeadSource, save_nifti
from olfbulb.simulation.scanner import Scanner, draw_pose
from olfbulb.simulation.subject import Subject
from speed import segment

OUT = Path("out/scale")
COHORT = 200


def voxels(path: str) -> None:
    """The same head with one and with ten times the voxels."""
    scan = read_scan(Path(path))
    for factors in ((1, 1, 1), (2, 2, 2.5)):
        picks = [(np.arange(int(n * f)) / f).astype(int) for n, f in zip(scan.array.shape, factors, strict=True)]
        image = Volume(scan.array.astype(np.int16)[np.ix_(*picks)], scan.info.grid.affine / [*factors, 1])
        save_nifti(OUT / "head.nii", image.array, image.affine)
        seconds, gigabytes = segment([OUT / "head.nii"], OUT / "voxels", "--weights", "starter")
        print(f"{image.array.size / 1e6:.0f} million voxels: {seconds:.1f} s, {gigabytes:.2f} GB", flush=True)


def cohort() -> None:
    """Simulated blocks around the bulbs, run in one process."""
    heads, grid = HeadSource(), Grid.centred((0, 0, 0), (72, 56, 64), 0.8)
    for index in range(COHORT):
        rng = np.random.default_rng([7, index])
        scanner = Scanner.draw(rng)
        subject = Subject(rng, heads.draw(rng), present=(index % 67 > 0, index % 67 != 0 and index != 90))
        image = scanner.degrade(scanner.image_head(subject, grid, draw_pose(rng))[0], rng, grid)
        save_nifti(OUT / f"scans/sim-{index:03d}.nii", (image.numpy() * 400).astype(np.int16), grid.affine)

    options = ["--out", str(OUT / "cohort"), "--weights", "starter", "--overwrite", "--centre", "middle", *sys.argv[2:]]
    command = [sys.executable, "-u", "-m", "olfbulb", "segment", str(OUT / "scans"), *options]
    start, resident = time.perf_counter(), []
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        for line in process.stdout:
            if line.startswith("sim-"):
                resident.append(process.memory_info().rss / 1e9)
    print(f"{len(resident)} scans in {time.perf_counter() - start:.0f} s")
    for first in range(0, len(resident), 50):
        print(f"scans {first + 1} to {first + 50}: at most {max(resident[first : first + 50]):.3f} GB between scans")


if __name__ == "__main__":
    voxels(sys.argv[2]) if sys.argv[1] == "voxels" else cohort()
