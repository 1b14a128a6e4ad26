"""Components of `train.json`."""

from .comparison import ArchitectureComparison
from .describe import describe
from .loss import CrossEntropyDiceLoss, FocalDiceLoss, SquaredErrorLoss
from .network import build_network
from .plan import Phase, TrainingPlan
from .samples import Samples
from .store import DataStore
from .study import Study
from .trainer import NetworkTrainer, PooledDice
from .windows import stage_windows

__all__ = [
    "ArchitectureComparison",
    "CrossEntropyDiceLoss",
    "DataStore",
    "FocalDiceLoss",
    "NetworkTrainer",
    "Phase",
    "PooledDice",
    "Samples",
    "SquaredErrorLoss",
    "Study",
    "TrainingPlan",
    "build_network",
    "describe",
    "stage_windows",
]
