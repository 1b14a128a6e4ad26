"""A weight set's networks, ready to run."""

import hashlib
from copy import copy
from dataclasses import replace
from functools import cached_property

import torch

from ..ensemble.member import Member
from ..errors import UsageError
from ..networks.predictor import Predictor
from .store import load_weights, weights_path
from .weight_set import WeightSet, member_name, members_of


class Members:
    """The members of each stage, fold by fold and within each fold in the order of its views."""

    def __init__(self, weights: WeightSet, device: torch.device, fold: int | None = None) -> None:
        self.weights, self.about, self.device = weights, weights.about, device
        self.folds = list(range(1, self.about.segmenter.folds + 1))
        if fold is not None:
            if str(fold) not in map(str, self.folds):
                raise UsageError(f"--fold must be 1 to {len(self.folds)}, got {fold!r}")
            self.folds = [int(fold)]

    @cached_property
    def first_fold(self) -> "Members":
        return Members(self.weights, self.device, self.folds[0])

    @cached_property
    def rough(self) -> "Members":
        """With the rough segmenters in place of the true ones."""
        twin = copy(self)
        twin.segmenters = self.rough_segmenters
        return twin

    @cached_property
    def localizers(self) -> list[Member]:
        return self._ready("localizer")

    @cached_property
    def segmenters(self) -> list[Member]:
        return self._ready("segmenter")

    @cached_property
    def rough_segmenters(self) -> list[Member]:
        return [replace(member, predict=member.predict.rough()) for member in self.segmenters]

    @cached_property
    def correctors(self) -> list[Member]:
        return self._ready("corrector")

    @cached_property
    def companions(self) -> list[Member]:
        """One for each of `folds`, or none. A set may have one network for all of them."""
        ready = self._ready("companion")
        return [ready[(fold - 1) % len(ready)] for fold in self.folds] if ready else []

    def _ready(self, name: str) -> list[Member]:
        stage, networks = getattr(self.about, name), getattr(self.weights, f"{name}s")
        return [
            Member(
                view,
                Predictor(
                    networks[member_name(fold, view)], stage.channels, self.device, stage.thickness, stage.stride
                ),
                self.about.mirrored,
                max(stage.thickness, 3),
            )
            for fold, view in members_of(stage)
            if name != "segmenter" or fold in self.folds
        ]


def scout_for(members: Members) -> Members:
    """Release 0.2's starter networks, which are cheap enough to show any other set for the bulbs where to look.

    They work on the published grid, and a scout that stays the same keeps other sets' masks the same.
    """
    starter = "starter-t1w" if members.about.contrast == "T1w" else "starter"
    own = (hashlib.sha256(weights_path(name).read_bytes()).hexdigest() for name in (starter, f"{starter}-0.2"))
    if not members.about.of_bulbs or members.weights.sha256 in own:
        return members
    return Members(load_weights(f"{starter}-0.2"), members.device)
