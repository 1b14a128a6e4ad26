"""Data sets of scans with reference label files, for training and evaluation: finding, checking and splitting them.

This package deals in files and subjects. The arithmetic on one label array is in `labels.py`.
"""

from .case import LabelledCase
from .checks import check_cases
from .discover import find_labelled

__all__ = ["LabelledCase", "check_cases", "find_labelled"]
