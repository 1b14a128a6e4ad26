"""Components of `train.json`.

| Where | Job |
|---|---|
| `describe`, `plan`, `verdict` | The weight set to make, the order of the work, and the test at its end |
| `data` | From labelled scans to batches |
| `loop` | The training of one network |
| `recipes` | The starter weights' recipe, and the comparison of architectures |
"""

from .. import moved
from .data.samples import Samples
from .data.store import DataStore
from .data.study import Study
from .data.windows import stage_windows
from .describe import describe
from .loop.loss import CrossEntropyDiceLoss, FocalDiceLoss, SquaredErrorLoss
from .loop.network import build_network
from .loop.trainer import NetworkTrainer, PooledDice
from .plan import Phase, TrainingPlan
from .recipes.comparison import ArchitectureComparison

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

moved.keep_attributes(__name__)
