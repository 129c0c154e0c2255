"""Models by inputs by splits: the paper's study, on any data."""

from gpytorch_alf.studies.comparison.api import compare
from gpytorch_alf.studies.comparison.result import Comparison

__all__ = ["Comparison", "compare"]
