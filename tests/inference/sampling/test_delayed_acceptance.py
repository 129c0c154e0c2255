"""One guided move leaves a known density as it is, however poor the proposal and the surrogate."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from gpytorch_alf.inference.sampling.regression.delayed_acceptance import DelayedAcceptanceSampler
from gpytorch_alf.inference.sampling.regression.mixture import DefensiveMixture, Mixture
from gpytorch_alf.inference.search.modes import Mode


def around(centre, scale):
    return Mixture.around([Mode(np.array([centre]), np.array([[scale]]), 0.0)], 1.0, degrees=10)


class PoorSurrogate:
    """Off centre and too wide, with a proposal that seldom reaches the other side."""

    proposal = DefensiveMixture(around(2.0, 0.4), around(2.0, 0.8))
    efficiency = 1.0

    def __call__(self, points):
        return -((points[:, 0] - 0.7) ** 2) / (2 * 1.3**2)


STANDARD_NORMAL = SimpleNamespace(batch_size=1, value=lambda point: -(float(point[0]) ** 2) / 2)


@pytest.mark.parametrize(("nuts_share", "count"), [(0.0, 2000), (1.0, 400)])
def test_one_move_from_exact_draws_gives_exact_draws(nuts_share, count):
    rng, sampler = (
        np.random.default_rng(0),
        DelayedAcceptanceSampler(STANDARD_NORMAL, PoorSurrogate()),
    )
    sampler._nuts_share = nuts_share
    before, after = stats.norm.ppf((np.arange(count) + 0.5) / count), []
    for start in before:
        state = {"point": np.array([start]), "value": -(start**2) / 2, "step_size": 1.0}
        next(sampler.draw(state, 1, rng))
        after.append(state["point"][0])
    assert np.mean(after != before) > 0.2
    # Under reversibility a step is as likely up as down, which is a sharper test than the marginal.
    steps = after - before
    assert abs(steps.mean()) < 3 * stats.sem(steps)
    assert stats.kstest(after, "norm").pvalue > 0.01
