"""Tissue classes and their brightness in T2-weighted sequences, relative to CSF."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Tissue(IntEnum):
    AIR = 0
    VENTRICLE = 1
    CSF = 2
    GREY = 3
    WHITE = 4
    DEEP_GREY = 5
    BONE = 6
    MARROW = 7
    SOFT = 8
    ORBIT = 9
    MUSCLE = 10
    EYE = 11
    MUCOSA = 12
    SKIN = 13
    VESSEL = 14


INTRACRANIAL = (Tissue.VENTRICLE, Tissue.CSF, Tissue.GREY, Tissue.WHITE, Tissue.DEEP_GREY)


@dataclass(frozen=True)
class Contrast:
    grey: float
    white: float
    fat: float
    muscle: float
    mucosa: float
    bone: float

    @classmethod
    def draw(cls, rng: np.random.Generator, grey: float | None = None) -> Contrast:
        """Mostly turbo spin echo (SPACE, CUBE, VISTA, 2D TSE); one in seven is CISS-like, with dark brain."""
        if grey is not None:
            grey, white = grey * rng.uniform(0.96, 1.04), rng.uniform(0.75, 0.9)
        elif rng.random() < 1 / 7:
            grey, white = rng.uniform(0.15, 0.33), rng.uniform(0.75, 1.0)
        else:
            grey, white = rng.uniform(0.33, 0.66), rng.uniform(0.6, 0.92)
        return cls(
            grey=grey,
            white=grey * white,
            fat=rng.uniform(0.12, 0.95),
            muscle=grey * rng.uniform(0.2, 0.6),
            mucosa=min(grey * rng.uniform(0.35, 1.4), 0.9),
            bone=grey * rng.uniform(0.03, 0.25),
        )

    def tables(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Per `Tissue`, the mean brightness and the amplitude of its texture."""
        u = rng.uniform
        soft = u(0.2, 0.6)
        rows = {
            Tissue.AIR: (0.0, 0.0),
            Tissue.VENTRICLE: (1.0, 0.02),
            # The maps' outer CSF includes the meninges, and is thicker than in young heads.
            Tissue.CSF: (self.grey + (1 - self.grey) * min(u(0.3, 1.3), 1), u(0, 0.2)),
            Tissue.GREY: (self.grey, 0.03),
            Tissue.WHITE: (self.white, 0.02),
            Tissue.DEEP_GREY: (u(self.white * 0.85, self.grey), 0.02),
            Tissue.BONE: (self.bone, 0.02),
            Tissue.MARROW: (u(self.bone, max(self.fat * 0.6, self.bone)), 0.06),
            Tissue.SOFT: (soft * self.fat + (1 - soft) * self.muscle, u(0.1, 0.45) * abs(self.fat - self.muscle)),
            Tissue.ORBIT: (self.fat, self.fat * u(0, 0.15)),
            Tissue.MUSCLE: (self.muscle, 0.02),
            Tissue.EYE: (u(0.75, 1.05), 0.01),
            Tissue.MUCOSA: (self.mucosa * u(0.5, 1), self.mucosa * u(0.1, 0.5)),
            Tissue.SKIN: (u(0.1, max(self.fat, 0.3)), 0.05),
            Tissue.VESSEL: (u(0.02, 0.5), 0.05),
        }
        table = np.array([rows[tissue] for tissue in Tissue], np.float32)
        return table[:, 0], table[:, 1]
