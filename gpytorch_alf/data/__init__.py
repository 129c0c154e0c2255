"""Curves and data sets."""

from gpytorch_alf.data.curves import Curves
from gpytorch_alf.data.dataset import Dataset

__all__ = ["Curves", "Dataset"]
