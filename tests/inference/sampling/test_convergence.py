import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from gpytorch_alf.inference.diagnostics import diagnose
from gpytorch_alf.inference.sampling.convergence import convergence_table, effective_sizes, geweke


def autoregressive(correlation, draws, quantities, seed=0):
    noise = np.random.default_rng(seed).normal(size=(draws + 200, quantities))
    return lfilter([1], [1, -correlation], noise, axis=0)[200:]


@pytest.mark.parametrize(("correlation", "draws"), [(0.0, 1000), (0.7, 1000), (0.5, 4500)])
def test_ess_matches_the_formula_for_an_autoregression(correlation, draws):
    sizes = effective_sizes(autoregressive(correlation, draws, 10)[None])
    assert sizes.mean() == pytest.approx(draws * (1 - correlation) / (1 + correlation), rel=0.15)


def test_a_quantity_that_never_moves_has_one_effective_draw():
    draws = autoregressive(0.0, 400, 2) * [0, 1]
    constant, moving = effective_sizes(draws[None])
    assert constant == 1
    assert moving > 200


def test_geweke_scores_of_stationary_chains_are_not_too_wide():
    scores = geweke(autoregressive(0.5, 600, 400))[0]
    assert 0.8 < scores.std() < 1.08


def test_a_drift_fails_geweke_and_chains_that_differ_fail_r_hat():
    chain = autoregressive(0.3, 1000, 2)
    chain[:100, 0] += 1.5
    table = convergence_table(chain[None], ["drifts", "steady"])
    assert table.geweke_p["drifts"] < 1e-6 < 1e-3 < table.geweke_p["steady"]
    apart = np.stack([chain, autoregressive(0.3, 1000, 2, seed=1) + [2, 0]])
    r_hat = convergence_table(apart, ["apart", "together"]).r_hat
    assert r_hat["apart"] > 1.2 > 1.01 > r_hat["together"]


def test_tiny_and_skewed_weights_are_judged_like_their_logs():
    logs = 3 * autoregressive(0.3, 1000, 3)[None]
    tiny, plain = (convergence_table(x, list("abc")) for x in (np.exp(logs - 600), logs))
    assert tiny.geweke_z.to_numpy() == pytest.approx(plain.geweke_z.to_numpy())
    assert (tiny.mcse_ratio < 0.1).all()


@pytest.mark.parametrize(("chains", "draws"), [(2, 41), (4, 500)])
@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.9])
def test_r_hat_and_the_effective_sizes_are_arvizs(chains, draws, correlation):
    arviz = pytest.importorskip("arviz")
    x = np.stack([autoregressive(correlation, draws, 4, seed) for seed in range(chains)])
    x[0] = x[0] * [1, 0.2, 1, 1] + [0, 0, 1, 0]
    x[..., 3] = np.exp(x[..., 3]).round(1)
    for at, (_, row) in enumerate(convergence_table(x, list("abcd")).iterrows()):
        sizes = [arviz.ess(x[..., at], method=kind) for kind in ("bulk", "mean")]
        sizes.append(arviz.ess(x[..., at], method="tail", prob=(0.05, 0.95)))
        expected = [arviz.rhat(x[..., at]), *sizes]
        found = [row.r_hat, row.ess, row.mcse_ratio**-2, row.ess_tail]
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def problems_of(chains):
    statistics = {"chain": np.repeat(range(len(chains)), chains.shape[1]), "acceptance": 0.9}
    draws = pd.DataFrame({"p": chains.ravel()})
    return " ".join(diagnose(draws, draws[[]], pd.DataFrame(statistics)).problems)


def test_unequal_spread_and_a_sticky_tail_are_problems():
    chains = np.random.default_rng(0).normal(size=(4, 1000))
    assert not problems_of(chains)
    assert "R-hat" in problems_of(chains * [[1], [1], [1], [0.2]])
    # Every visit to the upper tail comes in one of three runs.
    chain, tail = chains[0].clip(max=1.5), np.r_[200:220, 400:420, 800:820]
    chain[tail] = np.linspace(1.6, 1.7, 60)
    assert "tails of p" in problems_of(chain[None])
