"""Gaussian process regression on curves, with a learned relevance function."""

from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpytorch_alf import datasets, plots, priors
    from gpytorch_alf.data import Curves, Dataset
    from gpytorch_alf.data.reading import read_column, read_table
    from gpytorch_alf.errors import DataError, DataWarning, FitWarning
    from gpytorch_alf.fitted.fit import Fit
    from gpytorch_alf.fitted.loading import load
    from gpytorch_alf.inference.target.log_posterior import LogPosterior
    from gpytorch_alf.kernels import (
        ALFKernel,
        ASEKernel,
        CombinedKernel,
        FilterKernel,
        FourierKernel,
        FunctionalKernel,
        LinearTermKernel,
        PoolingKernel,
        SplineKernel,
        VectorKernel,
    )
    from gpytorch_alf.models import FunctionalGP, configure
    from gpytorch_alf.regressor import FunctionalGPRegressor
    from gpytorch_alf.results.prediction.emulator import Emulator
    from gpytorch_alf.studies.comparison import Comparison, compare
    from gpytorch_alf.studies.importance import pfdi
    from gpytorch_alf.trainer import Trainer, fit

__version__ = version("gpytorch_alf")

__all__ = [
    "ALFKernel",
    "ASEKernel",
    "CombinedKernel",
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
    "LinearTermKernel",
    "LogPosterior",
    "PoolingKernel",
    "SplineKernel",
    "Trainer",
    "VectorKernel",
    "compare",
    "configure",
    "datasets",
    "fit",
    "load",
    "pfdi",
    "plots",
    "priors",
    "read_column",
    "read_table",
]

_HOMES = {
    "errors": "DataError DataWarning FitWarning",
    "data": "Curves Dataset",
    "data.reading": "read_column read_table",
    "inference.target.log_posterior": "LogPosterior",
    "kernels": "ALFKernel ASEKernel CombinedKernel FilterKernel FourierKernel FunctionalKernel "
    "LinearTermKernel PoolingKernel SplineKernel VectorKernel",
    "models": "FunctionalGP configure",
    "regressor": "FunctionalGPRegressor",
    "fitted.fit": "Fit",
    "fitted.loading": "load",
    "results.prediction.emulator": "Emulator",
    "studies.comparison": "Comparison compare",
    "studies.importance": "pfdi",
    "trainer": "Trainer fit",
}


def __getattr__(name: str) -> Any:
    """Import each name at its first use, so that the command line starts at once."""
    home = next((home for home, names in _HOMES.items() if name in names.split()), None)
    if home is None and (not name.isidentifier() or find_spec(f"{__name__}.{name}") is None):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name != "cli":
        import_module(f"{__name__}.quiet_import")
    module = import_module(f"{__name__}.{home or name}")
    globals()[name] = module if home is None else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
