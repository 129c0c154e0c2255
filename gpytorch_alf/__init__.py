"""Gaussian process regression on curves, with a learned relevance function."""

from importlib.metadata import version

from gpytorch_alf import quiet_import  # noqa: F401

# isort: split
from gpytorch_alf import datasets, plots, priors
from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.reading import read_column, read_table
from gpytorch_alf.errors import DataError, DataWarning, FitWarning
from gpytorch_alf.inference.target.log_posterior import LogPosterior
from gpytorch_alf.kernels import (
    ALFKernel,
    ASEKernel,
    FilterKernel,
    FourierKernel,
    FunctionalKernel,
    PoolingKernel,
    SplineKernel,
)
from gpytorch_alf.models import FunctionalGP
from gpytorch_alf.regressor import FunctionalGPRegressor
from gpytorch_alf.results.fit import Fit
from gpytorch_alf.results.loading import load
from gpytorch_alf.results.prediction.emulator import Emulator
from gpytorch_alf.studies.comparison import Comparison, compare
from gpytorch_alf.studies.importance import pfdi
from gpytorch_alf.trainer import Trainer, fit

__version__ = version("gpytorch_alf")

__all__ = [
    "ALFKernel",
    "ASEKernel",
    "Comparison",
    "Curves",
    "DataError",
    "DataWarning",
    "Dataset",
    "Emulator",
    "FilterKernel",
    "Fit",
    "FitWarning",
    "FourierKernel",
    "FunctionalGP",
    "FunctionalGPRegressor",
    "FunctionalKernel",
    "LogPosterior",
    "PoolingKernel",
    "SplineKernel",
    "Trainer",
    "compare",
    "datasets",
    "fit",
    "load",
    "pfdi",
    "plots",
    "priors",
    "read_column",
    "read_table",
]
