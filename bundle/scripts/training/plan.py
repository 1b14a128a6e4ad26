"""One command's work: check and prepare the data, train every network, assemble the set, and test it."""

from __future__ import annotations

import json
import logging
import uuid
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, astuple, dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import torch

from .. import workflow
from ..errors import UsageError
from ..networks.views import View
from ..system.atomic import write_text
from ..system.hardware import one_numpy_thread, positive_count
from ..system.locks import locked
from ..system.tracking import EXPERIMENT, PendingRun, Run, Tracker
from ..version import __version__
from ..weights import WeightSet, load_weights, save_weights
from ..weights.description import STAGES
from ..weights.weight_set import member_name, members_of
from .data import out_of_fold
from .data.store import DataStore
from .data.study import Study
from .estimate import announced
from .loop import ranks
from .loop.checkpoint import checkpoint_path, read_checkpoint
from .verdict import judge

# A companion needs this many times fewer windows than a 2D network, since each of its own holds both bulbs whole.
SLICES_PER_WINDOW = 4

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Phase:
    """A part of each network's training, skipped if it has no epochs. `automatic` takes the pre-training scans."""

    name: str
    epochs: int
    learning_rate: float
    frozen: bool = False
    automatic: bool = False
    attention: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.epochs, int) or self.epochs < (self.name == "main"):
            raise UsageError(f"the {self.name} phase needs a whole number of epochs, got {self.epochs!r}")
        if not isinstance(self.learning_rate, int | float) or not self.learning_rate > 0:
            raise UsageError(f"the {self.name} phase needs a learning rate above 0, got {self.learning_rate!r}")


@dataclass
class TrainingPlan:
    """Builds `train#trainer` of `config` anew for each stage, fold, view and phase.

    Args:
        start: the set to continue from.
        localizer_weights: the set whose localizer is kept. Without it the localizer is trained.
        only: a pattern of the networks to train, such as `segmenter_fold2_*`. The last job assembles the set.
        seconds_per_network: fit each stage's number of steps to this time.
        config: the config that holds this plan, with its overlays and overrides.
        run_name: of the MLflow run that holds the networks' runs. By default the set's name.
        shortcuts: the segmenters train on a lattice of keys, and so are calibrated on one too.
        match_volumes: `choose_threshold` seeks the least volume bias, not the best Dice.
    """

    study: Study
    store: DataStore
    phases: Sequence[Phase]
    output_dir: Path
    device: torch.device
    start: WeightSet | None = None
    localizer_weights: WeightSet | None = None
    choose_threshold: bool = False
    test: bool = True
    only: str = "*"
    seconds_per_network: float | None = None
    tracking_uri: str | None = None
    config: dict[str, Any] = field(default_factory=workflow.running_config, repr=False)
    experiment_name: str = EXPERIMENT
    run_name: str | None = None
    shortcuts: bool = False
    match_volumes: bool = False

    @one_numpy_thread()
    def run(self) -> Path | None:
        """The weight set's path, or None while networks outside `only` are missing."""
        self.output_dir = workflow.as_path(self.output_dir).absolute()
        self.parser = workflow.variant(self.config)
        for option in ("batch_size", "steps_per_epoch"):
            if (value := workflow.resolve(self.parser, option)) is not None:
                positive_count(f"--{option}", value)
        self.about, self.first = self.study.about, ranks.rank() == 0
        self.tracker = Tracker(self.output_dir, self.tracking_uri, self.experiment_name)
        if self.output_dir.is_file():
            raise UsageError(f"{self.output_dir}: is a file, so it cannot be the output folder")
        if (self.output_dir / "model.pt").exists() and not (self.output_dir / "checkpoints").is_dir():
            raise UsageError(f"{self.output_dir}: holds a model.pt that is not from this training; choose a new folder")
        with ranks.joined(self.device):
            self.forecast = announced(self, self._jobs()) if self.first else None
            if self.first:
                self.store.fill()
            ranks.wait_for_all()
            with self._tracked(self.run_name or self.about.name, self._run_key()) as self.parent:
                weights = self._train()
                return self._finish(weights) if weights and self.first else None

    def _jobs(self) -> Iterator[dict[str, Any]]:
        for stage in STAGES[bool(self.localizer_weights) :]:
            for fold, view in members_of(getattr(self.about, stage)):
                if fnmatch(f"{stage}_{member_name(fold, view)}", str(self.only)):
                    yield from (self._ids(stage, fold, view, phase, None) for phase in self._phases(stage))

    def _phases(self, stage: str) -> list[Phase]:
        """A warm-up needs networks to start from, and a corrector has no automatic labels."""
        continued = bool(getattr(self.start, f"{stage}s", None))
        wanted = [phase for phase in self.phases if phase.epochs and (continued or not phase.frozen)]
        return [phase for phase in wanted if stage != "corrector" or not phase.automatic]

    def _train(self) -> WeightSet | None:
        weights = self.store.blank_weights()
        finished = [self._train_stage(stage, weights) for stage in ("segmenter", "companion")]
        if self.localizer_weights:
            weights.localizers.load_state_dict(self.localizer_weights.localizers.state_dict())
        else:
            finished.append(self._train_stage("localizer", weights))
        if not all(finished):
            return None
        if self.about.corrector:
            masks = self._samples_dir("corrector")
            if self.first and not (masks / "dataset.json").is_file():
                out_of_fold.write_masks(weights.eval(), self.store.manual, masks, self.device)
            ranks.wait_for_all()
            if not self._train_stage("corrector", weights):
                return None
        return weights.eval()

    def _train_stage(self, stage: str, weights: WeightSet) -> bool:
        """Put the stage's networks into `weights`, and return whether all are there."""
        missing = []
        for fold, view in members_of(getattr(self.about, stage)):
            name = f"{stage}_{member_name(fold, view)}"
            network = self._train_network(stage, fold, view, name)
            if network is None:
                missing.append(name)
            else:
                getattr(weights, f"{stage}s")[member_name(fold, view)].load_state_dict(network)
        if missing:
            logger.info("still to train: %s", ", ".join(missing))
        return not missing

    def _train_network(self, stage: str, fold: int, view: View, name: str) -> dict[str, Any] | None:
        earlier = getattr(self.start, f"{stage}s", None)
        folds = len(earlier) // len(getattr(self.about, stage).views) if earlier else 0
        start: Any = earlier[member_name((fold - 1) % folds + 1, view)] if earlier else None
        for phase in (phases := self._phases(stage)):
            ids = self._ids(stage, fold, view, phase, start)
            if self.seconds_per_network:
                ids["steps_per_epoch"] = self._steps_in_time(
                    ids, self.seconds_per_network / sum(p.epochs for p in phases)
                )
            start, pending = ids["checkpoint"], PendingRun()
            config = workflow.variant(self.config, **ids, mlflow_run=pending, forecast=self.forecast)
            trainer = workflow.resolve(config, "train#trainer")
            if trainer.resume():
                continue
            if not fnmatch(name, str(self.only)):
                return None
            self._record_setup()
            with self._tracked(name, f"{self._run_key()}-{name}", self.parent) as pending.run:
                if pending.run and phase.name == "main":
                    pending.run.log_params({"stage": stage, "fold": fold, "view": view, **trainer.settings})
                trainer.run()
        return read_checkpoint(start)["network"]

    def _ids(self, stage: str, fold: int, view: View, phase: Phase, start: Any) -> dict[str, Any]:
        # A stage of one fold validates on the last: for the localizer, this is the paper's model 4.
        left_out = fold if getattr(self.about, stage).folds > 1 else self.about.segmenter.folds
        fewer = {}
        if stage == "companion":
            fewer["windows_per_scan"] = -(-workflow.resolve(self.parser, "windows_per_scan") // SLICES_PER_WINDOW)
        return {
            **fewer,
            **{"stage": stage, "fold": fold, "view": view, "left_out": left_out, "phase": phase, "start_from": start},
            "about": self.about,
            "shortcuts": self.shortcuts,
            "checkpoint": checkpoint_path(self.output_dir / "checkpoints", stage, fold, view, phase.name),
            "samples_dir": self.store.automatic if phase.automatic else self._samples_dir(stage),
            "validation_dir": self._samples_dir(stage),
            "mixed_dir": self.store.simulated if stage in ("segmenter", "companion") else None,
            "origin": [self.store.key, self.start.sha256 if self.start else None, [asdict(p) for p in self.phases]],
        }

    def _samples_dir(self, stage: str) -> Path:
        return self.output_dir / "checkpoints" / "out_of_fold" if stage == "corrector" else self.store.manual

    def _steps_in_time(self, ids: dict[str, Any], seconds: float) -> int:
        if ranks.world_size() > 1:
            raise UsageError("seconds_per_network cannot be used with several processes")
        measured = self.output_dir / "checkpoints" / f"{ids['stage']}_seconds_per_step.json"
        if not measured.is_file():
            trial = workflow.resolve(workflow.variant(self.config, **ids, steps_per_epoch=100), "train#trainer")
            write_text(measured, json.dumps(trial.seconds_per_step()))
        return max(round(seconds / json.loads(measured.read_text())), 1)

    def _finish(self, weights: WeightSet) -> Path:
        study, chosen = self.study, {}
        provenance: dict[str, Any] = {"olfbulb": __version__, "scans": len(study.training), "data": study.fingerprint}
        if self.start:
            provenance["start"] = {"name": self.start.about.name, "sha256": self.start.sha256}
        if self.choose_threshold and self.about.sided and not self.about.corrector:
            found = out_of_fold.calibrated(weights, self.store.manual, self.device, self.shortcuts, self.match_volumes)
            chosen = {"threshold": found.threshold, "most_disagreement": found.most_disagreement}
            provenance["validation_dice"] = found.dice
            logger.info("threshold %.2f, with a validation Dice of %.3f; `uncertain` from %.3f", *astuple(found))
        notice = f"These weights were trained on {len(study.training)} scans. No paper's accuracy applies to them."
        path = self.output_dir / "model.pt"
        save_weights(weights.described(**chosen, notice=notice, provenance=provenance), path)
        assert self.parent is not None
        self.parent.log_files(path)
        if self.test and study.test:
            self._test(load_weights(path))
        print(f"Weights: {path}")
        return path

    def _test(self, weights: WeightSet) -> None:
        sets = {"before": self.start, "after": weights} if self.start else {self.about.name: weights}
        folder = self.output_dir / "evaluation"
        scores = judge(self.study, sets, folder, self.device, before_after=self.start is not None)
        assert self.parent is not None
        names = ("test_dice_before", "test_dice")[-len(sets) :]
        self.parent.log_metrics(dict(zip(names, map(scores.mean_dice, sets), strict=True)))
        self.parent.log_files(folder / "evaluation.html", folder / "summary.csv")

    def _record_setup(self) -> None:
        """Once a network is about to train, and so once earlier checkpoints have been accepted."""
        if self.parent is None or getattr(self, "_recorded", False):
            return
        self._recorded = True
        resolved = {key: workflow.resolve(self.parser, key) for key in self.parser["recorded"]}
        config = {key: value for key, value in {**self.config, **resolved}.items() if key != "tracking_uri"}
        write_text(self.output_dir / "config.json", json.dumps(config, indent=1, default=str))
        self.study.write_split(self.output_dir / "split.csv")
        self.parent.log_params({**resolved, "scans": len(self.study.training)})
        self.parent.log_files(self.output_dir / "config.json")

    def _run_key(self) -> str:
        """What finds this training's MLflow runs again after a kill."""
        path = self.output_dir / "checkpoints" / "run_key"
        with locked(path.with_suffix(".lock")):
            if not path.is_file():
                write_text(path, uuid.uuid4().hex)
            return uuid.UUID(path.read_text()).hex

    def _tracked(self, name: str, key: str, parent: Run | None = None) -> AbstractContextManager[Run | None]:
        return self.tracker.run(name, key, parent) if self.first else nullcontext()
