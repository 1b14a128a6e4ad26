"""How long a training will take, and how far it has come."""

from __future__ import annotations

import logging
import time
import timeit
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from ignite.engine import Engine, Events
from torch import nn
from tqdm import tqdm

from ..networks.predictor import Predictor

LINE_EVERY_SECONDS = 60.0
LONG_SECONDS = 3600.0
# With a batch of one, PyTorch gives small 3D convolutions on a CPU to a kernel that is several times slower.
FIRST_BATCH = 2
# A first pass can take three times as long as later ones. So a whole batch is timed next, unless it would take longer.
CHEAP_SECONDS = 5.0
TIMED_SLICES = 4
# The pace so far counts as much as the first estimate once it has lasted this long.
TRUST_SECONDS = 20.0

logger = logging.getLogger(__name__)


def seconds_per_sample(network: nn.Module, shape: Sequence[int], batch: int, device: torch.device) -> float:
    """Of a forward and backward pass, on noise. It needs no data, so it can run before any are prepared."""

    def timed(count: int) -> float:
        inputs, start = torch.rand(count, *shape, device=device), time.perf_counter()
        network(inputs).float().mean().backward()
        float(next(p.grad for p in network.parameters() if p.grad is not None).sum())  # waits for a GPU
        return (time.perf_counter() - start) / count

    with torch.random.fork_rng(devices=[]):
        network.eval()
        first = timed(min(batch, FIRST_BATCH))
        return timed(batch) if first * batch < CHEAP_SECONDS or device.type != "cpu" else first


def seconds_per_slice(predictor: Predictor, side: int) -> float:
    """As inference runs it, on noise. The quickest call counts: the first also starts threads and takes memory."""
    stacks = np.random.default_rng(0).random((TIMED_SLICES, predictor.thickness, side, side), np.float32)
    return min(timeit.repeat(lambda: predictor(stacks), timer=time.perf_counter, repeat=3, number=1)) / TIMED_SLICES


def duration(seconds: float) -> str:
    if seconds < 90:
        return "a minute"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"


@dataclass
class Forecast:
    """
    Attributes:
        seconds: what each network's training is expected to take yet, by its checkpoint.
        other_seconds: the same for what follows them.
    """

    seconds: dict[Path, float] = field(default_factory=dict)
    other_seconds: float = 0.0
    clock: Callable[[], float] = time.monotonic
    _done: float = 0.0
    _started: float | None = None
    _said: float = 0.0

    def announce(self, preparing_seconds: float, quicker_ways: Sequence[str]) -> None:
        total = preparing_seconds + self.left()
        logger.info("this will take about %s. If it is stopped, the same command continues it", duration(total))
        if total > LONG_SECONDS:
            logger.warning("quicker ways: %s", "; ".join(quicker_ways))

    def begin(self) -> None:
        if self._started is None:
            self._started = self._said = self.clock()

    def advance(self, checkpoint: Path, steps_left: int) -> None:
        """One step is done, and `steps_left` remain for that network."""
        step = self.seconds[checkpoint] / (steps_left + 1)
        self.seconds[checkpoint] -= step
        self._done += step

    def left(self) -> float:
        """Seconds, corrected by how the steps so far compare with their estimate."""
        spent = 0.0 if self._started is None else self.clock() - self._started
        pace = (spent + TRUST_SECONDS) / (self._done + TRUST_SECONDS)
        return pace * (sum(self.seconds.values()) + self.other_seconds)

    def line_is_due(self) -> bool:
        if due := self.clock() - self._said >= LINE_EVERY_SECONDS:
            self._said = self.clock()
        return due


@dataclass
class StepProgress:
    """A bar on a terminal, and elsewhere a line now and then. Without a `forecast`, the time is this network's."""

    name: str
    checkpoint: Path
    forecast: Forecast | None = None

    def attach(self, engine: Engine) -> None:
        engine.add_event_handler(Events.STARTED, self._start)
        engine.add_event_handler(Events.ITERATION_COMPLETED, self._step)
        engine.add_event_handler(Events.COMPLETED, lambda: self._bar.close())

    def _start(self, engine: Any) -> None:
        self._steps, done = engine.state.max_epochs * engine.state.epoch_length, engine.state.iteration
        self._bar = tqdm(desc=self.name, total=self._steps, initial=done, unit="step", leave=False, disable=None)
        self._first = done + 1

    def _step(self, engine: Any) -> None:
        step, alone = engine.state.iteration, self.forecast is None
        if step == self._first:
            self._own, self._since = self.forecast or Forecast(), time.monotonic()
            self._own.begin()
        if alone:  # the first step may have compiled the network, so the pace is that of the later ones
            left = (time.monotonic() - self._since) / max(step - self._first, 1) * (self._steps - step)
        else:
            self._own.advance(self.checkpoint, self._steps - step)
            left = self._own.left()
        self._bar.set_postfix_str(f"about {duration(left)} left in all", refresh=False)
        self._bar.update()
        if self._bar.disable and (self._own.line_is_due() or (alone and step == self._first + 5)):
            logger.info("%s: step %d of %d; about %s left", self.name, step, self._steps, duration(left))
