"""The network surrogate: what it sees, its written-out gradient, and what it learns."""

import numpy as np
import pytest
from scipy import special

import gpytorch_alf as alf
from gpytorch_alf.inference.sampling.network.features import Term, softmax_terms
from gpytorch_alf.inference.sampling.network.surrogate import NetworkSurrogate
from gpytorch_alf.inference.sampling.network.training import learn_dynamics
from gpytorch_alf.inference.search.modes import Mode
from gpytorch_alf.inference.target.target import Target
from tests.examples import RICH, TRAIN

TERM = Term(np.random.default_rng(0).normal(size=(4, 7)) * [[2], [2], [2], [0]], np.arange(7.0) / 3)
SCALE = np.tril(np.full((4, 4), 0.3)) + 0.5 * np.eye(4)


def ridge(points):
    """A normal prior, and a likelihood that pins the shares' total."""
    logits = points @ TERM.basis + TERM.offset
    miss = special.logsumexp(logits, axis=1) - 5
    slopes = miss[:, None] * special.softmax(logits, axis=1) @ TERM.basis.T
    return -np.square(points).sum(1) / 2 - miss**2 / 2, -points - slopes


@pytest.fixture(scope="module")
def learnt():
    rng = np.random.default_rng(1)
    points = rng.normal(size=(400, 4))
    network = NetworkSurrogate([TERM], points, SCALE, rng)
    values, gradients = ridge(points)
    values[0], gradients[0] = -np.inf, np.nan
    network.learn(points, values + 1e6, gradients, 1e6 - 40, 300, rng)
    return network


def test_it_learns_a_curved_ridge_despite_a_failed_point(learnt):
    points = np.random.default_rng(2).normal(size=(200, 4))
    (values, gradients), (exact, slopes) = learnt(points), ridge(points)
    assert np.std(values - exact) < 0.1 * np.std(exact)
    assert np.std(gradients - slopes) < 0.15 * np.std(slopes)


def test_its_gradient_is_that_of_its_values(learnt):
    points, steps = np.random.default_rng(3).normal(size=(20, 4)), 0.01 * np.eye(4)
    differences = [(learnt(points + h)[0] - learnt(points - h)[0]) / 0.02 for h in steps]
    np.testing.assert_allclose(learnt(points)[1], np.transpose(differences), atol=0.01)


def test_it_falls_far_away_even_if_all_that_it_saw_rose():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 2))
    network = NetworkSurrogate([], points, np.eye(2), rng)
    network.learn(points, np.square(points).sum(1), 2 * points, -10, 300, rng)
    network._weights["root"].zero_()
    near, far = network(points)[0], network(100 * points / np.hypot(*points.T)[:, None])
    assert far[0].max() < near.min() - 100
    assert ((far[1] * points).sum(1) < 0).all()


def test_it_gives_no_nan_far_away(learnt):
    assert not np.isnan(learnt(np.array([[1e4, 0, 0, 0], [np.nan] * 4]))[0]).any()


def shares_by_term(model):
    """Move the model to a random point, and return each term's shares there."""
    target = Target(model)
    point = np.random.default_rng(0).normal(0, 0.5, target.dimension)
    target.process.write_to(model, target.raw_values(point[None])[0])
    return [special.softmax(point @ t.basis + t.offset) for t in softmax_terms(target)]


def test_the_terms_are_the_shares_that_the_kernels_use():
    model = alf.FunctionalGP(TRAIN, "spline", **RICH)
    found, pooling = shares_by_term(model), model.covar_module.base_kernel.parts[0]
    filtered = pooling.base_kernel
    squares = (
        (2 * pooling.log_pooled_scale()).exp(),
        filtered.amplitudes().square() * filtered.spectrum.log_shares.exp(),
        (2 * filtered.log_column_scale()).exp(),
    )
    assert len(found) == len(squares)
    for shares, square in zip(found, squares, strict=True):
        np.testing.assert_allclose(shares, (square / square.sum()).detach().ravel())


def test_a_long_curve_has_few_shares_that_add_up_alike():
    model = alf.FunctionalGP(alf.datasets.simulate(5, 2000, seed=0), "spline")
    (shares,) = shares_by_term(model)
    exact = (2 * model.kernels["x"].log_column_scale()).softmax(-1).detach().ravel()
    assert len(shares) < 100
    assert np.abs(shares.cumsum()[:, None] - exact.cumsum(0).numpy()).min(1).max() < 1e-3


def test_frozen_coefficients_have_no_term():
    model = alf.FunctionalGP(TRAIN, "spline")
    model.kernels["x"].raw_coefficients.requires_grad_(False)
    assert softmax_terms(Target(model)) == []


def test_nothing_is_learnt_of_a_model_that_mostly_fails():
    def failing(_, points):
        return points, np.where(points[:, 0] > 0.5, 0.0, -np.inf), 0 * points

    modes = [Mode(np.zeros(4), np.eye(4), 0.0)]
    assert learn_dynamics([], modes, failing, 100, np.random.default_rng(0)) is None


def test_probes_find_a_plateau_far_along_one_coordinate(monkeypatch):
    def exact(_, points):
        """Normal, but from four sds down the first coordinate falls only slowly."""
        core = np.maximum(points, [-4, -np.inf, -np.inf])
        beyond = points[:, 0] - core[:, 0]
        slopes = np.where(points < core, 0.3, -core)
        return points, 0.3 * beyond - np.square(core).sum(1) / 2, slopes

    for name, value in {"_STEPS": 60, "_LAST_STEPS": 300}.items():
        monkeypatch.setattr(f"gpytorch_alf.inference.sampling.network.training.{name}", value)
    modes = [Mode(np.zeros(3), np.eye(3), 0.0)]
    dynamics, _ = learn_dynamics([], modes, exact, 1000, np.random.default_rng(0))
    points = np.array([[0.0, 0, 0], [-9, 0, 0]])
    assert np.diff(dynamics.surrogate(points)[0]) == pytest.approx(
        np.diff(exact(0, points)[1]), abs=3
    )


def test_no_walker_follows_a_probe_to_where_the_posterior_is_nil(monkeypatch):
    def exact(_, points):
        """Its tails are straight, so far out it lies above any quadratic."""
        lengths = np.sqrt(1 + np.square(points))
        return points, -6 * lengths.sum(1), -6 * points / lengths

    for name, value in {"_STEPS": 20, "_LAST_STEPS": 20, "_GOOD_ERROR": 0}.items():
        monkeypatch.setattr(f"gpytorch_alf.inference.sampling.network.training.{name}", value)
    modes = [Mode(np.zeros(3), np.eye(3), 0.0)]
    dynamics, walkers = learn_dynamics([], modes, exact, 1000, np.random.default_rng(0))
    assert np.abs(walkers).max() < 4
    assert np.linalg.norm(dynamics.scale, axis=1).max() < 1
