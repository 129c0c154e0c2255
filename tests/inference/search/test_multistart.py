import numpy as np
import pytest
import torch
from scipy import stats

import gpytorch_alf as alf
from benchmarks.posteriors import bimodal_model
from gpytorch_alf.inference.search.candidates import draw_candidates
from gpytorch_alf.inference.search.modes import Mode, curvature_scale, find_modes
from gpytorch_alf.inference.search.multistart import search
from gpytorch_alf.inference.search.scouting import scout
from gpytorch_alf.inference.target.target import Target


def searched(model, candidates=100, starts=6, **options):
    target, rng = Target(model), np.random.default_rng(0)
    points = draw_candidates(target, candidates, rng)
    return target, search(target, points, starts, rng, **options)


def test_candidates_follow_the_papers_rule():
    target = Target(alf.FunctionalGP(alf.datasets.simulate(10, 5, seed=0)))
    points = draw_candidates(target, 3000, np.random.default_rng(0))
    values = {
        p.attribute: p.value_at(p.take(torch.tensor(points))).numpy().ravel()
        for p in target.parameters
    }
    rules = [
        (values["lengthscale"], stats.halfnorm()),
        (values["outputscale"] ** 0.5 / 5, stats.halfnorm()),
        (values["noise"] ** 0.5 * 2, stats.halfnorm()),
        (values["rate"] / values["asymmetry"], stats.halfcauchy()),
        (values["rate"] * values["asymmetry"], stats.halfcauchy()),
        (values["location"], stats.beta(2 / 3, 1)),
    ]
    assert min(stats.kstest(draws, rule.cdf).pvalue for draws, rule in rules) > 1e-3


def test_every_ard_lengthscale_starts_on_its_own():
    target = Target(alf.FunctionalGP(alf.datasets.simulate(10, 5, seed=0), "ARD"))
    points = draw_candidates(target, 2000, np.random.default_rng(0))
    assert np.abs(np.corrcoef(points.T) - np.eye(7)).max() < 0.1


def test_a_batch_gives_the_values_and_gradients_of_its_points():
    target = Target(alf.FunctionalGP(alf.datasets.simulate(20, 6, seed=0)))
    points = np.random.default_rng(0).normal(size=(5, 6))
    points[2, 0] = np.nan
    values, gradients = target.gradients(points)
    assert target.batch_size > 5
    assert values[2] == -np.inf
    for at in (0, 1, 3, 4):
        z = torch.tensor(points[at], requires_grad=True)
        value = target.log_density(z)
        assert values[at] == pytest.approx(value.item(), rel=1e-10)
        assert gradients[at] == pytest.approx(torch.autograd.grad(value, z)[0].numpy(), rel=1e-7)


def test_subsets_reach_the_exhaustive_optimum_with_fewer_gradients():
    model = alf.FunctionalGP(alf.datasets.simulate(600, 10, seed=0), "SDE")
    quick, optima = searched(model, candidates=40, starts=3)
    slow, exhaustive = searched(model, candidates=40, starts=3, exhaustive=True)
    assert optima.values[0] > exhaustive.values[0] - 0.01
    assert quick.counts["gradients"] < slow.counts["gradients"] / 2
    assert optima.starts.sum() == 3


def test_both_modes_are_kept_and_told_apart():
    target, optima = searched(bimodal_model(), candidates=300, starts=12)
    at = next(p.span.start for p in target.parameters if "location" in p.name)
    assert {mode.centre[at] > 0 for mode in find_modes(target, optima.points)} == {False, True}
    assert list(optima.values) == sorted(optima.values, reverse=True)


class Analytic:
    def __init__(self, gradient):
        self.gradient = gradient

    def gradients(self, points):
        return np.zeros(len(points)), self.gradient(points)


def test_the_curvature_of_a_gaussian_is_its_precision():
    root = np.random.default_rng(0).normal(size=(4, 4)) * [0.001, 0.1, 0.5, 0.5]
    covariance = root @ root.T
    scale = curvature_scale(Analytic(lambda z: -z @ np.linalg.inv(covariance)), np.zeros(4))
    assert np.linalg.solve(covariance, scale @ scale.T) == pytest.approx(np.eye(4), abs=1e-6)


@pytest.mark.parametrize("width", [0.002, 0.05, 1.0])
def test_the_scale_on_a_kink_is_near_the_standard_deviation(width):
    laplace = Analytic(lambda z: -np.sign(z) / width)
    assert 0.3 < curvature_scale(laplace, np.zeros(1))[0, 0] / (width * 2**0.5) < 2


def test_starts_that_follow_a_leader_reach_the_optimum_with_fewer_gradients():
    model = alf.FunctionalGP(alf.datasets.simulate(60, 12, seed=0), "spline")
    quick, optima = searched(model, starts=12)
    slow, exhaustive = searched(model, starts=12, exhaustive=True)
    assert optima.values[0] == pytest.approx(exhaustive.values[0], abs=0.01)
    assert quick.counts["gradients"] < slow.counts["gradients"] / 2
    assert optima.starts.sum() == 12


def test_a_better_mode_displaces_the_worst_of_a_full_list():
    target = Analytic(lambda z: -z)
    target.values = lambda points: np.zeros(len(points))
    known = [Mode(np.array([10.0 * at]), np.eye(1), -at) for at in range(1, 6)]
    found = find_modes(target, np.zeros((1, 1)), known)
    assert [mode.value for mode in found] == [0, -1, -2, -3, -4]


def test_scouts_keep_the_inducing_rows(monkeypatch):
    model = alf.FunctionalGP(alf.datasets.simulate(30, 6, seed=0), "SE", inducing=4)
    target, optima = searched(model, candidates=10, starts=1)
    target = target.restored(optima.solver)
    monkeypatch.setattr("gpytorch_alf.solvers.inducing.Inducing.tuned", None)
    modes = scout(target, find_modes(target, optima.points), np.random.default_rng(0))
    assert modes[0].value >= optima.values[0] - 1e-6


def test_no_curvature_is_taken_over_very_many_parameters():
    model = alf.FunctionalGP(alf.datasets.simulate(10, 400, seed=0), "ARD")
    target, _ = searched(model, candidates=4, starts=4, precision=1.0)
    assert target.counts["gradients"] < 400
