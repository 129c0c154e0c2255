import numpy as np
import pytest
from scipy.signal import lfilter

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
