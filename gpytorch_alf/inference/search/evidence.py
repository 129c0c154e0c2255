"""The marginal likelihood, by importance sampling around the mode."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.target import Target

_STEP = 0.02
# In standard deviations, as the curvature gives them.
_PROBE = 1.7
# It only sets where a flat direction is probed, and not the width that is found there.
_LEAST_CURVATURE = 1 / 25
_WIDENING, _DEGREES = 1.1, 20


def log_evidence(target: Target, mode: Array, draws: int, rng: np.random.Generator) -> float:
    """Return log ∫ p, from `draws` points of a split t density (Geweke 1989).

    Laplace's approximation misses the mass along a kink, a skew or a funnel, by 1 to 6 in the log
    for these models. So the curvature gives only the proposal's axes. Its two widths along each
    come from the drop in log p on either side. That takes d + 1 gradients and 2d values more.
    """
    d = len(mode)
    values, gradients = target.gradients(mode + _STEP * np.eye(d + 1, d, -1))
    curvature = (gradients[0] - gradients[1:]) / _STEP
    sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    sds = np.maximum(np.abs(sizes), _LEAST_CURVATURE) ** -0.5
    probes = _PROBE * (axes * sds).T
    falls = values[0] - target.values(mode + np.concatenate([probes, -probes])).reshape(2, d)
    ahead, behind = _WIDENING * _PROBE * sds / np.sqrt(2 * np.clip(falls, 0.1, 100))

    proposal = multivariate_t(np.zeros(d), df=_DEGREES, seed=rng)
    half = proposal.rvs(draws // 2).reshape(-1, d)
    white = np.concatenate([half, -half])
    widths = np.where(white > 0, ahead, behind)
    log_proposal = proposal.logpdf(white) - np.log(widths).sum(1)
    log_weights = target.values(mode + (white * widths) @ axes.T) - log_proposal
    return float(logsumexp(log_weights) - np.log(len(white)))
