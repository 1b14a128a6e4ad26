"""Many scans in one run: finding them, running them, resuming."""

from .discover import find_cases
from .evaluator import CohortEvaluator
from .executors import executor
from .handlers import ProgressHandler, SummaryHandler, TrackingHandler
from .runner import CaseRunner

__all__ = [
    "CaseRunner",
    "CohortEvaluator",
    "ProgressHandler",
    "SummaryHandler",
    "TrackingHandler",
    "executor",
    "find_cases",
]
