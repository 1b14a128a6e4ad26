"""Score recipes' weight sets on the real ICBM 2009c T1w template, against the CerebrA labels that correspond.

python benchmarks/icbm.py ATLAS_DIR WEIGHTS...
"""

import csv
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import olfbulb
from olfbulb.ensemble.member import dice
from olfbulb.labels import as_classes
from olfbulb.simulation.brain import TWINS

VERMIS = (630, 631, 632)
# CerebrA gives FreeSurfer's right-hand numbers, but 45 for the cerebellum's cortex, which FreeSurfer calls 47.
RENUMBERED = {45: 47, **dict.fromkeys(VERMIS, 47)}


def freesurfer_values(atlas: Path) -> nib.Nifti1Image:
    """CerebrA has no cerebral white matter and no CSF."""
    to_left, table = {right: left for left, right in TWINS.items()}, np.zeros(256, np.int32)
    with (atlas / "cerebra_labels.csv").open() as file:
        for number, _, right, left, *_ in list(csv.reader(file))[1:]:
            value = 42 if int(number) > 2000 else RENUMBERED.get(int(number), int(number))
            table[int(right)], table[int(left)] = value, to_left.get(value, value)
    image = nib.load(atlas / "cerebra_1mm.nii.gz")
    return nib.Nifti1Image(table[image.get_fdata().round().astype(int)], image.affine)


def main(atlas: Path, *sets: Path) -> None:
    reference = freesurfer_values(atlas)
    for weights in sets:
        segmenter = olfbulb.Segmenter(weights)
        result, labels = segmenter(atlas / "icbm152_T1w_1mm.nii.gz"), segmenter.pipeline.network.about.labels
        assert np.allclose(result.labels.affine, reference.affine, atol=1e-3)
        truth, found = as_classes(np.asarray(reference.dataobj), labels), np.asarray(result.labels.dataobj)
        scores = {name: dice(found == i, truth == i) for i, name in enumerate(labels, 1) if (truth == i).any()}
        print(f"{weights}: mean Dice {np.mean(list(scores.values())):.3f} over {len(scores)} labels")
        print("  " + ", ".join(f"{name} {score:.2f}" for name, score in scores.items()))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
