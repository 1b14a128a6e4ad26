"""The nearest thing to a starter set that the published code can run."""

from __future__ import annotations

import logging
from dataclasses import replace

import torch
from torch import Tensor

from .weight_set import WeightSet

logger = logging.getLogger(__name__)


def as_plain(weight_set: WeightSet) -> WeightSet:
    """The set with three slices, no companion and the published preprocessing. It only approximates a local one."""
    about = weight_set.about
    if not about.local:
        return weight_set
    logger.warning(
        "%s expects %d slices, and intensities that are scaled near the bulbs. The published code gives it 3 slices, "
        "scaled over the whole head, so its masks will differ and are not validated. starter-0.1 has neither need.",
        *(about.name, about.segmenter.thickness),
    )
    segmenter = replace(about.segmenter, slices=None)
    plain = WeightSet(replace(about, normalisation="none", segmenter=segmenter, companion=None))
    state = weight_set.described(companion=None).state_dict() | {"description": plain.description}
    for name in weight_set.segmenters if about.segmenter.thickness > 3 else ():
        _thin(state, f"segmenters.{name}.encode1.")
    plain.load_state_dict(state)
    return plain.eval()


def _thin(state: dict[str, Tensor], block: str) -> None:
    """Let the two neighbours stand in for the slices beyond them, and move the input's norm into the convolution."""
    kernel = state[f"{block}conv0.weight"]
    gain, bias, mean, variance = (
        state[f"{block}bn0.{part}"] for part in ("weight", "bias", "running_mean", "running_var")
    )
    gain, middle = gain / (variance + 1e-5).sqrt(), len(gain) // 2
    scaled = kernel * gain[:, None, None]
    state[f"{block}conv0.weight"] = torch.stack(
        [scaled[:, :middle].sum(1), scaled[:, middle], scaled[:, middle + 1 :].sum(1)], 1
    )
    level = mean[middle]
    state[f"{block}conv0.bias"] = state[f"{block}conv0.bias"] + kernel.sum((2, 3)) @ (bias + gain * (level - mean))
    for part, value in {"weight": 1.0, "bias": 0.0, "running_mean": float(level), "running_var": 1.0}.items():
        state[f"{block}bn0.{part}"] = torch.full((3,), value)
