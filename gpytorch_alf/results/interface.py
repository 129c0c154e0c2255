"""What the studies, the figures and the report may ask of a fit."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import pandas as pd
from torch import Tensor

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.diagnostics import Diagnostics
from gpytorch_alf.models import Interface
from gpytorch_alf.results.verdict import Verdict


class FitResult(ABC):
    """`Fit` implements it, and documents the members that are public.

    Attributes:
        has_named_outputs: Whether `split` gives other fits than this one.
    """

    has_named_outputs = False
    model: Any
    diagnostics: Diagnostics
    sampler: str | None
    seed: int
    seconds: float
    priors: dict[str, str]
    sampler_statistics: pd.DataFrame
    ranking: pd.DataFrame | None

    @property
    @abstractmethod
    def outputs(self) -> pd.Index: ...
    @property
    @abstractmethod
    def draws(self) -> pd.DataFrame: ...
    @property
    @abstractmethod
    def weights(self) -> dict[str, pd.DataFrame]: ...
    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame: ...
    @abstractmethod
    def influence(self, level: float = 0.95) -> pd.DataFrame: ...
    @abstractmethod
    def gain(self, level: float = 0.95) -> pd.DataFrame: ...
    @abstractmethod
    def importance(self, level: float = 0.95) -> pd.DataFrame: ...
    @abstractmethod
    def jacobian(self, new: Any) -> dict[str, Array]: ...
    @abstractmethod
    def outliers(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def interface(self) -> Interface:
        """The model's names, units and encoding; for named outputs, those of one."""

    @property
    @abstractmethod
    def headline(self) -> str:
        """The first line of the fit's `repr`."""

    @abstractmethod
    def moments(self, new: Any, jointly: bool, warn: bool = True) -> list[Array]:
        """Return the predictive mean, and if `jointly` the covariance. `warn` of far rows."""

    @abstractmethod
    def split(self, test: Any = None) -> dict[str, tuple["FitResult", Any]]:
        """Return the fit of each named output, with the test rows that have it; else this one."""

    @abstractmethod
    def compared(self, test: Any, level: float = 0.95) -> pd.DataFrame:
        """Return predictions beside the `actual` outputs: of test rows, or else as by `loo`."""

    @abstractmethod
    def verdicts(self, test: Any, at_mode: bool = False) -> list[Verdict]:
        """Score each output on the test rows, or without any by leaving rows out."""

    @abstractmethod
    def pooled_shares(self) -> pd.Series:
        """Return the mean of each `pooled_share` in the summary."""

    @abstractmethod
    def outlier_rows(self) -> list[int]:
        """Return the positions of `outliers` among the training rows, the worst first."""

    @abstractmethod
    def score_variants(self, test: Any, variants: Sequence[Tensor], draws: int) -> pd.DataFrame:
        """Return a row of `validate`'s scores for each version of the encoded test inputs."""
