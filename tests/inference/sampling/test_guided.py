"""One guided move leaves a known density as it is, however poor the proposal and the stand-in."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from gpytorch_alf.inference.arrays import as_tensor
from gpytorch_alf.inference.sampling.design import Design
from gpytorch_alf.inference.sampling.guided import GuidedSampler
from gpytorch_alf.inference.sampling.mixture import Guarded, Mixture
from gpytorch_alf.inference.search.modes import Mode


def around(centre, scale):
    return Mixture.around([Mode(np.array([centre]), np.array([[scale]]), 0.0)], 1.0, degrees=10)


class PoorStandIn:
    """Off centre and too wide, with a proposal that seldom reaches the other side."""

    proposal = Guarded(around(2.0, 0.4), around(2.0, 0.8))
    efficiency = 1.0

    def __call__(self, points):
        return -((points[:, 0] - 0.7) ** 2) / (2 * 1.3**2)


STANDARD_NORMAL = SimpleNamespace(batch_size=1, value=lambda point: -(float(point[0]) ** 2) / 2)


@pytest.mark.parametrize(("nuts_share", "count"), [(0.0, 2000), (1.0, 400)])
def test_one_move_from_exact_draws_gives_exact_draws(nuts_share, count):
    rng, sampler = np.random.default_rng(0), GuidedSampler(STANDARD_NORMAL, PoorStandIn())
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


def test_mending_learns_again_around_where_the_chain_stuck():
    learnt = []
    standin = SimpleNamespace(
        modes=[Mode(np.zeros(2), 0.1 * np.eye(2), 0.0)], learn=lambda *given: learnt.append(given)
    )
    rng = np.random.default_rng(0)
    draws = np.vstack([rng.normal(size=(100, 2)), np.tile([5.0, 5.0], (30, 1))])
    Design(standin, lambda _, points: (points, points.sum(1))).mend(draws, rng)
    ((points, values, _),) = learnt
    assert ((points - as_tensor(np.array([5.0, 5.0]))).norm(dim=1) < 0.5).sum() > 20
    np.testing.assert_allclose(values, points.sum(1))
