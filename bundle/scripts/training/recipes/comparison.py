"""Train several segmenters alike and rank them, as in Table 2 of Estrada et al."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ... import workflow
from ...errors import UsageError
from ...weights import WeightSet, load_weights, save_weights
from ..plan import TrainingPlan
from ..verdict import judge


@dataclass
class ArchitectureComparison:
    """Runs the config's `plan` once per architecture. They share the prepared scans, the folds and the localizer.

    A set with a corrector is also ranked without it. `also` are finished sets to rank beside them.
    """

    architectures: Sequence[str]
    output_dir: Any
    also: Sequence[str] = ()
    config: dict[str, Any] = field(default_factory=workflow.running_config, repr=False)

    def run(self) -> None:
        folder = workflow.as_path(self.output_dir)
        sets: dict[str, WeightSet] = {}
        first: Path | None = None
        for architecture in self.architectures:
            ids = {"name": architecture, "output_dir": folder / architecture, "prepared_dir": folder / "prepared"}
            ids |= {"segmenter#architecture": architecture, "plan#test": False}
            if first:
                ids |= {"localizer_weights": first}
            plan: TrainingPlan = workflow.resolve(workflow.variant(self.config, **ids), "plan")
            if not plan.study.test:
                raise UsageError("the comparison needs scans to test on: give --test or --test_share")
            if path := plan.run():
                first, weights = first or path, load_weights(path)
                if weights.about.corrector:
                    save_weights(weights.described(corrector=None), path.with_name("uncorrected.pt"))
                    sets[architecture] = load_weights(path.with_name("uncorrected.pt"))
                sets[architecture + " + correction" * bool(weights.about.corrector)] = weights
        if all(architecture in sets for architecture in self.architectures):
            sets |= {weights.about.name: weights for weights in map(load_weights, self.also)}
            judge(plan.study, sets, folder / "evaluation", plan.device, before_after=False)
