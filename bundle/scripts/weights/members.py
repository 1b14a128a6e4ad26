"""A weight set's networks, ready to run."""

import hashlib
from functools import cached_property

import torch
from torch import nn

from ..errors import UsageError
from ..networks.ensemble import Member
from ..networks.predictor import Predictor
from ..networks.views import VIEWS
from ..paths import STARTER_WEIGHTS
from .store import load_weights
from .weight_set import Stage, WeightSet, member_name


class Members:
    """The members of both stages, fold by fold and within each fold in the order of `VIEWS`."""

    def __init__(self, weights: WeightSet, device: torch.device, fold: int | None = None) -> None:
        self.weights, self.about, self.device = weights, weights.about, device
        self.folds = list(range(1, self.about.segmenter.folds + 1))
        if fold is not None:
            if str(fold) not in map(str, self.folds):
                raise UsageError(f"--fold must be 1 to {len(self.folds)}, got {fold!r}")
            self.folds = [int(fold)]

    @cached_property
    def localizers(self) -> list[Member]:
        stage = self.about.localizer
        return self._ready(self.weights.localizers, stage, list(range(1, stage.folds + 1)))

    @cached_property
    def segmenters(self) -> list[Member]:
        return self._ready(self.weights.segmenters, self.about.segmenter, self.folds)

    def _ready(self, networks: nn.ModuleDict, stage: Stage, folds: list[int]) -> list[Member]:
        return [
            Member(view, Predictor(networks[member_name(fold, view)], stage.channels, self.device))
            for fold in folds
            for view in VIEWS
        ]


def scout_for(members: Members) -> Members:
    """The starter networks, which are cheap enough to show any other set where to look."""
    if members.weights.sha256 == hashlib.sha256(STARTER_WEIGHTS.read_bytes()).hexdigest():
        return members
    return Members(load_weights("starter"), members.device)
