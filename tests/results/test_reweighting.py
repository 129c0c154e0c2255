import numpy as np
import pytest
from scipy import stats

from gpytorch_alf.results.reweighting import (
    left_out_shapes,
    left_out_weights,
    shape_limit,
    smoothed,
    tail_shapes,
)


@pytest.mark.parametrize("draws", [10, 100, 1000])
def test_the_weights_are_arvizs(draws):
    arviz = pytest.importorskip("arviz")
    if not hasattr(arviz, "psislw"):
        pytest.skip("needs ArviZ 0.x")
    ratios = np.random.default_rng(0).normal(size=(draws, 4)) * [0.01, 0.5, 2, 8]
    np.testing.assert_allclose(smoothed(ratios).T, np.exp(arviz.psislw(ratios.T.copy())[0]), 1e-6)
    np.testing.assert_allclose(tail_shapes(ratios), arviz.psislw(ratios.T.copy())[1], 1e-6)


def test_reweighted_draws_of_a_mean_are_those_without_the_row():
    y = np.array([-1.0, -0.4, 0.1, 0.3, 0.5, 1.6])
    draws = stats.norm(y.mean(), 6**-0.5).ppf((np.arange(400) + 0.5) / 400)
    weights = left_out_weights(stats.norm.logpdf(y, draws[:, None]), np.arange(6), np.arange(6) < 5)
    np.testing.assert_allclose((draws @ weights)[:5], (y.sum() - y[:5]) / 5, atol=0.005)
    np.testing.assert_allclose(weights[:, 5], 1 / 400)  # It was added after the fit.


def test_tied_ratios_are_left_as_they_are():
    ratios = np.repeat([[0.0, 0.0], [1.0, 0.0]], 50, axis=0)
    np.testing.assert_allclose(smoothed(ratios), np.exp(ratios) / np.exp(ratios).sum(0))


def test_a_group_shares_its_k_and_a_row_that_the_draws_never_saw_has_none():
    logs = np.random.default_rng(0).normal(size=(100, 4))
    k = left_out_shapes(logs, np.array([5, 2, 5, 7]), np.arange(4) < 3)
    expected = tail_shapes(-np.column_stack([logs[:, [0, 2]].mean(1), logs[:, 1]]))
    np.testing.assert_allclose(k, [*expected, expected[0], np.nan])


def test_the_limit_of_k_grows_with_the_draws():
    assert [shape_limit(draws) for draws in (100, 1000, 10_000)] == pytest.approx([0.5, 2 / 3, 0.7])
