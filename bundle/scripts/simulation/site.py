"""How one site's scans, labels and people differ from the published cohort's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import UsageError
from .anatomy import Template, TissueMap
from .bulbs import MEAN_TOTAL_MM3, RANGE_TOTAL_MM3, SD_TOTAL_MM3
from .subject import Subject

AGES, MEAN_AGE = (30.0, 87.0), 54.0
# The effects in the paper's manual labels (table 4): mm³ for being a man, and per litre of eTIV.
SEX_EFFECT_MM3, ETIV_EFFECT_MM3 = 5.9, 14.3


@dataclass(frozen=True)
class Site:
    """
    Attributes:
        grey: the brightness of grey matter, relative to CSF. By default anything from 0.15 to 0.76.
        label_margin_mm: how far the labels reach beyond those of the published protocol.
        age_slope: plant this change of the total volume, in mm³ a year, and give each person an age, sex and eTIV.
    """

    grey: float | None = None
    label_margin_mm: float = 0.0
    age_slope: float | None = None

    def __post_init__(self) -> None:
        if self.grey is not None and not 0.1 <= self.grey <= 0.9:
            raise UsageError(f"--grey must be between 0.1 and 0.9, got {self.grey}")
        if not 0 <= self.label_margin_mm <= 1:
            raise UsageError(f"--label_margin must be between 0 and 1 mm, got {self.label_margin_mm}")

    def subject(
        self, rng: np.random.Generator, head: TissueMap | Template, contrast: str = "T2w"
    ) -> tuple[Subject, dict[str, Any]]:
        """A person, and what a table would say of them."""
        total_mm3, person = None, {}
        if self.age_slope is not None:
            age, male = rng.uniform(*AGES), rng.random() < 0.43
            litres = rng.normal(1.47 + 0.17 * male, 0.11)
            effects = (
                self.age_slope * (age - MEAN_AGE) + SEX_EFFECT_MM3 * (male - 0.43) + ETIV_EFFECT_MM3 * (litres - 1.54)
            )
            total_mm3 = float(np.clip(rng.normal(MEAN_TOTAL_MM3 + effects, 0.93 * SD_TOTAL_MM3), *RANGE_TOTAL_MM3))
            person = {"age": round(age, 1), "sex": "m" if male else "f", "etiv": round(litres, 3)}
        traits: dict[str, Any] = {"grey": self.grey, "label_margin_mm": self.label_margin_mm, "contrast": contrast}
        return Subject(rng, head, total_mm3, **traits), person
