"""The validation statistics. With e = y − m and D² = eᵀS⁻¹e, each is defined for one draw."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from linear_operator.utils.errors import NotPSDError
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax
from torch import Tensor

from gpytorch_alf.errors import warn_fit
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.likelihood import LOG_TWO_PI, factorize, solve_lower

SCORES = ("rmse", "r2", "neg_ppld", "crps", "dawid_sebastiani", "coverage")
LEAST_PPLD_DRAWS = 3
# In standard deviations: nothing lies beyond.
_REACH = 8.0
# It solves an eigenproblem, and PFDI asks once for each draw and permutation.
_legendre = cache(np.polynomial.legendre.leggauss)


def joint_misfit(error: Tensor, covariance: Tensor, noise: Tensor | float) -> float:
    """Return log det S + D², for S = covariance + noise · I."""
    factor, failed = factorize(covariance, noise)
    if failed:
        raise NotPSDError(
            "The predictive covariance of the test rows is not positive definite. "
            "Raise the lower bound on the noise and fit again."
        )
    return float(
        2 * factor.diagonal().log().sum() + solve_lower(factor, error[:, None]).square().sum()
    )


def _density(z: Tensor) -> Tensor:
    return torch.exp(-(z.square() + LOG_TWO_PI) / 2)


def gaussian_crps(error: Tensor, sd: Tensor) -> Tensor:
    """Return each row's CRPS under a Gaussian."""
    z = error / sd
    return sd * (z * torch.erf(z / math.sqrt(2)) + 2 * _density(z) - 1 / math.sqrt(math.pi))


def quantile_crps(y: Tensor, z: Tensor, quantile: Callable[[Tensor], Tensor]) -> Tensor:
    """Return each row's CRPS as twice the mean pinball loss, integrated on either side of y.

    Args:
        y: The outputs.
        z: Their normal scores.
        quantile: From `m x rows` normal scores to the outputs that have them.
    """
    nodes, weights = (y.new_tensor(a)[:, None] for a in _legendre(48))
    total, z = torch.zeros_like(y), z.clamp(-_REACH, _REACH)
    for side in (-1, 1):
        half = (_REACH - side * z) / 2
        at = z + side * half * (nodes + 1)
        loss = (side * at / math.sqrt(2)).erfc() * (quantile(at) - y).abs()
        total += (half * weights * _density(at) * loss).sum(0)
    return total


class Terms(NamedTuple):
    """What the scores are made of, at each output: `rows`, or `rows x points`."""

    squared_error: Tensor
    log_density: Tensor
    crps: Tensor
    covered: Tensor

    @classmethod
    def of(cls, error: Tensor, z: Tensor, log_slope: Tensor, crps: Tensor) -> "Terms":
        """Take the normal scores z, and the log of their slope along the output."""
        log_density = log_slope - (z.square() + LOG_TWO_PI) / 2
        return cls(error.square(), log_density, crps, (z.abs() <= 1.96).to(z.dtype))

    def scores(self, y: Tensor, joint_log_density: float | None = None) -> Array:
        """Return them along a last axis, in the order of `SCORES`. `r2` is NaN if `y` is constant.

        Without the rows' joint density, they count as independent.
        """
        squared, total = self.squared_error.mean(0), self.log_density.sum(0)
        total = total if joint_log_density is None else torch.full_like(total, joint_log_density)
        scores = [
            squared.sqrt(),
            (1 - squared / y.var(0, correction=0)).where((y != y[0]).any(0), math.nan),
            -total,
            self.crps.mean(0),
            -2 * total - len(y) * LOG_TWO_PI,
            self.covered.mean(0),
        ]
        return torch.stack(scores, dim=-1).cpu().numpy()


def over_draws(scores: ArrayLike) -> Array:
    """Average `draws x … x scores`; `neg_ppld` as −log of the mean density."""
    table, at = np.array(scores), SCORES.index("neg_ppld")
    result = table.mean(axis=0)
    result[..., at] = math.log(len(table)) - logsumexp(-table[..., at], axis=0)
    return result


def scores_over_draws(scores: ArrayLike, labels: pd.Index | None = None) -> Any:
    """Return `over_draws` as a Series, or a table by output, with its `ppld_draws` in `attrs`."""
    means, names = over_draws(scores), list(SCORES)
    found = pd.Series(means, names) if labels is None else pd.DataFrame(means, labels, names)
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
            "high. The other scores are sound. Compare fits by the mean of fit.log_score(test)."
        )


def pooled(by_output: pd.DataFrame, rows: ArrayLike, r2: float) -> pd.Series:
    """Return the scores of all values together, for outputs that have those numbers of rows."""
    shares = np.asarray(rows) / np.sum(rows)
    means = {name: shares @ by_output[name] for name in ("crps", "coverage")}
    sums = by_output[["neg_ppld", "dawid_sebastiani"]].sum().to_dict()
    rmse = math.sqrt(shares @ by_output["rmse"] ** 2)
    total = pd.Series(means | sums | {"rmse": rmse, "r2": r2})[list(SCORES)]
    total.attrs = dict(by_output.attrs)
    return total
