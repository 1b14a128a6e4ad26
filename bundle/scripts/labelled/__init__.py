"""Scans with reference labels, for training and evaluation: finding, checking and splitting them."""

from .case import LabelledCase
from .checks import check_cases
from .discover import find_labelled

__all__ = ["LabelledCase", "check_cases", "find_labelled"]
