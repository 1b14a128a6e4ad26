"""The labels as a DICOM Segmentation, frame for frame on the source series."""

from __future__ import annotations

from typing import Any

import highdicom as hd
import numpy as np
from pydicom.sr.codedict import codes

from ..api import Result
from ..version import __version__
from ..weights import WeightSet
from .codes import BULB, SIDES, new_series, weights_text
from .headers import plane_position
from .source import SourceSeries

SERIES_NUMBER = 9001


def segmentation(source: SourceSeries, result: Result, weights: WeightSet) -> hd.seg.Segmentation | None:
    """Segment 1 is the left bulb and 2 the right. None if the labels are empty."""
    pixels = np.ascontiguousarray(np.asarray(result.labels.dataobj).T)
    if not pixels.any():
        return None
    instances = source.instances
    placement: dict[str, Any] = {}
    if frames := instances[0].get("PerFrameFunctionalGroupsSequence"):
        if len(instances) == 1 and len(frames) == len(pixels):
            pixels = pixels[np.argsort([frame.index for frame in source.frames])]
        else:
            # highdicom pairs frames only with the whole of one file, so here they carry their own positions.
            instances, placement = instances[:1], {"plane_positions": list(map(plane_position, source.frames))}
    return hd.seg.Segmentation(
        instances,
        pixels,
        hd.seg.SegmentationTypeValues.BINARY,
        [_segment(number, side, weights) for number, side in enumerate(SIDES, 1)],
        content_label="OLFBULB",
        content_description="Olfactory bulbs, for research only",
        omit_empty_frames=False,
        **placement,
        **new_series(SERIES_NUMBER, "olfbulb segmentation"),
    )


def _segment(number: int, side: str, weights: WeightSet) -> hd.seg.SegmentDescription:
    algorithm = hd.AlgorithmIdentificationSequence(
        "olfbulb", codes.DCM.ArtificialIntelligence, __version__, source=weights_text(weights)
    )
    segment = hd.seg.SegmentDescription(
        number, f"{side.title()} olfactory bulb", codes.SCT.AnatomicalStructure, BULB, "AUTOMATIC", algorithm
    )
    modifier = hd.sr.CodedConcept.from_code(SIDES[side])
    segment.SegmentedPropertyTypeCodeSequence[0].SegmentedPropertyTypeModifierCodeSequence = [modifier]
    return segment
