"""The series of a study that is segmented, and that the outputs refer to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nib
from pydicom import Dataset

from ..errors import CaseError
from ..reading.dicom import read_series, stacked
from ..reading.dicom_frames import Frame
from ..reading.dicom_series import Series, find_series, rank_series
from ..reading.files import walk
from ..reading.load import read_errors
from ..reading.sequences import mismatch
from .copied import TYPE_2 as TYPE_2
from .headers import valid_headers


@dataclass(frozen=True)
class SourceSeries:
    """`frames` are in the order of the image's slices."""

    series: Series
    frames: list[Frame]

    @cached_property
    def instances(self) -> list[Dataset]:
        return valid_headers(self.frames, self.series.step_mm)

    def image(self) -> nib.Nifti1Image:
        scan = read_series(self.series)
        return nib.Nifti1Image(scan.array, scan.info.grid.affine)


@dataclass(frozen=True)
class Study:
    """`ranked` are the series that the pipeline tries in turn, until one shows the bulbs."""

    files: list[Path]
    ranked: list[Series]

    def source(self, rank: int = 0) -> SourceSeries:
        return SourceSeries(self.ranked[rank], stacked(self.ranked[rank])[0])


def open_study(folder: Path, wanted: str | None = None, contrast: str = "T2w") -> Study:
    """Unlike `olfbulb segment`, this refuses a lone series whose header does not fit the weights: nobody chose it."""
    with read_errors():
        files = list(walk(folder)) if folder.is_dir() else [folder]
        ranked = rank_series(find_series(filter(Path.is_file, files)), wanted, contrast)
    best = ranked[0]
    if wanted is None and not (best.fits(contrast) or best.fits(f"{contrast}+contrast")):
        advice, flags = mismatch(contrast, [best.verdict.contrast])
        problem = f"it holds no {contrast.removesuffix('w')}-weighted series, only {best.label}"
        raise CaseError(f"{problem}{advice}; or choose it with --series NUMBER", flags)
    return Study(files, ranked)


def select_series(folder: Path, wanted: str | None = None, contrast: str = "T2w") -> SourceSeries:
    return open_study(folder, wanted, contrast).source()
