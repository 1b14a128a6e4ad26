"""Stack a DICOM series into a volume.

highdicom's volume readers need attributes that anonymisers remove, and refuse slices that are stacked with a shear.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pydicom
from nibabel.affines import from_matvec
from pydicom.uid import ImplicitVRLittleEndian

from ..errors import CaseError
from .dicom_series import Frame, Series, choose_series, find_series
from .scan import Scan, ScanInfo, checked_grid, spatial_shape

# How far a slice may lie from its place in an even stack, as a share of the slice step.
STEP_TOLERANCE = 0.1


def read_dicom(files: Iterable[Path], wanted: str | None = None) -> Scan:
    return read_series(choose_series(find_series(files), wanted))


def read_series(series: Series) -> Scan:
    shape = spatial_shape((series.header.Columns, series.header.Rows, len(series.frames)))
    frames, step_mm = stacked(series)
    grid = checked_grid(shape, from_matvec(np.column_stack([*frames[0].axes_mm, step_mm]), frames[0].position_mm))

    array = np.empty(shape, np.float32, order="F")
    for path, members in itertools.groupby(sorted(enumerate(frames), key=lambda m: m[1].path), lambda m: m[1].path):
        pixels = _pixels(path).reshape(-1, shape[1], shape[0])
        for place, frame in members:
            slope = frame.value("RescaleSlope", "PixelValueTransformationSequence") or 1
            intercept = frame.value("RescaleIntercept", "PixelValueTransformationSequence") or 0
            array[:, :, place] = pixels[frame.index].T * float(slope) + float(intercept)
    described = {
        "number": str(series.header.get("SeriesNumber", "")),
        "description": series.name,
        "uid": str(series.header.SeriesInstanceUID),
        "summary": f"{series.label}, {len(frames)} slices",
    }
    return Scan(array, ScanInfo(grid, series=described))


def stacked(series: Series) -> tuple[list[Frame], np.ndarray]:
    """The frames in spatial order, and the step from one to the next."""
    normal = np.cross(*series.frames[0].axes_mm)
    normal /= np.linalg.norm(normal)
    frames = sorted(series.frames, key=lambda frame: frame.position_mm @ normal)
    positions = np.array([frame.position_mm for frame in frames])
    gaps = np.diff(positions @ normal)
    if gaps.min() < 0.01:
        raise CaseError(f"{series.label} holds several frames at one position; export a single 3D frame")

    # With every other slice gone the stack is even, and only the header can tell.
    declared = abs(float(frames[0].value("SpacingBetweenSlices", "PixelMeasuresSequence") or 0))
    usual = declared if declared and gaps.min() > 1.9 * declared else gaps.min()
    if missing := int((np.round(gaps / usual) - 1).sum()):
        raise CaseError(
            f"{series.label} has {missing} missing slice{'s' * (missing > 1)}: "
            f"a gap of {gaps.max():.2f} mm where slices lie {usual:.2f} mm apart"
        )
    step_mm = (positions[-1] - positions[0]) / (len(frames) - 1)
    off_mm = np.linalg.norm(positions - positions[0] - np.outer(range(len(frames)), step_mm), axis=1).max()
    if off_mm > STEP_TOLERANCE * usual:
        raise CaseError(f"the slices of {series.label} are unevenly spaced, by up to {off_mm:.2f} mm")
    return frames, step_mm


def _pixels(path: Path) -> np.ndarray:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dataset = pydicom.dcmread(path, force=True)
            if "TransferSyntaxUID" not in dataset.file_meta:
                dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
            if dataset.get("SamplesPerPixel", 1) != 1:
                raise ValueError("it is a colour image")
            return dataset.pixel_array
    except Exception as error:  # each decoder has its own error types
        raise CaseError(f"the pixels of {path.name} cannot be read: {error}") from error
