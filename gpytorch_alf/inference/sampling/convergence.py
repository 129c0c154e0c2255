"""Convergence statistics of `chains x draws x quantities` arrays.

R-hat and the effective sample sizes are those of Vehtari et al. (2021), as in Stan and ArviZ.
"""

import numpy as np
import pandas as pd
from scipy import fft, special, stats

from gpytorch_alf.inference.arrays import Array

LEAST_DRAWS = 40
_TAILS = (0.05, 0.95)


def normal_scores(draws: Array) -> Array:
    """Replace draws by the normal quantiles of their ranks, so that skew does not mislead."""
    flat = draws.reshape(-1, draws.shape[-1])
    ranks = stats.rankdata(flat, axis=0)
    return special.ndtri((ranks - 0.375) / (len(flat) + 0.25)).reshape(draws.shape)


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _variances(draws: Array) -> tuple[Array, Array]:
    """Return the mean variance within chains, and the estimate that adds that between them."""
    within, length = draws.var(axis=1, ddof=1).mean(0), draws.shape[1]
    between = draws.mean(1).var(0, ddof=1) if len(draws) > 1 else 0.0
    return within, within * (length - 1) / length + between


def effective_sizes(draws: Array) -> Array:
    """Return each quantity's effective sample size over all chains; 1 if it never moved."""
    moving, sizes = (np.ptp(draws, axis=1) > 0).any(axis=0), np.ones(draws.shape[-1])
    draws, length, total = draws[..., moving], draws.shape[1], len(draws) * draws.shape[1]
    spectrum = fft.rfft(draws - draws.mean(1, keepdims=True), 2 * length, axis=1)
    covariances = fft.irfft(np.square(np.abs(spectrum)).mean(0), axis=0)[:length] / length
    within, pooled = _variances(draws)
    correlations = 1 - (within - covariances) / pooled
    correlations[0] = 1
    # Geyer's rule: sum pairs of lags until one is negative, and let none exceed an earlier one.
    last = max((length - 3) // 2, 0)
    even, odd = correlations[0 : 2 * last + 1 : 2], correlations[1 : 2 * last + 2 : 2]
    is_summed = np.logical_and.accumulate(even + odd > 0)[:last]
    summed = (np.minimum.accumulate(even + odd)[:last] * is_summed).sum(0)
    times = 2 * summed - 1 + np.take_along_axis(even, is_summed.sum(0)[None], 0)[0].clip(0)
    # Anticorrelated draws can take the sum to zero.
    sizes[moving] = total / np.maximum(times, 1 / max(np.log10(total), 1.0))
    return sizes


def tail_sizes(draws: Array) -> Array:
    """Return the lesser effective sample size of the 5% and the 95% quantile."""
    sizes = []
    for limit in np.quantile(draws, _TAILS, axis=(0, 1)):
        below = _halves(1.0 * (draws <= limit))
        # A quantile that is also the greatest value, as a weight's 1 can be, is known exactly.
        sizes.append(np.where(below.all(axis=(0, 1)), below[..., 0].size, effective_sizes(below)))
    return np.minimum(*sizes)


def r_hats(draws: Array) -> Array:
    """Return the greater split R-hat: of the ranks, or of the ranks of distances from the median.

    The first sees chains that differ in location, and the second those that differ in spread.
    """
    halves, found = _halves(draws), []
    for values in (halves, np.abs(halves - np.median(halves, axis=(0, 1)))):
        within, pooled = _variances(normal_scores(values))
        with np.errstate(divide="ignore", invalid="ignore"):
            found.append(np.sqrt(pooled / within))
    return np.nan_to_num(np.fmax(*found), nan=np.inf, posinf=np.inf)


def geweke(chain: Array) -> tuple[Array, Array]:
    """Compare the means of a chain's first 10% and last 50%, for each of its quantities.

    The spectral target at zero is variance × length / ESS. Both parts have the same one if the
    chain is stationary, and the short part alone often understates it, so it takes the larger.

    Returns:
        The z-scores, and the degrees of freedom of their null distribution.
    """
    first, last = chain[: len(chain) // 10], chain[len(chain) // 2 :]
    effective = effective_sizes(last[None])
    spectrum_last = last.var(0, ddof=1) * len(last) / effective
    spectrum_first = first.var(0, ddof=1) * len(first) / effective_sizes(first[None])
    variance = np.maximum(spectrum_first, spectrum_last) / len(first) + spectrum_last / len(last)
    score = (first.mean(0) - last.mean(0)) / np.sqrt(np.maximum(variance, 1e-12))
    return score, np.maximum(effective / 4, 3.0)


def convergence_table(draws: Array, names: list[str]) -> pd.DataFrame:
    """Return a row for each quantity.

    `ess` is the bulk's, and like Geweke's test uses normal scores. `mcse` is the standard error of
    the mean, and `mcse_ratio` is that over the sd. `geweke_z` and `geweke_p` are the worst chain's.
    """
    scores = normal_scores(draws)
    tests = [geweke(chain) for chain in scores]
    z = np.array([score for score, _ in tests])
    p = np.array([2 * stats.t.sf(np.abs(score), degrees) for score, degrees in tests])
    # Weights can be as small as 1e-300, where their squares vanish.
    size = np.maximum(np.abs(draws).max(axis=(0, 1)), np.finfo(float).tiny)
    mcse_ratio = effective_sizes(_halves(draws / size)) ** -0.5
    columns = {
        "ess": effective_sizes(normal_scores(_halves(draws))),
        "ess_tail": tail_sizes(draws),
        "r_hat": r_hats(draws),
        "mcse": mcse_ratio * (draws / size).std(axis=(0, 1), ddof=1) * size,
        "mcse_ratio": mcse_ratio,
        "geweke_z": z[p.argmin(axis=0), np.arange(len(names))],
        "geweke_p": p.min(axis=0),
    }
    return pd.DataFrame(columns, index=pd.Index(names, name="quantity"))
