"""FunctionalGPRegressor: the named models as a scikit-learn estimator."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import check_consistent_length, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.arrays import Floats, as_floats, as_sizes, unmasked
from gpytorch_alf.data.labels import check_row_order, grid_labels, in_grid_order, row_labels
from gpytorch_alf.errors import warn_fit
from gpytorch_alf.grid import check_index
from gpytorch_alf.models.specification import Family
from gpytorch_alf.trainer import fit

_MOST_SEPARATE_OUTPUTS = 20


class FunctionalGPRegressor(RegressorMixin, BaseEstimator):
    """Gaussian process regression in which each row of X is one curve.

    The options that are not listed here are those of `FunctionalGP` and `Trainer`, with the same
    defaults except that no progress is shown. For a quick search, `draws=0` stops at the mode.

    Args:
        model: A model's name, or a `FunctionalKernel` subclass.
        index: The grid point of each column. By default 0, 1, 2, ..., whatever the columns are
            called; a single column is then a scalar input.
        log_index: Measure distance along the logarithm of the index.
        output_index: The grid point of each column of a 2-D y, which is then a curve. Without it,
            each column is an output with a model of its own, and may have NaN for gaps.
        random_state: An integer, which is the `Trainer`'s seed; a `RandomState` to draw the seed
            from; or None for a fresh one.

    Attributes:
        fit_: The `Fit`, in which the input is called `"x"`.
        n_features_in_: The number of columns.
        feature_names_in_: Their names, if X was a DataFrame with text for headers.
    """

    def __init__(
        self,
        model: Family = "ADE",
        *,
        index: ArrayLike | None = None,
        log_index: bool = False,
        output_index: ArrayLike | None = None,
        derivative: int = 0,
        smoothing: int | None = None,
        nu: float | None = None,
        scaling: str = "pooled",
        inducing: int | None = None,
        filter: bool | None = None,
        pooling: bool | None = None,
        linear: bool | None = None,
        transform: str | bool | None = None,
        robust: bool | None = None,
        group_effect: bool | None = None,
        candidates: int = 3000,
        starts: int = 30,
        warmup: int = 500,
        draws: int = 1500,
        chains: int = 1,
        sampler: str = "auto",
        target_accept: float = 0.8,
        widen: bool | None = None,
        device: torch.device | str | None = None,
        progress: bool = False,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.model = model
        self.index = index
        self.log_index = log_index
        self.output_index = output_index
        self.derivative = derivative
        self.smoothing = smoothing
        self.nu = nu
        self.scaling = scaling
        self.inducing = inducing
        self.filter = filter
        self.pooling = pooling
        self.linear = linear
        self.transform = transform
        self.robust = robust
        self.group_effect = group_effect
        self.candidates = candidates
        self.starts = starts
        self.warmup = warmup
        self.draws = draws
        self.chains = chains
        self.sampler = sampler
        self.target_accept = target_accept
        self.widen = widen
        self.device = device
        self.progress = progress
        self.random_state = random_state

    # scikit-learn takes whatever has a `transform` for a transformer, so this option hides.
    @property
    def transform(self) -> Any:
        raise AttributeError("A regressor has no transform. Read get_params()['transform'].")

    @transform.setter
    def transform(self, value: Any) -> None:
        self.__dict__["transform"] = value

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the options. None is an estimator, so `deep` changes nothing."""
        stored = vars(self)
        return {n: stored[n] if n in stored else getattr(self, n) for n in self._get_param_names()}

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        y_sd: ArrayLike | None = None,
    ) -> Self:
        """Fit to `n x k` curves and their `n` outputs. An unsound fit raises a `FitWarning`.

        Args:
            X: The curves.
            y: The outputs: `n`, or `n x outputs`.
            sample_weight: Each row's precision, relative to the others', and not a count of
                repeats. A new row has their mean noise variance. Rows of weight 0 are left out.
            groups: As for `Dataset`.
            y_sd: As for `Dataset`.
        """
        given = {"X": X, "y": y, "sample_weight": sample_weight, "groups": groups, "y_sd": y_sd}
        check_row_order({name: row_labels(value) for name, value in given.items()})
        grid = None if self.index is None else check_index(self.index, name="The index")
        X = X if grid is None else in_grid_order(X, grid, "X", relabel=True)
        self._headers = grid if (labels := grid_labels(X)) is None else labels
        if self._headers is None and isinstance(getattr(X, "columns", None), pd.RangeIndex):
            self._headers = np.arange(np.shape(X)[1], dtype=float)
        rows, outputs = self._checked(unmasked(X), unmasked(y))
        options = self.get_params(deep=False)
        for own in ("index", "log_index", "output_index", "random_state"):
            del options[own]
        data = Dataset({"x": self._as_input(rows)}, outputs, groups=groups, y_sd=y_sd)
        if sample_weight is not None:
            weights = as_sizes(sample_weight, "sample_weight", len(data), may_be_zero=True)
            check_consistent_length(rows, weights)
            if (weights > 0).sum() < 2:
                raise ValueError("Every weight is zero, or all but 1 sample's. Give two a weight.")
            if (weights == 0).any():
                data.ids = np.arange(len(data))  # So that messages count rows as the user does.
            data = data[weights > 0]
            data.sample_weight = weights[weights > 0] if np.ptp(weights[weights > 0]) else None
        self.fit_ = fit(data, seed=_seed(self.random_state), **options)
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False, return_cov: bool = False
    ) -> Floats | tuple[Floats, Floats]:
        """Return the predictive mean, and on request the sd or covariance of new observations."""
        if return_std and return_cov:
            raise ValueError("Ask for return_std or return_cov, not both.")
        rows = self._new_rows(X)
        if return_std:
            table = self.fit_.predict(rows)
            return table["mean"].to_numpy(copy=True), table["sd"].to_numpy(copy=True)
        mean, *covariance = self.fit_.moments(rows, jointly=return_cov)
        return (mean, covariance[0]) if return_cov else mean

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0) -> Floats:
        """Return joint draws of new observations: `rows x n_samples`, with any outputs between."""
        rows = self._new_rows(X)
        return np.moveaxis(self.fit_.simulate(rows, n_samples, seed=_seed(random_state)), 0, -1)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return R², which for a 2-D y is pooled as by `Fit.validate`."""
        check_is_fitted(self, "fit_")
        if len(self.fit_.outputs) == 1:
            return super().score(X, y, sample_weight)
        actual, means = as_floats(y, "y"), np.asarray(self.predict(X))
        if self.output_index is not None:
            options = {"sample_weight": sample_weight, "multioutput": "variance_weighted"}
            return r2_score(actual, means, **options)
        weights = np.ones(len(means)) if sample_weight is None else np.asarray(sample_weight)
        scores = [
            r2_score(column[has], mean[has], sample_weight=weights[has])
            for column, mean in zip(actual.T, means.T, strict=True)
            if (has := ~np.isnan(column)).any()
        ]
        return float(np.mean(scores))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _checked(self, X: Any, y: Any) -> tuple[Floats, Any]:
        """Return the rows, and the outputs as `Dataset` takes them."""
        options = {"dtype": np.float64, "ensure_min_samples": 2}
        if self.output_index is None and np.asarray(y).shape[1:] in ((), (1,)):
            return validate_data(self, X, y, y_numeric=True, **options)
        rows = validate_data(self, X, **options)
        if self.output_index is not None:
            return rows, Curves(y, self.output_index)
        columns = as_floats(y, "y").T
        names = [str(name) for name in getattr(y, "columns", ())]
        if len(set(names)) != len(columns):
            names = [f"y{at}" for at in range(len(columns))]
        if len(names) > _MOST_SEPARATE_OUTPUTS:
            warn_fit(
                f"Each of the {len(names)} columns of y gets a model of its own, which is slow. If "
                "they are a curve, give their grid as output_index."
            )
        return rows, dict(zip(names, columns, strict=True))

    def _new_rows(self, X: ArrayLike) -> Floats:
        check_is_fitted(self, "fit_")
        X = X if self._headers is None else in_grid_order(X, self._headers, "X")
        return validate_data(self, unmasked(X), dtype=np.float64, reset=False)

    def _as_input(self, rows: Floats) -> Curves | Floats:
        if self.index is not None:
            return Curves(rows, self.index, log_index=self.log_index, name="x")
        if self.log_index:
            raise ValueError("log_index=True needs the grid. Pass it as index.")
        if rows.shape[1] > 1:
            return Curves(rows, np.arange(rows.shape[1]), name="x")
        if self.derivative or self.smoothing or self.filter or self.pooling:
            raise ValueError(
                "X has 1 feature, a scalar: it takes no derivative, smoothing, filter or pooling."
            )
        return rows[:, 0]


def _seed(random_state: Any) -> Any:
    # None must not reach check_random_state, which would advance NumPy's global generator.
    if random_state is None or isinstance(random_state, Integral):
        return random_state
    return check_random_state(random_state).randint(2**31 - 1)
