"""Moves on a surrogate, and exchanges with it, leave known densities as they are."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from gpytorch_alf.inference.sampling.network.dynamics import Dynamics
from gpytorch_alf.inference.sampling.network.exchange import ExchangeSampler
from gpytorch_alf.inference.search.modes import Mode


def mode_at(centre, scale):
    return Mode(np.array([centre]), np.array([[scale]]), 0.0)


def log_gamma(points):
    """Its power β is the density of the log of a Gamma(2β, rate β) variable."""
    return 2 * points[:, 0] - np.exp(points[:, 0]), 2 - np.exp(points)


@pytest.mark.parametrize("power", [1.0, 0.4])
def test_a_path_with_coarse_steps_keeps_a_power_of_the_surrogate(power):
    rng, law = np.random.default_rng(0), stats.gamma(2 * power, scale=1 / power)
    before = np.log(law.rvs((20_000, 1), rng))
    dynamics = Dynamics(log_gamma, [mode_at(0.0, 1.0)], np.array([[1.3]]), 1.2)
    after, acceptance = dynamics.move(before, np.full(len(before), power), rng)
    assert 0.4 < acceptance < 0.9
    assert np.mean(after != before) == pytest.approx(acceptance, abs=0.01)
    assert stats.kstest(np.exp(after[:, 0]), law.cdf).pvalue > 0.01


@pytest.mark.parametrize("power", [1.0, 0.5])
def test_jumps_between_ill_described_modes_find_their_true_shares(power):
    parts = stats.norm([-3.0, 3.0], [0.2, 0.6])

    def two_peaks(points):
        return special.logsumexp(parts.logpdf(points), axis=1, b=[0.25, 0.75]), 0 * points

    rng, grid = np.random.default_rng(0), np.linspace(-8, 10, 9001)
    mass = special.softmax(power * two_peaks(grid[:, None])[0])
    modes = [mode_at(-2.9, 0.3), mode_at(3.2, 0.5), mode_at(2.0, 1.5)]
    dynamics, points = Dynamics(two_peaks, modes, np.array([[0.2]]), 2.0), np.full((3000, 1), -3.0)
    for _ in range(30):
        points = dynamics.move(points, np.full(len(points), power), rng)[0]
    assert stats.kstest(points[:, 0], lambda x: np.interp(x, grid, mass.cumsum())).pvalue > 0.01


@pytest.mark.parametrize("step_size", [0.3, 5.0])
def test_tuning_brings_the_acceptance_to_its_aim(step_size):
    rng, power = np.random.default_rng(0), np.ones(500)
    dynamics = Dynamics(log_gamma, [mode_at(0.0, 1.0)], np.eye(1), step_size)
    points = dynamics.tune(np.zeros((500, 1)), power, 25, rng)
    assert dynamics.move(points, power, rng)[1] == pytest.approx(0.8, abs=0.07)


def off_centre(points):
    """Too narrow as well, so that only its flatter powers reach the other side."""
    return -((points[:, 0] - 0.6) ** 2) / (2 * 0.8**2), -(points - 0.6) / 0.8**2


def exchange(values, thinning=1):
    target = SimpleNamespace(values=values, value=lambda point: float(values(point[None])[0]))
    dynamics = Dynamics(off_centre, [mode_at(0.6, 0.8)], np.array([[0.8]]), 0.8)
    sampler, rng = (
        ExchangeSampler(target, dynamics, np.ones((1, 1)), thinning),
        np.random.default_rng(0),
    )
    return sampler, sampler.start(0, rng), rng


def test_the_chain_follows_the_target_and_not_the_surrogate():
    sampler, state, rng = exchange(lambda points: -(points[:, 0] ** 2) / 2, thinning=12)
    draws = [(state["point"][0], s["log_posterior"]) for s in sampler.draw(state, 2500, rng)]
    points, values = np.transpose(draws)
    assert stats.kstest(points, "norm").pvalue > 0.01
    np.testing.assert_allclose(values, -(points**2) / 2)


def test_every_swap_is_accepted_if_the_surrogate_is_exact():
    sampler, state, rng = exchange(lambda points: off_centre(points)[0])
    sampler._powers = lambda walkers: np.ones(len(walkers))
    chances = [statistics["acceptance"] for statistics in sampler.draw(state, 30, rng)]
    np.testing.assert_allclose(chances, 1)


def test_a_swap_hands_the_chains_point_to_the_walker(monkeypatch):
    sampler, state, rng = exchange(lambda points: -(points[:, 0] ** 2) / 2)
    monkeypatch.setattr(sampler, "_moved", lambda walkers, *_: walkers.copy())
    before = np.append(state["walkers"], state["point"])
    list(sampler.draw(state, 100, rng))
    after = np.append(state["walkers"], state["point"])
    assert np.mean(after != before) > 0.3
    np.testing.assert_array_equal(np.sort(after), np.sort(before))


def test_the_chain_never_goes_where_the_model_fails():
    def half_normal(points):
        return np.where(points[:, 0] > 0, -(points[:, 0] ** 2) / 2, -np.inf)

    sampler, state, rng = exchange(half_normal, thinning=5)
    points = [state["point"][0] for _ in sampler.draw(state, 600, rng)][10:]
    assert min(points) > 0
    assert stats.kstest(points, "halfnorm").pvalue > 0.01
