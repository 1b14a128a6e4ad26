"""Read every series in a DICOM folder, and compare its voxels and geometry with dcm2niix's. Exits 1 if any differ.

python benchmarks/compare_with_dcm2niix.py DICOM_DIR
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from olfbulb import CaseError
from olfbulb.conform.orientation import to_las
from olfbulb.geometry import Volume
from olfbulb.reading import read_scan

TOLERANCE_MM = 0.05


def las(source: Path, series: str | None = None) -> Volume:
    scan = read_scan(source, series=series)
    return to_las(scan.volume)


def main(folder: Path) -> int:
    verdicts = []
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(
            ["dcm2niix", "-f", "%j", "-b", "n", "-o", out, folder.resolve()], check=True, capture_output=True
        )
        for path in sorted(Path(out).glob("*.nii")):
            try:
                theirs = las(path)
            except CaseError as error:
                print(f"{path.stem}: skipped: {error}")
                continue
            ours = las(folder, path.stem)
            apart_mm = np.linalg.norm(ours.grid.corners_mm() - theirs.grid.corners_mm(), axis=1).max()
            same = ours.array.shape == theirs.array.shape and np.allclose(ours.array, theirs.array, rtol=1e-5)
            print(f"{path.stem}: {ours.array.shape}, same voxels: {same}, corners within {apart_mm:.4f} mm")
            verdicts.append(same and apart_mm < TOLERANCE_MM)
    return int(not (verdicts and all(verdicts)))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
