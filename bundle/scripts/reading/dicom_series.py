"""Sort DICOM files into series, and rank those of the wanted contrast by how well they suit the bulbs."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset

from ..errors import CaseError
from .dicom_frames import Frame, frames_of, read_header
from .scan import FEWEST_SLICES
from .sequences import Verdict, contrast_of, mismatch, spelled_out
from .studies import check_one_study, identity_of


@dataclass(frozen=True, eq=False)
class Series:
    """The frames of one series that share an echo, a size and an orientation."""

    frames: list[Frame]
    protocol_is_shared: bool = False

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

    @cached_property
    def depths_mm(self) -> np.ndarray:
        """Where its slices lie along their normal, each place once."""
        normal = np.cross(*self.frames[0].axes_mm)
        return np.unique(np.round([frame.position_mm @ normal / np.linalg.norm(normal) for frame in self.frames], 2))

    @property
    def step_mm(self) -> float:
        return float(np.median(np.diff(self.depths_mm))) if len(self.depths_mm) > 1 else np.inf

    @property
    def coarsest_mm(self) -> float:
        return max(self.step_mm, *np.linalg.norm(self.frames[0].axes_mm, axis=1))

    @cached_property
    def verdict(self) -> Verdict:
        if (self.header.get("Modality") or "MR") != "MR":
            return Verdict("other", self.header.Modality != "OT")
        # On GE scanners ProtocolName names the whole examination.
        of_exam = self.protocol_is_shared or str(self.header.get("Manufacturer", "")).upper().startswith("GE")
        return contrast_of(self.frames[0].acquisition("" if of_exam else str(self.header.get("ProtocolName") or "")))

    def fits(self, contrast: str) -> bool:
        return self.verdict.contrast == contrast

    @property
    def is_t2(self) -> bool:
        return self.fits("T2w")

    @property
    def uncorrected(self) -> bool:
        """Siemens marks what it has not corrected for gradient distortion as ND. GE keeps unfiltered ORIG copies."""
        kinds, words = self.frames[0].image_type, spelled_out(self.header.get("SeriesDescription")).split()
        return not kinds & {"DIS2D", "DIS3D"} and ("ND" in kinds or "nd" in words or words[:1] == ["orig"])


def find_series(files: Iterable[Path]) -> list[Series]:
    groups: dict[tuple[Any, ...], list[list[Frame]]] = defaultdict(list)
    for path in files:
        if (header := read_header(path)) is None:
            continue
        identity = (str(header.SeriesInstanceUID), str(header.get("StudyInstanceUID")), header.Rows, header.Columns)
        for frame in frames_of(path, header):
            stacks = groups[identity, frame.echo_ms, frozenset(frame.image_type)]
            if stack := next((s for s in stacks if np.allclose(s[0].axes_mm, frame.axes_mm, atol=2e-3)), None):
                stack.append(frame)
            else:
                stacks.append([frame])
    found = [stack for stacks in groups.values() for stack in stacks]
    timings = defaultdict(set)
    for first, *_ in found:
        timings[_protocol(first)].add(first.acquisition("").repetition_ms)
    return [Series(stack, len(timings[_protocol(stack[0])]) > 1) for stack in found]


def _protocol(frame: Frame) -> str:
    return str(frame.header.get("ProtocolName"))


def choose_series(found: list[Series], wanted: str | None = None, contrast: str = "T2w") -> Series:
    return rank_series(found, wanted, contrast)[0]


def rank_series(found: list[Series], wanted: str | None = None, contrast: str = "T2w") -> list[Series]:
    """One study's series of this contrast, best first.

    `wanted` is a series number or UID. That one, or a lone series, is taken whatever its contrast, which is checked
    later.
    """
    stacks = [series for series in found if len(series.frames) >= FEWEST_SLICES]
    if not stacks:
        raise CaseError("it holds no DICOM series with an orientation and at least three slices")
    stacks = [series for series in stacks if series.header.SeriesInstanceUID == wanted] or stacks
    check_one_study({f.path: identity_of(f.path, f.header) for series in stacks for f in series.frames})
    listing = ", ".join(dict.fromkeys(series.label for series in stacks))
    if wanted is not None:
        stacks = [s for s in stacks if wanted in (str(s.header.get("SeriesNumber")), s.header.SeriesInstanceUID)]
        if not stacks:
            raise CaseError(f"it holds no series {wanted}, only {listing}")

    candidates = [s for s in stacks if s.fits(contrast)] or [s for s in stacks if s.fits(f"{contrast}+contrast")]
    if not candidates and (wanted is not None or len(stacks) == 1):
        candidates = [series for series in stacks if not series.fits("other")] or stacks
    if not candidates:
        advice, flags = mismatch(contrast, [series.verdict.contrast for series in stacks])
        name = re.sub(r"w$", "-weighted", contrast)
        raise CaseError(f"it holds no {name} series, only {listing}{advice}; or choose one with --series NUMBER", flags)
    return sorted(candidates, key=lambda series: _drawbacks(series, candidates))


def _drawbacks(series: Series, rivals: list[Series]) -> tuple[Any, ...]:
    """From the gravest to the least."""
    kinds, number = series.frames[0].image_type, str(series.header.get("SeriesNumber"))
    t1 = series.fits("T1w") or series.fits("T1w+contrast")
    return (
        series.uncorrected and any(not rival.uncorrected and _layout(rival) == _layout(series) for rival in rivals),
        "DERIVED" in kinds and bool(kinds & {"MPR", "REFORMATTED", "RESAMPLED"}),
        # Angiograms and field maps have a T1w scan's times too.
        t1 and (series.header.get("MRAcquisitionType") == "2D", not series.verdict.sure),
        round(series.coarsest_mm, 1),
        bool(kinds & {"OP", "OUT_PHASE", "OPP_PHASE"}),
        "DIS3D" not in kinds and "DERIVED" in kinds,
        -len(series.depths_mm),
        ("DIS3D" not in kinds, "NORM" not in kinds),
        -int(number) if number.isdigit() else 0,
    )


def _layout(series: Series) -> tuple[Any, ...]:
    """What two reconstructions of one acquisition share."""
    return series.frames[0].echo_ms, series.header.Rows, series.header.Columns
