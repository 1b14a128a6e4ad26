"""Valid headers of the source images, for highdicom to copy from and refer to. It refuses many real ones."""

from __future__ import annotations

import logging
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import highdicom as hd
import numpy as np
from pydicom import Dataset
from pydicom.uid import UID, EnhancedMRImageStorage, MRImageStorage, generate_uid

from ..reading.dicom_frames import Frame, frames_of
from ..reading.scan import LPS_TO_RAS, thickness_mm
from .copied import copied

TO_LPS = LPS_TO_RAS[:3, :3]

logger = logging.getLogger(__name__)


def valid_headers(frames: Sequence[Frame], step_mm: float) -> list[Dataset]:
    """A header for each file, in the order of `frames`. The log names what was changed, but never a value."""
    files: dict[Path, list[Frame]] = {}
    for frame in frames:
        files.setdefault(frame.path, []).append(frame)
    changes: dict[str, str] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydicom's, which would quote the patient's data
        first = frames[0].header
        shared = copied(first, changes)
        for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
            setattr(shared, keyword, _uid(keyword, first.get(keyword), changes))
        shared.Modality, shared.Rows, shared.Columns = "MR", first.Rows, first.Columns
        uses = Counter(str(own[0].header.get("SOPInstanceUID")) for own in files.values())
        headers = []
        for own in files.values():
            header, uid = Dataset(dict(shared.items())), own[0].header.get("SOPInstanceUID")
            header.SOPInstanceUID = _uid("SOPInstanceUID", uid if uses[str(uid)] == 1 else None, changes)
            header.SOPClassUID = _image_class(own[0].header, changes)
            for keyword, value in _geometry(own, step_mm).items():
                setattr(header, keyword, value)
            headers.append(header)
    for change in dict.fromkeys(changes.values()):
        names = ", ".join(keyword for keyword in changes if changes[keyword] == change)
        logger.warning("missing or not valid in the source images, and %s in the outputs: %s", change, names)
    return headers


def _uid(keyword: str, value: Any, changes: dict[str, str]) -> str:
    """A UID with small faults, such as leading zeros, is kept: only it links the outputs to the images."""
    if len(str(value)) <= 64 and re.fullmatch(r"[0-2](\.[0-9]+){2,}", str(value)):
        return str(value)
    changes[keyword] = "replaced, so that a viewer may not link the images,"
    return generate_uid()  # not derived from the placeholder, which other patients share


def _image_class(source: Dataset, changes: dict[str, str]) -> str:
    if (uid := UID(str(source.get("SOPClassUID")))).name.endswith("Image Storage"):
        return uid
    changes["SOPClassUID"] = "repaired"
    return EnhancedMRImageStorage if source.get("PerFrameFunctionalGroupsSequence") else MRImageStorage


def _geometry(frames: list[Frame], step_mm: float) -> dict[str, Any]:
    """One file's, as the reader understood it. highdicom looks for it only in some of the places that DICOM allows."""
    first = frames[0]
    spacing = np.linalg.norm(first.axes_mm, axis=1)
    orientation = hd.PlaneOrientationSequence("PATIENT", (first.axes_mm @ TO_LPS / spacing[:, None]).ravel().tolist())
    thickness = thickness_mm(first.value("SliceThickness", "PixelMeasuresSequence")) or round(step_mm, 4)
    measures = hd.PixelMeasuresSequence(spacing[::-1].round(7).tolist(), thickness)
    if not (groups := first.header.get("PerFrameFunctionalGroupsSequence")):
        return {e.keyword: e.value for group in (orientation, measures, plane_position(first)) for e in group[0]}
    shared, per_frame = Dataset(), [Dataset() for _ in groups]
    shared.PlaneOrientationSequence, shared.PixelMeasuresSequence = orientation, measures
    for frame in frames_of(first.path, first.header):
        per_frame[frame.index].PlanePositionSequence = plane_position(frame)
    return {
        "NumberOfFrames": len(groups),
        "SharedFunctionalGroupsSequence": [shared],
        "PerFrameFunctionalGroupsSequence": per_frame,
    }


def plane_position(frame: Frame) -> hd.PlanePositionSequence:
    return hd.PlanePositionSequence("PATIENT", (TO_LPS @ frame.position_mm).tolist())
