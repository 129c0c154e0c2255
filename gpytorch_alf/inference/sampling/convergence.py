"""Convergence statistics of `chains x draws x quantities` arrays."""

import numpy as np
import pandas as pd
from pyro.ops.stats import effective_sample_size, split_gelman_rubin
from scipy import special, stats

from gpytorch_alf.inference.arrays import Array, as_tensor

LEAST_DRAWS = 40
# Pyro's estimate takes draws² memory for each quantity.
_LONGEST_PIECE, _ESS_ELEMENTS = 4000, 4_000_000


def normal_scores(draws: Array) -> Array:
    """Replace draws by the normal quantiles of their ranks, so that skew does not mislead."""
    flat = draws.reshape(-1, draws.shape[-1])
    ranks = stats.rankdata(flat, axis=0)
    return special.ndtri((ranks - 0.375) / (len(flat) + 0.25)).reshape(draws.shape)


def effective_sizes(draws: Array) -> Array:
    """Return each quantity's effective sample size over all chains; 1 if one never moved."""
    pieces = -(-draws.shape[1] // _LONGEST_PIECE)
    length = draws.shape[1] // pieces
    draws = draws[:, : pieces * length].reshape(-1, length, draws.shape[-1])
    step = max(4 * _ESS_ELEMENTS // length**2, 1)
    # The NaN of one constant quantity would spread to the others in Pyro's estimate.
    moving = np.flatnonzero((np.ptp(draws, axis=1) > 0).all(axis=0))
    sizes = np.ones(draws.shape[-1])
    for first in range(0, len(moving), step):
        some = moving[first : first + step]
        sizes[some] = effective_sample_size(as_tensor(draws[..., some])).numpy()
    # Anticorrelated draws can send the estimate through infinity to negative values.
    most = len(draws) * length * max(np.log10(len(draws) * length), 1.0)
    return np.nan_to_num(np.where(sizes < 0, most, np.minimum(sizes, most)), nan=1.0)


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

    `ess`, `r_hat` and Geweke's test use normal scores. `mcse` is the standard error of the mean,
    and `mcse_ratio` is that over the sd. `geweke_z` and `geweke_p` are those of the worst chain.
    """
    scores = normal_scores(draws)
    tests = [geweke(chain) for chain in scores]
    z = np.array([score for score, _ in tests])
    p = np.array([2 * stats.t.sf(np.abs(score), degrees) for score, degrees in tests])
    # Weights can be as small as 1e-300, where their squares vanish.
    size = np.maximum(np.abs(draws).max(axis=(0, 1)), np.finfo(float).tiny)
    mcse_ratio = effective_sizes(draws / size) ** -0.5
    columns = {
        "ess": effective_sizes(scores),
        "r_hat": np.nan_to_num(split_gelman_rubin(as_tensor(scores)).numpy(), nan=np.inf),
        "mcse": mcse_ratio * (draws / size).std(axis=(0, 1), ddof=1) * size,
        "mcse_ratio": mcse_ratio,
        "geweke_z": z[p.argmin(axis=0), np.arange(len(names))],
        "geweke_p": p.min(axis=0),
    }
    return pd.DataFrame(columns, index=pd.Index(names, name="quantity"))
