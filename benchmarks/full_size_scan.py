"""Regrid a head scan to the paper's size: 224×320×320 voxels of 0.8 mm, oblique, with noise in the air.

python benchmarks/full_size_scan.py HEAD_T2W OUT.nii.gz
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from olfbulb.geometry import Grid, Volume
from olfbulb.reading import read_scan
from olfbulb.writing.nifti import nifti
from scipy.spatial.transform import Rotation

SHAPE = (224, 320, 320)


def main(source: Path, out: Path) -> None:
    scan = read_scan(source)
    axes = Rotation.from_euler("xyz", (8, -4, 5), degrees=True).as_matrix() * 0.8
    grid = Grid(SHAPE, from_matvec(axes, np.array([0, -5, -5]) - axes @ np.divide(SHAPE, 2)))
    image = Volume(scan.array * (1020 / scan.array.max()), scan.info.grid.affine).resampled(grid).array
    rng = np.random.default_rng(0)
    noisy = np.hypot(image + rng.normal(0, 8, SHAPE), rng.normal(0, 8, SHAPE))
    nib.save(nifti(noisy.astype(np.int16), grid.affine), out)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
