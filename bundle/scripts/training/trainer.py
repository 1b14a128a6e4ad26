"""An ignite trainer for one network that resumes after a kill."""

from __future__ import annotations

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from ignite.engine import Events
from ignite.metrics import Metric
from monai.engines import SupervisedTrainer
from torch import Tensor

from ..atomic import replacing
from ..errors import UsageError
from ..networks import AttFastSurferCNN, FastSurferCNN
from ..networks.attention import SelfAttention

FORMAT_VERSION = 1
STAGES = {"localizer": FastSurferCNN, "segmenter": AttFastSurferCNN}

logger = logging.getLogger(__name__)


def read_checkpoint(path: str | Path) -> dict[str, Any]:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch.load raises nearly any type on a damaged file
        raise UsageError(f"{path}: cannot read this checkpoint: {error}") from error
    if not isinstance(checkpoint, dict) or checkpoint.get("format_version") != FORMAT_VERSION:
        raise UsageError(f"{path}: not a training checkpoint of format version {FORMAT_VERSION}")
    return checkpoint


def build_network(
    stage: str, channels: int, kernel: int, attention: bool = True, start_from: str | Path | None = None
) -> FastSurferCNN:
    """The stage's network, new or with the weights of a training checkpoint."""
    if stage not in STAGES:
        raise UsageError(f"--stage must be localizer or segmenter, got {stage!r}")
    network = STAGES[stage](channels=channels, kernel=kernel)
    if start_from:
        network.load_state_dict(read_checkpoint(start_from)["network"])
    else:
        # Starting from "almost all background" spares the first few hundred steps.
        network.get_parameter("classifier.conv.bias").data = torch.tensor([2.0, -2.0])
    for module in network.modules():
        if isinstance(module, SelfAttention):
            if not attention and module.gamma.item() != 0:
                raise UsageError(f"{start_from}: its attention is trained, so it cannot be turned off")
            module.enabled = attention
    return network.to(memory_format=torch.channels_last)


class SliceTrainer(SupervisedTrainer):
    """Steps the schedule each iteration, saves `checkpoint` each epoch, and continues from it if it exists.

    `settings` are stored with it. A checkpoint with other settings is refused, not continued or replaced.
    """

    def __init__(
        self,
        scheduler: torch.optim.lr_scheduler.LRScheduler,
        checkpoint: str | Path,
        settings: dict[str, Any],
        compile_network: bool = False,
        **arguments: Any,
    ) -> None:
        super().__init__(decollate=False, **arguments)
        self.checkpoint = Path(checkpoint)
        self.settings = {key: str(value) if isinstance(value, Path) else value for key, value in settings.items()}
        self.parts: dict[str, Any] = {"network": self.network, "optimizer": self.optimizer, "scheduler": scheduler}
        if compile_network:
            self.network.compile(dynamic=False)
        self.add_event_handler(Events.EPOCH_STARTED, self._reseed)
        self.add_event_handler(Events.ITERATION_COMPLETED, lambda: scheduler.step())
        self.add_event_handler(Events.EPOCH_COMPLETED, self._save)

    def run(self) -> None:  # type: ignore[override]
        if self.checkpoint.exists():
            saved = read_checkpoint(self.checkpoint)
            if changed := [key for key, value in self.settings.items() if saved["settings"].get(key) != value]:
                raise UsageError(f"{self.checkpoint}: was trained with another {changed[0]}; choose a new --output_dir")
            for name, part in self.parts.items():
                part.load_state_dict(saved[name])
            self.state.epoch, self.state.iteration = saved["epoch"], saved["iteration"]
            logger.info("%s: continuing after epoch %d of %d", self.checkpoint, saved["epoch"], self.state.max_epochs)
            if self.state.epoch == self.state.max_epochs:
                return
        super().run()

    def _reseed(self) -> None:
        self.data_loader.dataset.epoch = self.state.epoch  # type: ignore[union-attr]

    def _save(self) -> None:
        content = {name: part.state_dict() for name, part in self.parts.items()}
        progress = {"epoch": self.state.epoch, "iteration": self.state.iteration}
        with replacing(self.checkpoint) as temporary:
            torch.save({"format_version": FORMAT_VERSION, "settings": self.settings, **progress, **content}, temporary)


class SliceDice(Metric):
    """Dice over all validation slices together. A mean per slice would be ruled by the nearly empty ones."""

    def __init__(self, output_transform: Callable[[Any], Any] = lambda output: (output["pred"], output["label"])):
        super().__init__(output_transform)

    def reset(self) -> None:
        self.overlap = self.total = 0.0

    def update(self, output: tuple[Tensor, Tensor]) -> None:
        logits, label = output
        predicted = logits[:, 1:] > logits[:, :1]
        self.overlap += float((predicted * label).sum())
        self.total += float(predicted.sum() + label.sum())

    def compute(self) -> float:
        return 2 * self.overlap / self.total if self.total else 1.0
