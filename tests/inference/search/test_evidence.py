import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_t

import gpytorch_alf as alf
from gpytorch_alf.inference.search.evidence import log_evidence
from gpytorch_alf.inference.search.modes import curvature_scale
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.selection.trials import optimize
from tests.examples import TRAIN


class Formula:
    """A log density of rows of points, with gradients by differences."""

    def __init__(self, values):
        self.values = values

    def gradients(self, points):
        steps = 1e-6 * np.eye(points.shape[1])
        slopes = [self.values(points + step) - self.values(points - step) for step in steps]
        return self.values(points), np.transpose(slopes) / 2e-6


def estimate(target, mode):
    return log_evidence(target, mode, 1000, np.random.default_rng(0))


def at_mode(model, **options):
    target = Target(alf.FunctionalGP(TRAIN, model, **options))
    return target, optimize(target, None, 0).points[0]


@pytest.mark.parametrize("size", [1, 5])
def test_it_finds_the_mass_of_a_gaussian_however_wide(size):
    rng = np.random.default_rng(0)
    axes, sds = np.linalg.qr(rng.normal(size=(size, size))).Q, np.array([9, 0.01, 0.3, 1, 4])[:size]
    density = Formula(lambda z: 3 - np.square(z @ axes / sds).sum(1) / 2)
    expected = 3 + np.log(np.sqrt(2 * np.pi) * sds).sum()
    assert estimate(density, np.zeros(size)) == pytest.approx(expected, abs=0.05)


def test_it_follows_a_lopsided_kink():
    density = Formula(lambda z: np.minimum(3 * z[:, 0], -8 * z[:, 0]) - z[:, 1] ** 2 / 2)
    expected = np.log((1 / 3 + 1 / 8) * np.sqrt(2 * np.pi))
    assert estimate(density, np.zeros(2)) == pytest.approx(expected, abs=0.2)


def test_it_matches_quadrature():
    target, mode = at_mode("SE", linear=True)
    scale, axis = curvature_scale(target, mode), np.linspace(-6, 6, 11)
    nodes = np.stack(np.meshgrid(*[axis] * 4), -1).reshape(-1, 4)
    cell = np.log(np.diag(scale) * (axis[1] - axis[0])).sum()
    expected = logsumexp(target.values(mode + nodes @ scale.T)) + cell
    assert estimate(target, mode) == pytest.approx(expected, abs=0.15)
    assert abs(target.value(mode) - expected) > 0.5  # So the volume counts.


@pytest.mark.parametrize(
    ("model", "options"),
    [("ADE", {}), ("spline", {}), ("fourier", {"filter": True, "linear": True, "nu": 2.5})],
)
def test_it_matches_a_long_run_with_an_adapted_proposal(model, options):
    target, mode = at_mode(model, **options)
    scale = curvature_scale(target, mode)
    centre, spread = mode, scale @ scale.T
    for _ in range(3):
        proposal = multivariate_t(centre, spread, df=8, seed=0)
        points = proposal.rvs(3000)
        logs = target.values(points) - proposal.logpdf(points)
        weights = np.exp(logs - logsumexp(logs))
        centre, spread = weights @ points, np.cov(points.T, aweights=weights)
    assert 1 / np.square(weights).sum() > 100
    assert estimate(target, mode) == pytest.approx(logsumexp(logs) - np.log(3000), abs=0.8)
