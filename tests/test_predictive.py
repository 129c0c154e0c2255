import numpy as np
import pytest
import torch
from scipy import optimize, stats

from gpytorch_alf.predictive import Predictive

LEVELS = (0.0005, 0.025, 0.4, 0.975)


@pytest.mark.parametrize("apart", [0.1, 3.0, 300.0])
@pytest.mark.parametrize("unequal", [0.1, 3.0])
def test_quantiles_match_scipys_root_finder(apart, unequal):
    rng = np.random.default_rng(0)
    means, sds = apart * rng.normal(size=(7, 20)), rng.lognormal(0, unequal, size=(7, 20))
    found = Predictive(torch.tensor(means), torch.tensor(sds**2)).quantiles(LEVELS).numpy()
    for (at, row), quantile in np.ndenumerate(found):

        def excess(x, at=at, row=row):
            return stats.norm.cdf(x, means[:, row], sds[:, row]).mean() - LEVELS[at]

        assert quantile == pytest.approx(optimize.brentq(excess, -1e6, 1e6), rel=1e-7, abs=1e-7)


def test_draws_with_no_variance_give_their_order_statistics():
    means = torch.arange(10.0, dtype=torch.float64)[:, None]
    found = Predictive(means, 0 * means).quantiles((0.025, 0.33, 0.975))
    np.testing.assert_allclose(found[:, 0], [0, 3, 9], atol=1e-8)
