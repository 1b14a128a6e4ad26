"""The single trials behind the validation table. Each returns plain values, and none is used in training."""

from __future__ import annotations

import runpy
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import olfbulb
from changes import changed
from faulty_scans import draw_protocol, scanned
from harmless import HARMLESS, SOFTER
from olfbulb.ensemble.member import dice
from olfbulb.geometry import Volume
from olfbulb.reading import read_scan
from olfbulb.simulation.anatomy import TissueMap, load_tissue_map
from olfbulb.simulation.generate import label_maps
from olfbulb.simulation.samples import Sample, block_scan, head_scan
from olfbulb.simulation.subject import Subject
from olfbulb.training.recipes.starter import HELD_OUT_MAPS
from olfbulb.writing.nifti import nifti
from trial_tables import Row

# Model-labelled from slice views, good to about 3 mm.
REAL_CENTRES_MM = {"stroke_T2w_1mm": (2.6, 42.7, -27.7), "fnndsc_T2w_2p5mm": (8.0, 80.0, 9.0)}
SLAB, SLAB_CENTRE_MM = "rhineland_slab_T2w_0p8mm", (-1.1, 0.3, 1.1)
T1W_CENTRES_MM = {
    "colin27_T1w_1mm": (0.0, 48.0, -30.0),
    "philips_T1w_1mm": (-2.0, 52.0, 16.0),
    "fnndsc_T1w_1mm": (8.0, 78.0, 8.0),
    "asymmetric_T1w_1mm": (4.0, 86.0, -1.0),
    "seg3d_T1w_1mm": (-310.0, 83.0, 431.0),
    "xnat_a_T1w_1mm": (-13.0, 62.0, -95.0),
    "xnat_b_T1w_1mm": (-13.0, 62.0, -95.0),
    "petdeface_T1w_1mm": (4.0, 76.0, -26.0),
    "saganon_T1w_0p9mm": (1.0, 24.0, -6.0),
}
T2W_CENTRES_MM = {
    SLAB: SLAB_CENTRE_MM,
    "stroke_T2w_1mm": REAL_CENTRES_MM["stroke_T2w_1mm"],
    "ciss_T2w_0p35mm": (1.7, 89.8, -2.4),
    "xnat_T2w_1mm": (-14.0, 62.0, -95.0),
}
CENTRES_MM = {**T2W_CENTRES_MM, **REAL_CENTRES_MM, **T1W_CENTRES_MM}
STEADY = [(scan, change) for scan in (*T2W_CENTRES_MM, *T1W_CENTRES_MM) for change in HARMLESS]
LOSS_SCANS = {"0.8 mm": (0.8, False), "a blurred 1 mm": (1.0, True)}
SEED = 2026
THRESHOLDS = np.arange(30, 71) / 100
PROTOCOLS = {"0.5 mm": 0.5, "1.0 mm": 1.0, "1.2 mm": 1.2, "0.4×0.4×2 mm": (0.4, 2.0, 0.4)}
HARD_HEADS = ("child", "lesion", "shoulders", "skull-stripped")

tissue_map = cache(load_tissue_map)


@cache
def segmenter(weights: str, exhaustive: bool, force: bool) -> olfbulb.Segmenter:
    return olfbulb.Segmenter(weights, threads=1, exhaustive=exhaustive, force=force)


class Trials:
    """`data` holds `scans/` and `heads/`. `twins` are two real T2w scans of one person."""

    def __init__(self, data: Path, weights: str, t1w_weights: str, twins: Sequence[Path] = ()) -> None:
        self.data, self.weights, self.twins = data.absolute(), {"T2w": weights, "T1w": t1w_weights}, twins

    def slab(self, _: int) -> Row:
        truth = nib.load(self.data / "scans/rhineland_slab_labels.nii.gz")
        labels = np.asarray(truth.dataobj)
        return self._score(Sample(self._real(SLAB), labels, np.array(SLAB_CENTRE_MM)))

    def steady(self, index: int) -> Row:
        return self._changed(*STEADY[index])

    def softer(self, index: int) -> Row:
        return self._changed(SLAB, list(SOFTER)[index])

    def blurred(self, index: int) -> Row:
        return self._score(self._scan(5000 + index, spacing_mm=1.0, blurred=True))

    def fine(self, index: int) -> Row:
        rng = np.random.default_rng([SEED, 8000 + index])
        return self._score(block_scan(rng, self._subject(rng, index), 0.5))

    def loss(self, index: int) -> Row:
        """Two visits, each with its own pose, blur and noise. The bulbs thin to half, and the fossae stay."""
        person, which = divmod(index, len(LOSS_SCANS))
        rng, name = np.random.default_rng([SEED, 9000 + person]), list(LOSS_SCANS)[which]
        subject = self._subject(rng, person)
        visits = [
            self._score(block_scan(rng, own, *LOSS_SCANS[name])) | {"drawn_mm3": sum(own.bulbs_mm3())}
            for own in (subject, subject.shrunk((0.5, 0.5)))
        ]
        return {"scans": name, "visits": visits}

    def lacking(self, index: int) -> Row:
        """A scan that `measurability.py` calls measurable, of a person who lacks a bulb or both."""
        rng, present = np.random.default_rng([SEED, 10000 + index]), [(False, False), (False, True), (True, False)]
        protocol = next(own for kind, own in iter(lambda: draw_protocol(rng), None) if kind == "measurable")
        image, truth = scanned([SEED, 10000 + index, 1], self._head(index), protocol, present[index % 3])
        return {"truth": truth, **self._score(Sample(image, np.zeros(image.array.shape, np.uint8), np.zeros(3)))}

    def planted(self, index: int) -> Row:
        """Known bulbs in a real scan, by `planted_bulbs.py`, which lies beside the data."""
        tool = runpy.run_path(str(self.data.parent / "planted_bulbs.py"))
        name, bulbs = list(tool["BULBS"].items())[index]
        run = segmenter(self.weights["T2w"], False, True)
        images = tool["planted"](nib.load(self.data / "scans" / f"{name}.nii.gz"), bulbs)
        return {"scan": name, "mm3": [[true, run(image, tool["middle"](bulbs)).total_mm3] for true, image in images]}

    def twice(self, index: int) -> Row:
        image = read_scan(self.twins[index]).volume
        return self._score(Sample(image, np.zeros(image.array.shape, np.uint8), np.zeros(3)))

    def pair(self, index: int) -> Row:
        """One person's 0.8 mm T2w scan, and 1 mm T1w scan. Every second T1w scan has the wider blur."""
        rng = np.random.default_rng([SEED, 6000 + index])
        subject = self._subject(rng, index)
        t1w = head_scan(rng, subject.scanned_as(rng, "T1w"), 1.0, blurred=bool(index % 2))
        return {"T2w": self._score(head_scan(rng, subject)), "T1w": self._score(t1w, "T1w")}

    def choosing(self, index: int) -> Row:
        """Blocks that serve only to choose a set's threshold and cut-off: T2w and T1w in turn, sharp and blurred."""
        rng, contrast, soft = np.random.default_rng([SEED, 7000 + index]), ("T2w", "T1w")[index % 2], index % 4 > 1
        subject = self._subject(rng, index // 4, contrast=contrast)
        sample = block_scan(rng, subject, 1.0 if soft or contrast == "T1w" else 0.8, blurred=soft)
        scores = scored(sample, segmenter(self.weights[contrast], False, False), THRESHOLDS)
        return {"contrast": contrast, "drawn_mm3": sum(subject.bulbs_mm3()), **scores}

    def real(self, index: int) -> Row:
        name, centre_mm = list(REAL_CENTRES_MM.items())[index % 2]
        image, kinds = changed(self._real(name), np.array(centre_mm), SEED + index // 2)
        sample = Sample(image, np.zeros(image.array.shape, np.uint8), np.array(centre_mm))
        return {"scan": name, "kinds": kinds, **self._score(sample, force=True)}

    def head(self, index: int) -> Row:
        return self._score(self._scan(index))

    def rescan(self, index: int) -> Row:
        return self._score(self._scan(index, session=1))

    def absent(self, index: int) -> Row:
        return self._score(self._scan(1000 + index, present=(False, False)))

    def mirror(self, index: int) -> Row:
        """The Rhineland slab, the stroke scan, then simulated heads."""
        names = (SLAB, "stroke_T2w_1mm")
        image = self._real(names[index]) if index < len(names) else self._scan(index).image
        run = segmenter(self.weights["T2w"], False, False)
        results = [run(nifti(array, image.affine)) for array in (image.array, image.array[::-1])]
        return {"volumes": [[result.left_mm3, result.right_mm3] for result in results]}

    def protocol(self, index: int) -> Row:
        name, spacing_mm = list(PROTOCOLS.items())[index % len(PROTOCOLS)]
        sample = self._scan(2000 + index, spacing_mm=spacing_mm, slab=name.startswith("0."))
        rng = np.random.default_rng([SEED, 2000 + index])
        standard = block_scan(rng, self._subject(rng, 2000 + index), spacing_mm=0.8)
        standard_mm3 = np.count_nonzero(standard.labels) * standard.image.grid.voxel_mm3
        return {"protocol": name, "standard_mm3": standard_mm3, **self._score(sample)}

    def hard(self, index: int) -> Row:
        kind = HARD_HEADS[index % len(HARD_HEADS)]
        rng = np.random.default_rng([SEED, 3000 + index])
        subject = self._subject(
            rng, index // len(HARD_HEADS), size=0.75 if kind == "child" else 1, lesion=kind == "lesion"
        )
        pose = np.eye(4) if kind == "skull-stripped" else None
        sample = head_scan(rng, subject, 1.2, pose, shoulders=kind == "shoulders")
        if pose is not None:
            pose[:3, 3] = -sample.centre_mm
            sample.image.array[subject.brain_mask(sample.image.grid, pose).numpy() < 0.3] = 0
        return {"kind": kind, **self._score(sample, force=True)}

    def _changed(self, scan: str, change: str) -> Row:
        centre_mm = np.array(CENTRES_MM[scan])
        image = (HARMLESS | SOFTER)[change](self._real(scan), centre_mm)
        sample = Sample(image, np.zeros(image.array.shape, np.uint8), centre_mm)
        return {"scan": scan, "change": change, **self._score(sample, "T1w" if scan in T1W_CENTRES_MM else "T2w")}

    def _real(self, name: str) -> Volume:
        return read_scan(self.data / "scans" / f"{name}.nii.gz").volume

    def _head(self, index: int) -> TissueMap:
        return tissue_map(label_maps(self.data / "heads")[-HELD_OUT_MAPS:][index % HELD_OUT_MAPS])

    def _subject(self, rng: np.random.Generator, index: int, **traits: Any) -> Subject:
        return Subject(rng, self._head(index), **traits)

    def _scan(
        self,
        index: int,
        session: int = 0,
        spacing_mm: Any = 0.8,
        slab: bool = False,
        blurred: bool = False,
        **traits: Any,
    ) -> Sample:
        subject = self._subject(np.random.default_rng([SEED, index]), index, **traits)
        return head_scan(
            np.random.default_rng([SEED, index, session + 1]), subject, spacing_mm, slab=slab, blurred=blurred
        )

    def _score(self, sample: Sample, contrast: str = "T2w", force: bool = False) -> Row:
        """With `force`, for trials that score only the centre, a scan that is not measurable runs too."""
        return scored(sample, segmenter(self.weights[contrast], False, force))


def scored(sample: Sample, run: Callable[[Any], olfbulb.Result], thresholds: Iterable[float] = ()) -> Row:
    """`dice` is that of the left side, the right side and both."""
    grid = sample.image.grid
    true_mm3 = np.count_nonzero(sample.labels) * grid.voxel_mm3
    centre_mm = grid.to_mm(np.argwhere(sample.labels).mean(0)) if true_mm3 else sample.centre_mm
    try:
        result = run(nifti(sample.image.array, sample.image.affine))
    except olfbulb.CaseError as error:
        failed = {"failed": True, "flags": list(error.flags), "cause": str(error), "true_mm3": true_mm3}
        if error.data:
            failed["centre_error_mm"] = float(np.linalg.norm(error.data["centre_mm"] - centre_mm))
        return {**failed, "dice": [0, 0, 0]}
    labels = np.asarray(result.labels.dataobj)
    roi = Volume(np.asarray(result.roi_probability.dataobj), result.roi_probability.affine)
    return {
        "failed": False,
        "flags": list(result.flags),
        "true_mm3": true_mm3,
        "total_mm3": result.total_mm3,
        "mm3_by_threshold": [np.count_nonzero(roi.array > level) * roi.grid.voxel_mm3 for level in thresholds],
        "sides_mm3": [result.left_mm3, result.right_mm3],
        "dice": [*(dice(labels == s, sample.labels == s) for s in (1, 2)), dice(labels > 0, sample.labels > 0)],
        "centre_error_mm": float(np.linalg.norm(result.centre_mm - centre_mm)),
        "disagreement": result.details["measures"]["total"]["disagreement"],
    }
