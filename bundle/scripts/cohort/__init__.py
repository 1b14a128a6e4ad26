"""Many scans in one run: finding them, running them, resuming."""

from .discover import find_cases
from .evaluator import CohortEvaluator
from .executors import executor
from .handlers import ProgressHandler, SummaryHandler
from .runner import CaseRunner

__all__ = ["CaseRunner", "CohortEvaluator", "ProgressHandler", "SummaryHandler", "executor", "find_cases"]
