"""Components of `evaluate.json`: agreement with reference labels, between rescans, and effects in a cohort."""

from .evaluator import AgreementEvaluator, ReportHandler
from .sources import gather

__all__ = ["AgreementEvaluator", "ReportHandler", "gather"]
