"""The validation statistics. With e = y − m and D² = eᵀS⁻¹e, each is defined for one draw."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy.special import logsumexp, ndtri, softmax
from torch import Tensor

from gpytorch_alf.errors import Message, warn_fit
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.linalg import LOG_TWO_PI
from gpytorch_alf.predictive import Predictive

SCORES = ("rmse", "r2", "neg_ppld", "crps", "dawid_sebastiani", "coverage")
# It follows those in a table. It is of the mixture over draws, and so has no value for one draw.
INTERVAL_COVERAGE = "interval_coverage"
LEAST_PPLD_DRAWS = 3


class Terms(NamedTuple):
    """What the scores are made of, at each output: `rows`, or `rows x points`."""

    squared_error: Tensor
    log_density: Tensor
    crps: Tensor
    covered: Tensor

    @classmethod
    def of(cls, predictive: Predictive, y: Tensor) -> "Terms":
        """Score one draw."""
        (z, log_density), error = predictive.normal_scores(y), y - predictive.moments()[0]
        terms = error.square(), log_density, predictive.crps(y, z), (z.abs() <= 1.96).to(z.dtype)
        return cls(*(term[0] for term in terms))

    def scores(self, y: Tensor, joint_log_density: Tensor | None = None) -> Array:
        """Return `outputs x scores`, in the order of `SCORES`. `r2` is NaN if `y` is constant.

        Without the rows' joint density, they count as independent.
        """
        squared, total = self.squared_error.mean(0), self.log_density.sum(0)
        total = total if joint_log_density is None else joint_log_density
        scores = [
            squared.sqrt(),
            (1 - squared / y.var(0, correction=0)).where((y != y[0]).any(0), math.nan),
            -total,
            self.crps.mean(0),
            -2 * total - len(y) * LOG_TWO_PI,
            self.covered.mean(0),
        ]
        return torch.stack(scores, dim=-1).reshape(-1, len(SCORES)).cpu().numpy()


def mixture_terms(predictive: Predictive, y: Tensor) -> Tensor:
    """Return what `inside_interval` needs of one draw, along a new first axis."""
    z, variance = predictive.normal_scores(y)[0][0], predictive.variances[0]
    below = (-z / math.sqrt(2)).erfc() / 2
    return torch.stack([below, z * variance.sqrt(), (z.square() + 1) * variance])


def inside_interval(mean_terms: Tensor) -> Array:
    """Return whether each output is in the 95% interval, from the draws' mean `mixture_terms`.

    The interval of an output curve is that of one Gaussian with the mixture's moments.
    """
    below, error, square = mean_terms.cpu().numpy()
    if below.ndim == 2:
        return error**2 <= ndtri(0.975) ** 2 * (square - error**2)
    return np.abs(below - 0.5) <= 0.475


def over_draws(scores: ArrayLike) -> Array:
    """Average `draws x … x scores`; `neg_ppld` as −log of the mean density."""
    table, at = np.array(scores), SCORES.index("neg_ppld")
    result = table.mean(axis=0)
    result[..., at] = math.log(len(table)) - logsumexp(-table[..., at], axis=0)
    return result


def scores_over_draws(scores: ArrayLike, labels: pd.Index) -> pd.DataFrame:
    """Return `over_draws` as a table by output, with its `ppld_draws` in `attrs`."""
    found = pd.DataFrame(over_draws(scores), labels, list(SCORES))
    found.attrs["ppld_draws"] = effective_draws(scores)
    return found


def effective_draws(scores: ArrayLike) -> float:
    """Return how many draws' densities make up `neg_ppld`: the median over outputs. NaN for one."""
    losses = np.array(scores)[..., SCORES.index("neg_ppld")]
    sizes = 1 / np.square(softmax(-losses, axis=0)).sum(axis=0)
    return float(np.median(sizes)) if len(losses) > 1 else math.nan


def warn_if_on_few_draws(scores: pd.Series | pd.DataFrame) -> None:
    """Say so if `neg_ppld` is unreliable."""
    if (count := scores.attrs["ppld_draws"]) < LEAST_PPLD_DRAWS:
        warn_fit(
            f"neg_ppld rests on {count:.1f} effective draws, so it is unreliable and likely too "
            "high. The other scores are sound. Compare fits by "
            + Message("the mean of fit.log_score(test).", "crps.")
        )


def pooled(by_output: pd.DataFrame, rows: ArrayLike, r2: float) -> pd.Series:
    """Return the scores of all values together, for outputs that have those numbers of rows."""
    shares = np.asarray(rows) / np.sum(rows)
    means = (shares @ by_output).to_dict()
    sums = by_output[["neg_ppld", "dawid_sebastiani"]].sum().to_dict()
    rmse = math.sqrt(shares @ by_output["rmse"] ** 2)
    total = pd.Series(means | sums | {"rmse": rmse, "r2": r2})[list(by_output)]
    total.attrs = dict(by_output.attrs)
    return total


def pooled_points(by_output: pd.DataFrame, y: Tensor) -> pd.Series:
    """Return the scores of one output, or of a curve, whose R² is that of its summed variance."""
    if y.ndim == 1:
        return by_output.iloc[0].rename(None)
    spread = float(y.var(0, correction=0).sum()) if bool((y != y[0]).any()) else np.nan
    return pooled(by_output, np.ones(len(by_output)), 1 - by_output["rmse"].pow(2).sum() / spread)
