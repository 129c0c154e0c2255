"""Each solver in `FULL`, where its approximation is switched off, against dense NumPy."""

import numpy as np
import pytest
import torch
from linear_operator.utils.errors import NotPSDError
from scipy import stats
from scipy.spatial.distance import cdist

from gpytorch_alf.solvers.base import Solver, Targets
from gpytorch_alf.solvers.exact import Exact
from gpytorch_alf.solvers.inducing import Inducing
from tests import formulas

N = 18
FULL = [Exact(), Inducing(torch.arange(N))]
RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(N, 3)), RNG.normal(size=(5, 3))
Y, NOISE = RNG.normal(size=(3, N)), RNG.uniform(0.05, 0.5, N)
GROUPS, NEW_GROUPS = RNG.permutation(np.resize([0, 1, 2, 3, 3, 4, 5, 6, 7], N)), [3, 0, 8, 8, 3]
# The mean, the log length-scale, the log of a factor of the noise, and the log effect variance.
THETA = np.array([0.3, 0.2, -0.1, -1.0])
OFFSET = 0.7


class Toy:
    """A `GP` with a constant mean and a squared exponential kernel."""

    def __init__(self, kind, theta=THETA, rows=N):
        self.kind, self.theta, self.x = kind, torch.as_tensor(theta), torch.tensor(X[:rows])

    def cross(self, left, right):
        return (-(left[:, None] - right).square().sum(-1) / (2 * self.theta[1]).exp() / 2).exp()

    def joint(self, x):
        return self.theta[0].expand(len(x)), self.cross(x, x)

    def marginal(self, x):
        return self.theta[0].expand(len(x)), x.new_ones(len(x))

    def targets(self, rows=None):
        rows = torch.arange(len(self.x)) if rows is None else rows
        y = torch.tensor(Y if "components" in self.kind else Y[0])[..., rows]
        noise = torch.tensor(NOISE)[rows] * self.theta[2].exp()
        groups = torch.tensor(GROUPS)[rows] if "groups" in self.kind else None
        effect = self.theta[3].exp() if "effect" in self.kind else None
        fitted = 2 if "components" in self.kind else 1
        return Targets(y, noise, OFFSET, groups, effect, fitted, len(rows))


def covariance(kind, theta, left, right, groups=None):
    shared = np.exp(theta[3]) * np.equal.outer(*groups) if groups and "effect" in kind else 0
    return np.exp(-cdist(left, right, "sqeuclidean") / np.exp(2 * theta[1]) / 2) + shared


def observed(kind, theta, rows):
    prior = covariance(kind, theta, X[rows], X[rows], (GROUPS[rows], GROUPS[rows]))
    return prior + np.diag(NOISE[rows] * np.exp(theta[2]))


def log_likelihood(kind, theta, rows):
    full, residuals = observed(kind, theta, rows), Y[:, rows] - theta[0]
    value = formulas.log_normal(residuals[0], full) + OFFSET
    if "components" in kind:
        value += stats.multivariate_t(0 * residuals[1], full, df=2).logpdf(residuals[1]) + OFFSET
    return value


def posterior(kind, rows, new, groups=None):
    cross = covariance(kind, THETA, X[rows], new, groups and (GROUPS[rows], groups))
    gain = np.linalg.solve(observed(kind, THETA, rows), cross)
    mean = THETA[0] + ((Y if "components" in kind else Y[0])[..., rows] - THETA[0]) @ gain
    return mean, covariance(kind, THETA, new, new, groups and (groups, groups)) - cross.T @ gain


@pytest.fixture(params=FULL, ids=lambda solver: type(solver).__name__)
def solver(request):
    return request.param


@pytest.fixture(
    params=["plain", "groups", "groups effect", "components", "components groups effect"]
)
def kind(request):
    return request.param


def test_every_solver_is_listed():
    assert {type(solver) for solver in FULL} == set(Solver.__subclasses__())


@pytest.mark.parametrize("rows", [None, [11, 2, 7, 8, 3, 16]], ids=["all", "subset"])
def test_the_log_likelihood_and_its_gradient(solver, kind, rows):
    theta, picked = torch.tensor(THETA, requires_grad=True), rows or np.arange(N)
    terms = solver.likelihood_terms(Toy(kind, theta), rows and torch.tensor(rows))
    (value := solver.log_likelihood(*terms)).backward()
    assert value.item() == pytest.approx(log_likelihood(kind, THETA, picked), abs=1e-6)
    expected = formulas.slopes(lambda at: log_likelihood(kind, at, picked), THETA)
    np.testing.assert_allclose(theta.grad, expected, atol=1e-6)


def test_a_batch_of_terms_gives_each_value(solver, kind):
    thetas = [THETA, THETA + 0.2]
    terms = zip(*(solver.likelihood_terms(Toy(kind, theta)) for theta in thetas), strict=True)
    expected = [log_likelihood(kind, theta, np.arange(N)) for theta in thetas]
    np.testing.assert_allclose(solver.log_likelihood(*map(torch.stack, terms)), expected, atol=1e-6)


@pytest.mark.parametrize("groups", [None, NEW_GROUPS], ids=["function", "with effects"])
def test_predictions(solver, kind, groups):
    mean, joint = posterior(kind, np.arange(N), NEW, groups)
    conditioned, new = solver.condition(Toy(kind)), torch.tensor(NEW)
    for jointly, spread in ((True, joint), (False, np.diag(joint))):
        found = conditioned.predict(new, groups and torch.tensor(groups), jointly)
        np.testing.assert_allclose(found[0], mean, atol=1e-7)
        np.testing.assert_allclose(found[1], spread, atol=1e-7)


def test_the_weights_and_the_root_give_the_same_predictions(solver, kind):
    (mean, joint), gp = posterior(kind, np.arange(N), NEW), Toy(kind)
    conditioned, cross = solver.condition(gp), gp.cross(solver.basis(gp.x), torch.tensor(NEW))
    np.testing.assert_allclose(THETA[0] + conditioned.weights() @ cross, mean, atol=1e-7)
    root = conditioned.root()
    np.testing.assert_allclose(1 - (root @ cross).square().sum(0), np.diag(joint), atol=1e-7)
    assert root.equal(root.tril())


def test_leaving_out_equals_conditioning_without_each_group(solver, kind):
    means, variances = solver.condition(Toy(kind)).leave_out()
    groups = GROUPS if "groups" in kind else np.arange(N)
    for out in (groups == group for group in set(groups)):
        mean, joint = posterior(kind, np.flatnonzero(~out), X[out], GROUPS[out].tolist())
        np.testing.assert_allclose(means[..., out], mean, atol=1e-7)
        np.testing.assert_allclose(variances[out], np.diag(joint), atol=1e-7)


def test_rows_can_be_added_and_the_state_restored(solver, kind, monkeypatch):
    monkeypatch.setattr("gpytorch_alf.solvers.inducing._NEGLIGIBLE", 0)
    state = solver.state() and solver.state()[:12]
    tuned = solver.restored(state).tuned(Toy(kind, rows=12), np.random.default_rng(0))
    extended = solver.restored(tuned.extended(Toy(kind), 12)[0].state())
    found = extended.condition(Toy(kind)).predict(torch.tensor(NEW))[0]
    np.testing.assert_allclose(found, posterior(kind, np.arange(N), NEW)[0], atol=1e-7)


def test_a_failure_is_nan_in_a_search_and_an_error_in_a_prediction(solver):
    gp = Toy("plain")
    gp.cross = lambda left, right: -left @ right.T
    assert solver.log_likelihood(*solver.likelihood_terms(gp)).isnan()
    with pytest.raises(NotPSDError, match="lower bound on the noise"):
        solver.condition(gp)
