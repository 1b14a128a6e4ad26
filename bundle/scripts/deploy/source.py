"""The series of a study that is segmented, and that the outputs refer to."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
from pydicom import Dataset
from pydicom.uid import generate_uid

from ..errors import CaseError
from ..reading.dicom import read_series, stacked
from ..reading.dicom_series import Frame, Series, choose_series, find_series

# These must be present but may be empty. Anonymisers often remove them.
TYPE_2 = (
    *("PatientID", "PatientName", "PatientBirthDate", "PatientSex", "AccessionNumber"),
    *("StudyID", "StudyDate", "StudyTime", "ReferringPhysicianName", "PositionReferenceIndicator"),
)

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SourceSeries:
    """`frames` are in the order of the image's slices."""

    series: Series
    frames: list[Frame]

    @property
    def instances(self) -> list[Dataset]:
        return list({frame.path: frame.header for frame in self.frames}.values())

    def image(self) -> nib.Nifti1Image:
        scan = read_series(self.series)
        return nib.Nifti1Image(scan.array, scan.info.grid.affine)


def select_series(folder: Path, wanted: str | None = None) -> SourceSeries:
    """Unlike `olfbulb segment`, this refuses a lone series that is not T2w: nobody chose it."""
    found = find_series(sorted(path for path in folder.rglob("*") if path.is_file()) if folder.is_dir() else [folder])
    if len(studies := {str(series.header.get("StudyInstanceUID")) for series in found}) > 1:
        raise CaseError(f"it holds {len(studies)} studies; give one at a time")
    series = choose_series(found, wanted)
    if wanted is None and not series.is_t2:
        raise CaseError(f"it holds no T2-weighted series, only {series.label}; choose one with --series NUMBER")
    source = SourceSeries(series, stacked(series)[0])
    logger.info("%s: chose %s", folder, series.label)
    for header in source.instances:
        for keyword in TYPE_2:
            header.setdefault(keyword, "")
        if not header.get("FrameOfReferenceUID"):
            header.FrameOfReferenceUID = generate_uid(entropy_srcs=[header.SeriesInstanceUID])
        if not header.get("PerFrameFunctionalGroupsSequence") and not header.get("SliceThickness"):
            header.SliceThickness = f"{series.step_mm:.4f}"
    return source
