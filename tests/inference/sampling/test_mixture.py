import numpy as np
import pytest
import torch
from scipy import stats

from gpytorch_alf.inference.sampling.regression.mixture import Mixture

SCALES = torch.tensor([[[1.0, 0], [0.8, 0.3]], [[0.5, 0], [0, 2]]], dtype=torch.float64)
CENTRES = torch.tensor([[0.0, 1], [4, -1]], dtype=torch.float64)
MIXTURE = Mixture(torch.tensor([0.25, 0.75], dtype=torch.float64), CENTRES, SCALES, 5)


def test_the_density_matches_scipy():
    points = np.random.default_rng(0).normal(scale=3, size=(20, 2))
    parts = [stats.multivariate_t(c, s @ s.T, df=5) for c, s in zip(CENTRES, SCALES, strict=True)]
    expected = np.log(0.25 * parts[0].pdf(points) + 0.75 * parts[1].pdf(points))
    assert MIXTURE.log_density(torch.tensor(points)).numpy() == pytest.approx(expected)


def test_draws_follow_the_density():
    sums = MIXTURE.draw(20_000, np.random.default_rng(0)).sum(1).numpy()
    first, second = stats.t(5, 1, np.hypot(1.8, 0.3)), stats.t(5, 3, np.hypot(0.5, 2))
    assert stats.kstest(sums, lambda x: 0.25 * first.cdf(x) + 0.75 * second.cdf(x)).pvalue > 0.01


def test_refitting_moves_it_to_the_weighted_points():
    points = MIXTURE.draw(20_000, np.random.default_rng(0))
    log_weights = -(points - CENTRES[1] - 0.5).square().sum(1) - MIXTURE.log_density(points)
    moved = MIXTURE.refitted(points, log_weights.softmax(0))
    assert moved.centres[1].numpy() == pytest.approx([4.5, -0.5], abs=0.05)
    assert moved.shares[1] > 0.9
