"""Whole heads as tissue maps or templates, each placed in the fossa frame."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy import ndimage

from ..errors import UsageError
from ..geometry import Grid, Volume, bounding_box
from .contrast import INTRACRANIAL, Contrast, Tissue
from .fields import noise_on

# FreeSurfer labels, and SynthSeg's for what lies outside the brain. Other labels below 500 are grey matter.
TISSUE_OF_LABEL = {
    Tissue.AIR: (0,),
    Tissue.VENTRICLE: (4, 5, 14, 15, 43, 44, 72),
    Tissue.CSF: (24,),
    Tissue.WHITE: (2, 7, 16, 28, 41, 46, 60, 85, 512, 530),
    Tissue.DEEP_GREY: (10, 12, 13, 49, 51, 52),
    Tissue.BONE: (515,),
    Tissue.MARROW: (516,),
    Tissue.SOFT: (507,),
    Tissue.MUSCLE: (508,),
    Tissue.EYE: (506,),
    Tissue.MUCOSA: (509,),
    Tissue.SKIN: (511,),
    Tissue.VESSEL: (502, 514),
}
LANDMARKS = {"left cortex": 3, "right cortex": 42, "eyeball": 506, "outer CSF": 24}
# In the ICBM 2009c template the bulbs of the Allen atlas lie here.
MNI_BULBS_MM = (0.0, 42.5, -35.3)
BEHIND_EYES_MM = 12.5
ABOVE_FLOOR_MM = 1.0


@dataclass(frozen=True, eq=False)
class TissueMap:
    """`tissues` holds `Tissue` values; its affine leads to the fossa frame."""

    tissues: Volume

    @property
    def grid(self) -> Grid:
        return self.tissues.grid

    @cached_property
    def texture(self) -> np.ndarray:
        rng = np.random.default_rng(0)
        return torch.tanh(noise_on(rng, self.grid, (5, 9, 9)) * 1.5 + noise_on(rng, self.grid, 2.5)).numpy()

    @cached_property
    def brain(self) -> Volume:
        """A smooth mask of the space inside the skull, at half resolution."""
        mask = np.isin(self.tissues.array[::2, ::2, ::2], INTRACRANIAL).astype(np.float32)
        return Volume(ndimage.gaussian_filter(mask, 1.2), self.tissues.affine @ np.diag([2.0, 2, 2, 1]))

    def painted(self, tables: tuple[np.ndarray, np.ndarray], box: tuple[slice, ...]) -> np.ndarray:
        tissues = self.tissues.array[box]
        return tables[0].take(tissues) + tables[1].take(tissues) * self.texture[box]


@dataclass(frozen=True, eq=False)
class Template:
    """A real average in the subject's contrast, scaled to about 0…1; its affine leads to the fossa frame."""

    image: Volume

    @property
    def grid(self) -> Grid:
        return self.image.grid

    def repainted(self, contrast: Contrast, box: tuple[slice, ...]) -> np.ndarray:
        """The template with its grey matter, at about 0.7, bent towards the brightness drawn."""
        return self.image.array[box] ** np.float32(np.log(max(contrast.grey, 0.3)) / np.log(0.7))


def load_volume(path: Path) -> Volume:
    try:
        image = nib.as_closest_canonical(nib.load(path))
        return Volume(np.asarray(image.dataobj), image.affine)
    except (OSError, EOFError, nib.filebasedimages.ImageFileError) as error:
        raise UsageError(f"{path}: cannot be read: {error}") from error


def load_template(path: Path) -> Template:
    """Read a template in MNI space."""
    volume = load_volume(path)
    array = volume.array.astype(np.float32).clip(0)
    array /= np.percentile(array, 99.5)
    return Template(Volume(array, from_matvec(np.eye(3), -np.array(MNI_BULBS_MM)) @ volume.affine))


def load_tissue_map(path: Path) -> TissueMap:
    """Read a head label map in SynthSeg's numbering and find its fossae."""
    whole = load_volume(path)
    labels = whole.array.astype(np.int16)
    for name, needed in LANDMARKS.items():
        if not (labels == needed).any():
            raise UsageError(f"{path}: label {needed} ({name}) is missing, so the fossae cannot be placed")
    box = bounding_box(labels > 0, 2)
    volume = Volume(np.ascontiguousarray(labels[box]), whole.grid.part(box).affine)

    table = np.full(max(int(labels.max()), 530) + 1, Tissue.SOFT, np.uint8)
    table[:500] = Tissue.GREY
    for tissue, values in TISSUE_OF_LABEL.items():
        table[list(values)] = tissue
    tissues = Volume(table[volume.array], _fossa_frame(volume) @ volume.affine)
    _mark_orbits(tissues)
    return TissueMap(tissues)


def _fossa_frame(labels: Volume) -> np.ndarray:
    """From RAS to the fossa frame: on the midline, behind the eyes and just above the floor of the skull."""
    left, right, eyes, fluid = (labels.grid.to_mm(np.argwhere(labels.array == v)) for v in LANDMARKS.values())
    x = right.mean(0) - left.mean(0)
    x /= np.linalg.norm(x)
    # In an upright head the eyes lie about 33° below the horizontal, seen from the middle of the cortex.
    down = eyes.mean(0) - (left.mean(0) + right.mean(0)) / 2
    down -= x * (down @ x)
    down /= np.linalg.norm(down)
    y = np.cos(np.radians(33)) * down + np.sin(np.radians(33)) * np.cross(x, down)
    rotation = np.stack([x, y, np.cross(x, y)])
    left, right, eyes, fluid = (points @ rotation.T for points in (left, right, eyes, fluid))

    origin = eyes.mean(0) - [0, BEHIND_EYES_MM, 0]
    near_left, near_right = (p[np.all(np.abs(p - origin) < (14, 18, 36), axis=1)] for p in (left, right))
    origin[0] = (np.percentile(near_left[:, 0], 96) + np.percentile(near_right[:, 0], 4)) / 2
    cavity = np.concatenate([left, right, fluid])
    column = cavity[np.all(np.abs(cavity - origin) < (5, 4, 30), axis=1)]
    origin[2] = np.percentile(column[:, 2], 1.5) + ABOVE_FLOOR_MM
    return from_matvec(rotation, -origin)


def _mark_orbits(tissues: Volume) -> None:
    """Soft tissue around the eyes and their muscles is fat."""
    box = bounding_box(np.isin(tissues.array, (Tissue.EYE, Tissue.MUSCLE)), 6)
    part = tissues.array[box]
    distance = ndimage.distance_transform_edt(~np.isin(part, (Tissue.EYE, Tissue.MUSCLE)), tissues.grid.spacing_mm)
    part[(part == Tissue.SOFT) & (distance < 8)] = Tissue.ORBIT
