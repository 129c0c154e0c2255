import numpy as np
import pytest
import torch

import gpytorch_alf as alf
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.solvers import inducing
from tests import formulas
from tests.examples import QUICK, TEST, TRAIN, scattered_fit

REFERENCE = formulas.Reference(TRAIN)
POINTS = TRAIN[::3]
Z = np.array([-3.0, 0.4, 0.1, -0.5, 1.2, 0.3])


def nystrom(left, right, p):
    inner = np.linalg.solve(REFERENCE.kernel(POINTS, POINTS, p), REFERENCE.kernel(POINTS, right, p))
    return REFERENCE.kernel(left, POINTS, p) @ inner


def bound(z):
    p = formulas.ade_parameters(z, 1e-8)
    low_rank, noise = nystrom(TRAIN, TRAIN, p), REFERENCE.noise(TRAIN, p)
    lost = np.trace(REFERENCE.kernel(TRAIN, TRAIN, p) - low_rank) / noise[0, 0]
    y = (TRAIN.y - REFERENCE.offset) / REFERENCE.unit
    fit = formulas.log_normal(y, (low_rank + noise) / REFERENCE.unit**2)
    return fit - lost / 2 + formulas.ade_log_prior(z, p)


def predictive(rows, new, p):
    gain = np.linalg.solve(nystrom(rows, rows, p) + REFERENCE.noise(rows, p), nystrom(rows, new, p))
    covariance = REFERENCE.kernel(new, new, p) - nystrom(new, rows, p) @ gain
    mean = REFERENCE.offset + (rows.y - REFERENCE.offset) @ gain
    return mean, covariance + REFERENCE.noise(new, p)


@pytest.mark.parametrize("chunk", [30, 7, 3], ids=["whole", "chunked", "recomputed"])
def test_the_bound_and_its_gradient_match_numpy(chunk, monkeypatch):
    monkeypatch.setattr(inducing, "row_chunks", lambda rows, width: rows.split(chunk))
    z = torch.tensor(Z, requires_grad=True)
    value = alf.LogPosterior(alf.FunctionalGP(TRAIN, inducing=10))(z)
    assert value.item() == pytest.approx(bound(Z), rel=1e-8)
    gradient = torch.autograd.grad(value, z)[0]
    np.testing.assert_allclose(gradient, formulas.slopes(bound, Z), rtol=1e-7)


def test_the_bound_rises_to_the_exact_value():
    models = [alf.FunctionalGP(TRAIN, inducing=count) for count in (5, 15, 1000, None)]
    few, more, every, exact = (alf.LogPosterior(model)(Z).item() for model in models)
    assert few < more < every <= exact
    assert every == pytest.approx(exact, abs=1e-6)


@pytest.fixture(scope="module")
def fit():
    return scattered_fit(alf.FunctionalGP(TRAIN, inducing=10), 1)


def test_predictions_and_scores_match_numpy(fit):
    mean, covariance = predictive(TRAIN, TEST, *formulas.ade_draws(fit))
    expected = np.column_stack([mean, np.diag(covariance) ** 0.5])
    np.testing.assert_allclose(fit.predict(TEST)[["mean", "sd"]], expected, rtol=1e-8)
    scores = formulas.scores(TEST.y, [(mean, covariance)])
    assert fit.validate(TEST).to_dict() == pytest.approx(scores, rel=1e-7)


def test_leave_one_out_equals_leaving_each_row_out(fit):
    (p,), found = formulas.ade_draws(fit), fit.loo().predictions
    for row in (0, 1, 29):
        mean, covariance = predictive(TRAIN[np.arange(30) != row], TRAIN[row], p)
        expected = [mean[0], covariance[0, 0] ** 0.5]
        np.testing.assert_allclose(found.loc[row, ["mean", "sd"]], expected, rtol=1e-8)


def test_update_adds_rows_with_the_inducing_curves_that_it_has(fit, monkeypatch):
    monkeypatch.setattr(inducing, "_MOST_ADDED", 0)
    mean, _ = predictive(TRAIN.concat(TEST[:6]), TEST, *formulas.ade_draws(fit))
    np.testing.assert_allclose(fit.update(TEST[:6]).predict(TEST)["mean"], mean, rtol=1e-8)


@pytest.mark.parametrize("count", [5, 12])
def test_chosen_rows_cover_every_distinct_curve_before_repeating_one(count):
    curves = np.array([0] * 26 + [1, 2, 3, 4])
    process = Process(alf.FunctionalGP(TRAIN[curves], inducing=count))
    raws = process.split(torch.tensor(Z))
    rows = process.solver.tuned(process.gp(raws), np.random.default_rng(0)).state()
    assert len(set(rows)) == count
    assert set(curves[rows[:5]]) == {0, 1, 2, 3, 4}


def test_a_fit_says_that_it_is_approximate():
    fit = alf.fit(TRAIN, "Edn", inducing=20, **QUICK)
    assert fit.approximate
    assert "approximate" in repr(fit)
    assert "20 inducing curves" in fit.diagnostics.notes[0]
    assert fit.validate(TEST)["r2"] > 0.7
    # The model is left with the rows that the search chose.
    posterior = alf.LogPosterior(fit.model)
    assert posterior(posterior.position()).item() == pytest.approx(fit.optima["log_posterior"][0])
