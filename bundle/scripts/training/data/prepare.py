"""Turn labelled scans into training volumes, through the preprocessing of `inference.json`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from nibabel.affines import from_matvec
from tqdm import tqdm

from ... import workflow
from ...conform.normalise import landmarks
from ...conform.spacing import coarse_image
from ...data import Data, as_volume, network_input
from ...errors import CaseError, UsageError
from ...geometry import Volume
from ...labelled import LabelledCase
from ...labelled.case import classes_of
from ...labels import filled_classes, resampled_classes
from ...localization import CropRegiond, LocateRegiond
from ...localization.head import anchor_mm, blurred, on_template_grid
from ...simulation.generate import FORMAT_VERSION, save_nifti
from ...study.cases.case import Case
from ...system.atomic import write_text
from ...weights import WeightSet
from ...weights.description import sides_of
from .samples import SCALES
from .study import Study

TEMPLATE_SCANS = 24
# Room around the window, so that it can be shifted, turned and scaled before it is cut.
WINDOW_MARGIN = 1.75
# A voxel that hardly varies between scans, as in air, would turn noise into signal.
LEAST_SD = 0.05


class Conformer:
    """Runs the preprocessing that `weights` will get in use."""

    def __init__(self, weights: WeightSet, device: torch.device) -> None:
        self.weights, self.device = weights, device
        self.steps = self._steps(network=weights)

    def whole(self, case: LabelledCase) -> Volume:
        return as_volume(self._run(case, self.steps, until=LocateRegiond)["image"])

    def __call__(self, case: LabelledCase, classes: Volume | None = None) -> Data:
        """With a localizer, the crop is centred on the labels, and is larger than the window."""
        about = self.weights.about
        if about.localizer is None:
            return self._run(case, self.steps)
        centre: Any
        if classes is not None and classes.array.any():
            centre = tuple(classes.grid.to_mm(np.argwhere(classes.array).mean(0)))
        elif case.scan.centre is None and not about.of_bulbs:
            raise UsageError(f"{case.label}: is empty, so the list must give the scan's centre")
        else:
            centre = case.scan.centre or tuple(self._run(case, self._starter_steps)["centre_mm"])
        size = np.ceil(np.array(sides_of(about.segmenter.window or about.crop)) * WINDOW_MARGIN / 2).astype(int) * 2
        steps = [replace(step, size=size) if isinstance(step, CropRegiond) else step for step in self.steps]
        return self._run(case, steps, centre=centre)

    @cached_property
    def _starter_steps(self) -> list[Any]:
        return self._steps(weights="starter-t1w" if self.weights.about.contrast == "T1w" else "starter")

    def _steps(self, **overrides: Any) -> list[Any]:
        config = workflow.load("inference.json", device=self.device, **overrides)
        return list(workflow.resolve(config, "preprocessing").transforms)

    def _run(self, case: LabelledCase, steps: list[Any], until: type | None = None, centre: Any = None) -> Data:
        data: Data = {"image": case.scan.source, "centre": centre or case.scan.centre}
        try:
            for step in steps:
                if type(step) is until:
                    break
                data = step(data)
        except CaseError as error:
            raise UsageError(f"{case.scan.path}: {error}") from None
        return data


def fit_references(conformer: Conformer, cases: Sequence[LabelledCase], names: set[str], template: Path | None) -> None:
    """Fill those of the set's references from the training scans."""
    references = conformer.weights.references

    def keep(name: str, array: np.ndarray) -> None:
        references.get_buffer(name).copy_(torch.from_numpy(array))

    if "template" in names:
        chosen = [LabelledCase(Case("", template), template, "")] if template else cases[:TEMPLATE_SCANS]
        heads = [
            (smooth, anchor_mm(smooth, conformer.weights.about.anchor))
            for smooth in (blurred(conformer.whole(case)) for case in chosen)
        ]
        keep("template", np.mean([on_template_grid(s, from_matvec(np.eye(3), centre)) for s, centre in heads], 0))
    if "landmarks" in names:
        # Each scan's own range is taken out first (Nyúl and Udupa). The darkest landmark maps to 0, the brightest to 2.
        found = np.array([landmarks(conformer.whole(case)) for case in cases])
        keep("landmarks", 2 * ((found - found[:, :1]) / np.ptp(found, axis=1, keepdims=True)).mean(0))
    if "mean" in names:
        references.get_buffer("sd").fill_(1)
        sums = np.zeros((2, *references.get_buffer("mean").shape))
        for case in cases:
            crop = as_volume(conformer(case)["image"]).array
            sums += np.stack([crop, crop**2]) / len(cases)
        keep("mean", sums[0])
        keep("sd", np.sqrt((sums[1] - sums[0] ** 2).clip(LEAST_SD**2)))


def prepare(conformer: Conformer, study: Study, cases: Sequence[LabelledCase], folder: Path) -> None:
    """Write what `Samples` reads. Finished scans are kept after a kill."""
    entries = []
    for index, case in enumerate(tqdm(cases, "preparing", disable=None)):
        done = folder / f"{index:04d}.json"
        if not done.is_file():
            entry = {"case": case.scan.name, "fold": study.fold_of(case), "weight": study.weight_of(case)}
            write_text(done, json.dumps(entry | dict(_write(conformer, study, case, done))))
        entries.append(json.loads(done.read_text()))
    write_listing(folder, entries)


def write_listing(folder: Path, entries: list[dict[str, Any]]) -> None:
    write_text(folder / "dataset.json", json.dumps({"format_version": FORMAT_VERSION, "training": entries}, indent=1))


def save_scaled(path: Path, volume: Volume, dtype: type = np.int16) -> str:
    save_nifti(path, (volume.array * SCALES[np.dtype(dtype)]).round().astype(dtype), volume.affine)
    return path.name


def _write(conformer: Conformer, study: Study, case: LabelledCase, base: Path) -> Iterator[tuple[str, Any]]:
    about = study.about
    classes = classes_of(case, about.labels, study.ignore_other_labels, about.contrast)
    data = conformer(case, classes)
    image = as_volume(network_input(data))
    labels = (filled_classes if about.true_to_volume else resampled_classes)(classes, image.grid)
    if classes.array.any() and not labels.any():
        raise UsageError(f"{case.label}: no label is left in the crop at {about.segmenter.spacing_mm:g} mm")
    save_nifti(base.with_suffix(".labels.nii"), labels, image.affine)
    yield "label", base.with_suffix(".labels.nii").name
    yield "image", save_scaled(base.with_suffix(".nii"), image)
    yield "centre_mm", data["centre_mm"].tolist()
    if about.localizer:
        spacing_mm = about.localizer.spacing_mm
        coarse = coarse_image(data["conformed"], data["working_grid"], spacing_mm, about.centred, about.local)
        yield "coarse", save_scaled(base.with_suffix(".coarse.nii"), coarse, np.uint8)
