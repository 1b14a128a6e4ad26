"""The description of the weight set that a training will make."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import UsageError
from ..labels import SIDE_LABELS
from ..system.hardware import positive_count
from ..weights import Description, Stage, WeightSet
from ..weights.description import Size
from ..weights.store import NAMES


def describe(
    name: Any,
    fields: dict[str, Any],
    start: WeightSet | None = None,
    spacing_mm: float | None = None,
    folds: int | None = None,
    localizer_weights: WeightSet | None = None,
    labels: dict[str, list[int]] | None = None,
) -> Description:
    """The config's `fields`, or the `start` set's. At another spacing the windows and crops keep their size in mm."""
    if str(name) in NAMES:
        raise UsageError(f"{name!r} is the name of a shipped weight set; choose another with --name")
    try:
        about = start.about if start else Description.from_fields(name="", labels=labels or SIDE_LABELS, **fields)
        about = replace(about, name=str(name), threshold=about.threshold if start else 0.5, notice="", provenance={})
        if labels:
            if start and list(labels) != list(about.labels):
                raise ValueError(f"the labels must be named {', '.join(about.labels)}, as in {start.about.name}")
            about = replace(about, labels=labels)
        if start and fields["corrector"] and not about.corrector:
            about = replace(about, corrector=Stage(**fields["corrector"]), corrector_crop=fields["corrector_crop"])
        if localizer_weights and about.localizer:
            if localizer_weights.about.structure != about.structure:
                raise ValueError(f"the localizer of {localizer_weights.about.name} is for another structure")
            about = replace(about, localizer=localizer_weights.about.localizer)
        if folds:
            about = replace(about, segmenter=replace(about.segmenter, folds=positive_count("--folds", folds)))
        if about.companion:
            about = replace(about, companion=replace(about.companion, folds=about.segmenter.folds))
        if about.corrector and about.segmenter.folds < 2:
            raise ValueError("error correction learns from out-of-fold masks, so it needs two folds or more")
        return _at_spacing(about, float(spacing_mm)) if spacing_mm else about
    except (ValueError, TypeError) as error:
        raise UsageError(f"cannot train this weight set: {error}") from error


def _at_spacing(about: Description, spacing_mm: float) -> Description:
    if not 0.2 <= spacing_mm <= 4:
        raise ValueError(f"--spacing must be between 0.2 and 4 mm, got {spacing_mm}")
    own_mm, stride = about.segmenter.spacing_mm, about.segmenter.stride
    # Networks with a stride may part each voxel, if that keeps the bulbs nearer to the size that they have learnt.
    spacing_mm = min(spacing_mm, spacing_mm / stride, key=lambda mm: abs(np.log(mm / own_mm)))
    factor = own_mm / spacing_mm
    if factor == 1:
        return about

    def scaled(size: Size | None) -> Any:
        return size and (np.maximum(np.round(np.multiply(size, factor) / 16), stride).astype(int) * 16).tolist()

    def moved(stage: Any) -> Any:
        return stage and replace(stage, spacing_mm=spacing_mm, window=scaled(stage.window))

    sizes = {"crop": scaled(about.crop), "corrector_crop": scaled(about.corrector_crop)}
    if about.companion:
        companion_crop = about.companion_shape(np.multiply(about.companion_crop, factor))
        sizes |= {"companion": moved(about.companion), "companion_crop": companion_crop}
    return replace(about, segmenter=moved(about.segmenter), corrector=moved(about.corrector), **sizes)
