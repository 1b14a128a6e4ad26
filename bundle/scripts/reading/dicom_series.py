"""Sort DICOM files into series, and choose the T2w series that suits the bulbs best."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset

from ..errors import CaseError
from .scan import FEWEST_SLICES, LPS_TO_RAS

T2_NAMES = re.compile(r"t2|ciss|fiesta|b-?ffe|true?fi", re.IGNORECASE)
OTHER_NAMES = re.compile(r"flair|dark.?fluid|da-fl|t2.?star|t2\*|swi|swan|dwi|dti|diff|bold|scout|locali[sz]er", re.I)
OTHER_IMAGE_TYPES = {"P", "PHASE", "PHASE MAP", "ADC", "DIFFUSION", "MOSAIC", "LOCALIZER", "PROJECTION IMAGE", "MIP"}
T2_ECHO_MS, T2_REPETITION_MS, FLAIR_INVERSION_MS = 60, 900, 50


@dataclass(frozen=True, eq=False)
class Frame:
    """One slice. `axes` holds the RAS step to the next column and to the next row, in mm."""

    path: Path
    header: Dataset
    index: int
    position_mm: np.ndarray
    axes_mm: np.ndarray

    def value(self, keyword: str, group: str = "") -> Any:
        return _value(self.header, self.index, keyword, group)

    @property
    def echo_ms(self) -> float:
        return float(self.value("EffectiveEchoTime", "MREchoSequence") or self.value("EchoTime") or 0)

    @property
    def image_type(self) -> set[str]:
        own = self.value("FrameType", "MRImageFrameTypeSequence") or self.value("ImageType") or []
        component = self.value("ComplexImageComponent", "MRImageFrameTypeSequence")
        return {str(word).upper() for word in [*([own] if isinstance(own, str) else own), component]}


def _value(header: Dataset, index: int, keyword: str, group: str = "") -> Any:
    """An attribute of a classic image, or of one frame of an enhanced one."""
    frames, shared = header.get("PerFrameFunctionalGroupsSequence"), header.get("SharedFunctionalGroupsSequence")
    for groups in (frames[index] if frames else None, shared[0] if shared else None):
        if group and groups and groups.get(group) and groups.get(group)[0].get(keyword) is not None:
            return groups.get(group)[0].get(keyword)
    return header.get(keyword)


@dataclass(frozen=True, eq=False)
class Series:
    """The frames of one series that share an echo, a size and an orientation."""

    frames: list[Frame]

    @property
    def header(self) -> Dataset:
        return self.frames[0].header

    @property
    def name(self) -> str:
        """The description, less any of the patient's names or numbers that someone typed into it."""
        text = str(self.header.get("SeriesDescription") or self.header.get("ProtocolName") or "")
        words = re.findall(r"\w{2,}", f"{self.header.get('PatientName', '')} {self.header.get('PatientID', '')}")
        if born := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", str(self.header.get("PatientBirthDate", ""))):
            year, month, day = born.groups()
            text = re.sub(rf"{year}\D?{month}\D?{day}|({day}\D?{month}|{month}\D?{day})\D?{year}", "…", text)
        for word in words:
            text = re.sub(re.escape(word), "…", text, flags=re.IGNORECASE)
        return text

    @property
    def label(self) -> str:
        return f"series {self.header.get('SeriesNumber', '?')} ({self.name or 'no description'})"

    @property
    def step_mm(self) -> float:
        first = self.frames[0]
        normal = np.cross(*first.axes_mm)
        depths = np.unique(np.round([frame.position_mm @ normal / np.linalg.norm(normal) for frame in self.frames], 2))
        return float(np.median(np.diff(depths))) if len(depths) > 1 else np.inf

    @property
    def coarsest_mm(self) -> float:
        return max(self.step_mm, *np.linalg.norm(self.frames[0].axes_mm, axis=1))

    @property
    def is_t2(self) -> bool:
        first = self.frames[0]
        names = f"{self.header.get('SeriesDescription', '')} {self.header.get('ProtocolName', '')}"
        inversion = first.value("InversionTimes", "MRModifierSequence") or first.value("InversionTime") or 0
        repetition = first.value("RepetitionTime", "MRTimingAndRelatedParametersSequence")
        if (
            self.header.get("Modality", "MR") != "MR"
            or OTHER_NAMES.search(names)
            or first.image_type & OTHER_IMAGE_TYPES
            or np.max(np.asarray(inversion, float)) > FLAIR_INVERSION_MS
            or "EP" in str(self.header.get("ScanningSequence", ""))
        ):
            return False
        if first.echo_ms and repetition and float(repetition) >= T2_REPETITION_MS:
            return first.echo_ms >= T2_ECHO_MS
        # Steady-state sequences have short times, and anonymisers may remove them.
        contrast = first.value("AcquisitionContrast", "MRImageFrameTypeSequence")
        return contrast == "T2" or bool(T2_NAMES.search(names))


def read_header(path: Path) -> Dataset | None:
    """The header of a DICOM image, or None for any other file."""
    try:
        with path.open("rb") as file:
            start = file.read(132)
        # Files without the preamble start with a tag of group 2 or 8.
        if start[128:] != b"DICM" and start[:2] not in (b"\x02\x00", b"\x08\x00"):
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            return header if header.get("Rows") and header.get("SeriesInstanceUID") else None
    except Exception:  # a damaged header raises nearly any type; the gap that it leaves is reported later
        return None


def find_series(files: Iterable[Path]) -> list[Series]:
    groups: dict[tuple[Any, ...], list[Frame]] = defaultdict(list)
    seen = set()
    for path in files:
        header = read_header(path)
        if header is None:
            continue
        for frame in _frames(path, header):
            instance = (header.SeriesInstanceUID, header.get("SOPInstanceUID"), frame.index, *frame.position_mm)
            if instance in seen:  # a copy of a file
                continue
            seen.add(instance)
            key = (header.SeriesInstanceUID, header.Rows, header.Columns, frame.echo_ms, frozenset(frame.image_type))
            stacks = (
                k for k in groups if k[:-1] == key and np.allclose(groups[k][0].axes_mm, frame.axes_mm, atol=2e-3)
            )
            groups[next(stacks, (*key, len(groups)))].append(frame)
    return [Series(frames) for frames in groups.values()]


def _frames(path: Path, header: Dataset) -> Iterable[Frame]:
    for index in range(len(header.get("PerFrameFunctionalGroupsSequence") or [None])):
        position = _value(header, index, "ImagePositionPatient", "PlanePositionSequence")
        orientation = _value(header, index, "ImageOrientationPatient", "PlaneOrientationSequence")
        spacing = _value(header, index, "PixelSpacing", "PixelMeasuresSequence")
        if position and orientation and spacing:
            # PixelSpacing gives the distance between rows first, while the orientation starts along a row.
            axes = np.array(orientation, float).reshape(2, 3) * np.array(spacing, float)[::-1, None]
            yield Frame(path, header, index, LPS_TO_RAS[:3, :3] @ np.array(position, float), axes @ LPS_TO_RAS[:3, :3])


def choose_series(found: list[Series], wanted: str | None = None) -> Series:
    """The T2w series with the finest coarsest axis; of equals the original, then the latest.

    `wanted` is a series number or UID. A lone series is taken whatever its contrast, which is checked later.
    """
    stacks = [series for series in found if len(series.frames) >= FEWEST_SLICES]
    if not stacks:
        raise CaseError("it holds no DICOM series with an orientation and at least three slices")
    listing = ", ".join(dict.fromkeys(series.label for series in stacks))
    if wanted is not None:
        stacks = [s for s in stacks if wanted in (str(s.header.get("SeriesNumber")), s.header.SeriesInstanceUID)]
        if not stacks:
            raise CaseError(f"it holds no series {wanted}, only {listing}")
    candidates = [series for series in stacks if series.is_t2] or (stacks if len(stacks) == 1 else [])
    if not candidates:
        raise CaseError(f"it holds no T2-weighted series, only {listing}; choose one with --series NUMBER")
    return min(
        candidates,
        key=lambda s: (
            "DERIVED" in s.frames[0].image_type and "MPR" in s.frames[0].image_type,
            round(s.coarsest_mm, 1),
            "DERIVED" in s.frames[0].image_type,
            -len(s.frames),
            -int(s.header.get("SeriesNumber") or 0),
        ),
    )
