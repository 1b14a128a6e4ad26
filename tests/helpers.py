import csv
import json
import os
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from mlflow import MlflowClient
from olfbulb.geometry import Grid, Volume
from olfbulb.simulation.procedural import procedural_head
from olfbulb.simulation.samples import Sample
from olfbulb.simulation.scanner import Scanner
from olfbulb.simulation.subject import Subject
from olfbulb.writing.nifti import nifti

BUNDLE = Path(__file__).resolve().parents[1] / "bundle"
SCANNER = Scanner(blur_voxels=0.4, ringing=0.6, noise=0.02, bias=0.05, ghost=0.0)


@cache
def head():
    return procedural_head(np.random.default_rng(0))


def small_scan(rng, pose=None, left_scale=1.0, touching=False, shape=(72, 64, 60), **traits):
    """A block of a simulated head, centred on the bulbs at RAS (0, 0, 0)."""
    subject = Subject(rng, head(), **{"total_mm3": 64, "fitted": True, **traits})
    left, right = subject.fossa.bulbs
    left = replace(left, half_width=left.half_width * left_scale, half_height=left.half_height * left_scale)
    if touching:
        left, right = (replace(bulb, lateral=bulb.half_width * 0.6, splay=0, up=0) for bulb in (left, right))
        # A plane can part only bulbs on a straight midline, and is found there if the fossae are alike.
        subject.fossa.crook_mm, subject.fossa.step_mm, subject.fossa.warp_mm = (0, 0), 0, 0
        subject.fossa.sides[0], subject.fossa.fissure_shift_mm = subject.fossa.sides[1], 0
    subject.fossa.bulbs = subject.fossa.moulds = (left, right)
    grid = Grid.centred((0, 0, 0), shape, 0.8)
    image, labels = SCANNER.image_head(subject, grid, np.eye(4) if pose is None else pose)
    array = (SCANNER.degrade(image, rng, grid).numpy() * 400).round().astype(np.int16)
    return Sample(Volume(array, grid.affine), labels, np.zeros(3))


def image_of(sample):
    return nifti(sample.image.array, sample.image.affine)


def voxel_mm3(image):
    return abs(np.linalg.det(image.affine))


def save(sample, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(image_of(sample), path)
    return path


def table(folder, name="volumes.csv"):
    with (folder / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def python(*arguments, cwd=None, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, **options)


def without_extras(**variables):
    return {**os.environ, "PYTHONPATH": str(Path(__file__).with_name("without_extras")), **variables}


def save_labels(labels, affine, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nifti(labels, affine), path)
    return path


def labelled_list(folder, samples):
    """Writes scans, labels and `list.csv`, with subjects s0, s1, …"""
    rows = ["case,image,label,age,sex"]
    for index, sample in enumerate(samples):
        save(sample, folder / f"images/s{index}_T2w.nii")
        save_labels(sample.labels, sample.image.affine, folder / f"labels/s{index}_labels.nii")
        rows.append(f"s{index},images/s{index}_T2w.nii,labels/s{index}_labels.nii,{30 + 7 * index},{'fm'[index % 2]}")
    (folder / "list.csv").write_text("\n".join(rows))
    return folder / "list.csv"


def overlay(folder, **ids):
    (folder / "overlay.json").write_text(json.dumps(ids))
    return str(folder / "overlay.json")


def mlflow_runs(folder):
    client = MlflowClient(f"sqlite:///{folder}/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("olfbulb").experiment_id])
    return client, {run.info.run_name: run for run in runs}, len(runs)
