"""The ignite trainer of one network, for every stage and recipe. It resumes after a kill."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from ignite.engine import Events
from ignite.metrics import Metric
from monai.engines import SupervisedTrainer
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from ...errors import OlfbulbError, UsageError
from ...system.hardware import one_numpy_thread
from .checkpoint import as_stored, read_checkpoint, same_setting, write_checkpoint
from .ranks import rank, wait_for_all

TRIAL_STEPS = 4

logger = logging.getLogger(__name__)


class NetworkTrainer(SupervisedTrainer):
    """Steps the schedule each iteration, saves `checkpoint` each epoch, and continues from it if it exists.

    `settings` are stored with it. A checkpoint with other settings is refused, not continued or replaced.
    """

    def __init__(
        self,
        network: nn.Module,
        scheduler: torch.optim.lr_scheduler.LRScheduler,
        checkpoint: str | Path,
        settings: dict[str, Any],
        compile_network: bool = False,
        **arguments: Any,
    ) -> None:
        if compile_network:
            network.compile(dynamic=False)
        shared = torch.distributed.is_initialized()
        wrapped = DistributedDataParallel(network, find_unused_parameters=True) if shared else network
        super().__init__(network=wrapped, decollate=False, **arguments)
        self.checkpoint, self.seconds = Path(checkpoint), 0.0
        self._given, self.settings = settings, as_stored(settings)
        self.parts: dict[str, Any] = {"network": network, "optimizer": self.optimizer, "scheduler": scheduler}
        self.add_event_handler(Events.EPOCH_STARTED, self._start_epoch)
        self.add_event_handler(Events.ITERATION_COMPLETED, self._step)
        self.add_event_handler(Events.EPOCH_COMPLETED, self._save)

    def resume(self) -> bool:
        """Load the checkpoint if there is one, and return whether its training is finished."""
        if not self.checkpoint.exists():
            return False
        saved = read_checkpoint(self.checkpoint)
        if changed := [key for key, own in self._given.items() if not same_setting(own, saved["settings"].get(key))]:
            raise UsageError(f"{self.checkpoint}: was trained with another {changed[0]}; choose a new output folder")
        for name, part in self.parts.items():
            part.load_state_dict(saved[name])
        self.state.epoch, self.state.iteration, self.seconds = saved["epoch"], saved["iteration"], saved["seconds"]
        self._scaler_state = saved["scaler"]
        return self.state.epoch == self.state.max_epochs

    @one_numpy_thread()
    def run(self) -> None:  # type: ignore[override]
        self._scaler_state = None
        if not self.resume():
            if self.state.epoch:
                logger.info("%s: continuing after epoch %d", self.checkpoint, self.state.epoch)
            super().run()
        wait_for_all()

    def seconds_per_step(self) -> float:
        """From a few steps, after which this trainer is of no further use."""
        self.scaler, batches, times = None, iter(self.data_loader), [self._clock()]
        for _ in range(TRIAL_STEPS):
            self._iteration(self, next(batches))
            times.append(self._clock())
        return (times[-1] - times[1]) / (TRIAL_STEPS - 1)

    def _clock(self) -> float:
        """On a CPU, the time of this process alone, so that other work on the machine does not count."""
        on_cpu = torch.device(self.state.device).type == "cpu"
        return time.process_time() / torch.get_num_threads() if on_cpu else time.perf_counter()

    def _start_epoch(self) -> None:
        dataset: Any = self.data_loader.dataset  # type: ignore[union-attr]
        dataset.epoch = self.state.epoch
        torch.manual_seed(hash((dataset.seed, self.state.epoch, rank())) % 2**63)  # for dropout
        if self.scaler and self._scaler_state:
            self.scaler.load_state_dict(self._scaler_state)
        self._scaler_state, self._last = None, self._clock()

    def _step(self) -> None:
        self.parts["scheduler"].step()
        self.seconds, self._last = self.seconds + self._clock() - self._last, self._clock()

    def _save(self) -> None:
        if not all(parameter.isfinite().all() for parameter in self.network.parameters()):
            raise OlfbulbError(f"{self.checkpoint}: training diverged in epoch {self.state.epoch}; lower the rate")
        if rank() == 0:
            content = {name: part.state_dict() for name, part in self.parts.items()}
            progress = {"epoch": self.state.epoch, "iteration": self.state.iteration, "seconds": self.seconds}
            scaler = self.scaler.state_dict() if self.scaler else None
            write_checkpoint(self.checkpoint, {"settings": self.settings, "scaler": scaler, **progress, **content})


def predicted_classes(output: Tensor) -> Tensor:
    return (output > 0.5).long() if output.shape[1] == 1 else output.argmax(1, keepdim=True)


class PooledDice(Metric):
    """Each structure's Dice over all windows together, then their mean. Nearly empty windows would rule a mean."""

    def __init__(self, output_transform: Callable[[Any], Any] = lambda output: (output["pred"], output["label"])):
        super().__init__(output_transform)

    def reset(self) -> None:
        self.overlap, self.total = torch.zeros(2, 256)

    def update(self, output: tuple[Tensor, Tensor]) -> None:
        predicted, label = predicted_classes(output[0]).flatten().cpu(), output[1].flatten().cpu()
        self.overlap += torch.bincount(label[predicted == label], minlength=256)
        self.total += torch.bincount(predicted, minlength=256) + torch.bincount(label, minlength=256)

    def compute(self) -> float:
        present = self.total[1:] > 0
        return float((2 * self.overlap / self.total)[1:][present].mean()) if present.any() else 1.0
