"""The validation statistics. With e = y − m and D² = eᵀS⁻¹e, each is defined for one draw."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from linear_operator.utils.errors import NotPSDError
from scipy.special import logsumexp
from torch import Tensor

from gpytorch_alf.inference.target.likelihood import LOG_TWO_PI, factorize, solve_lower

SCORES = ("rmse", "r2", "neg_ppld", "crps", "dawid_sebastiani", "coverage")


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


def draw_scores(y: Tensor, mean: Tensor, variance: Tensor, misfit: float | None) -> list[float]:
    """Return one draw's scores, in the order of `SCORES`. `r2` is NaN if `y` is constant.

    Args:
        y: The test outputs.
        mean: Their predictive means.
        variance: Their predictive variances, noise included.
        misfit: log det S + D², or None to take S as diagonal.
    """
    error, sd = y - mean, variance.sqrt()
    z = error / sd
    if misfit is None:
        misfit = float((variance.log() + z.square()).sum())
    squared, spread = float(error.square().mean()), float(y.var(correction=0))
    density = torch.exp(-(z.square() + LOG_TWO_PI) / 2)
    crps = sd * (z * torch.erf(z / math.sqrt(2)) + 2 * density - 1 / math.sqrt(math.pi))
    return [
        math.sqrt(squared),
        1 - squared / spread if bool((y != y[0]).any()) else math.nan,
        (misfit + len(y) * LOG_TWO_PI) / 2,
        float(crps.mean()),
        misfit,
        float((z.abs() <= 1.96).to(z.dtype).mean()),
    ]


def over_draws(scores: Sequence[Sequence[float]]) -> pd.Series:
    """Average the scores of several draws; `neg_ppld` as −log of the mean density."""
    table = np.array(scores)
    result = pd.Series(table.mean(axis=0), index=list(SCORES))
    result["neg_ppld"] = math.log(len(table)) - logsumexp(-table[:, SCORES.index("neg_ppld")])
    return result
