"""Test weight sets on a study's held-out scans, through `evaluate.json`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import torch

from .. import workflow
from ..evaluation.sources import REVIEWED_MASKS, Comparison, labelled_source, segmented
from ..evaluation.tables import Scores
from ..weights import WeightSet
from .data.study import Study


def judge(
    study: Study, sets: Mapping[str, WeightSet], folder: Path, device: torch.device, before_after: bool
) -> Scores:
    methods = [
        segmented(name, None, study.test, folder, network=weights, device=device) for name, weights in sets.items()
    ]
    reference = labelled_source(study.test, folder / REVIEWED_MASKS, study.about.labels)
    comparison = Comparison([reference, *methods], study.about.labels, study.ignore_other_labels)
    config = workflow.load("evaluate.json", comparison=comparison, output_dir=folder, before_after=before_after)
    return workflow.resolve(config, "evaluator").run()
