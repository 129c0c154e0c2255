"""`filter`, `pooling`, `linear` and `transform`, through the rest of the package."""

import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch.kernels import ScaleKernel
from scipy.spatial.distance import cdist

import gpytorch_alf as alf
from gpytorch_alf.results.prediction.closed_form import DistancePrior
from tests import formulas
from tests.examples import (
    INDEX,
    QUICK,
    RICH,
    TEST,
    TRAIN,
    X_TEST,
    OwnGP,
    X,
    quietly,
    scattered_fit,
    several_inputs,
)

SEVERAL = several_inputs()


def test_the_linear_term_is_on_the_weighted_curves():
    model = alf.FunctionalGP(TRAIN, linear=True)
    model.covar_module.linear_sd, model.covar_module.outputscale = 0.7, 1.5
    x, t = model.train_inputs[0].numpy(), formulas.unit(INDEX)
    kernel = model.kernels["x"]
    p = {name: getattr(kernel, name).item() for name in formulas.NAMES[:4]}
    weights = np.convolve(abs(np.diff(t)), [0.5, 0.5]) * formulas.weight(t, p)
    distance = cdist(x, x, "sqeuclidean", w=weights) / p["lengthscale"] ** 2
    expected = 1.5 * np.exp(-distance / 2) + 0.49 * (x * weights) @ x.T / weights.sum() + 1
    lazy = model.covar_module(model.train_inputs[0])
    np.testing.assert_allclose(lazy.diagonal().detach(), np.diag(expected), rtol=1e-6)
    np.testing.assert_allclose(lazy.to_dense().detach(), expected, rtol=1e-6)


@pytest.mark.parametrize("family", ["Edn", "ADE", "ASE", "spline", "fourier", "fine"])
@pytest.mark.parametrize("inducing", [None, 12])
def test_any_family_takes_them_and_predicts_in_closed_form(family, inducing):
    fit = scattered_fit(alf.FunctionalGP(SEVERAL[:30], family, inducing=inducing, **RICH), 2)
    found, expected = (fit.predict(SEVERAL[30:], exact=exact) for exact in (False, True))
    np.testing.assert_allclose(found, expected, atol=1e-7)
    assert isinstance(fit._posterior.predictor(None).prior, DistancePrior)


def test_an_updated_fit_saves_and_loads_whole(tmp_path):
    options = RICH | {"filter": {"a": True}, "pooling": {"b": True, "a": False}}
    fit = scattered_fit(alf.FunctionalGP(SEVERAL[:25], "spline", **options)).update(SEVERAL[25:30])
    fit.save(tmp_path / "rich.alf")
    loaded = alf.load(tmp_path / "rich.alf")
    assert "spline on a (filter), spline on b (pooling)" in repr(loaded)
    for ask in (alf.Fit.summary, alf.Fit.gain, lambda one: one.predict(SEVERAL[30:])):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), rtol=1e-10)


def test_the_gain_and_the_pooled_share_are_read_from_the_draws():
    fit = scattered_fit(alf.FunctionalGP(TRAIN, "spline", **RICH), 20)
    gain, draws = fit.gain(), fit.draws
    assert list(gain) == ["input", "period", "mean", "lower", "upper"]
    assert gain.period.max() == 1600
    assert (gain.lower < gain.upper).all()
    pooled, placed = draws["x.pooled_lengthscale"] ** -2, draws["x.lengthscale"] ** -2
    share = fit.summary().loc["x.pooled_share", "mean"]
    assert share == pytest.approx((pooled / (pooled + placed)).mean())
    assert fit.importance()["mean"][0] == pytest.approx((pooled + placed).mean())
    assert scattered_fit(alf.FunctionalGP(TRAIN)).gain().empty


def test_the_kernels_train_in_a_model_of_ones_own():
    kernel = alf.PoolingKernel(alf.FilterKernel(alf.ALFKernel(INDEX), X), X)
    fit = quietly(alf.Trainer(OwnGP(ScaleKernel(kernel)), **QUICK).fit)
    assert not any("none" in words for words in fit.priors.values())
    assert {"gain_steps[0]", "pooled_share"} <= set(fit.summary().index)
    assert fit.jacobian(X_TEST)["x"].shape == X_TEST.shape
    with torch.no_grad():
        expected = fit.model.eval()(X_TEST).mean
    np.testing.assert_allclose(fit.predict(X_TEST)["mean"], expected, atol=1e-6)


def test_both_samplers_find_the_same_power_and_gain():
    def draws(sampler):
        model = alf.FunctionalGP(TRAIN, "Edn", filter=True, transform="power")
        model.covar_module.base_kernel.parts[0].gain_steps_prior = alf.priors.NormalPrior(0.0, 0.5)
        model.likelihood.requires_grad_(False)
        model.kernels["x"].requires_grad_(False)
        model.covar_module.raw_outputscale.requires_grad_(False)
        options = QUICK | {"warmup": 30, "draws": 120, "sampler": sampler}
        fit = quietly(alf.Trainer(model, **options).fit)
        assert fit.sampler == sampler
        return fit.draws.assign(shift=np.log(fit.draws["shift"]))

    guided, plain = draws("guided"), draws("nuts")
    assert ((guided.mean() - plain.mean()).abs() < 0.5 * plain.std()).all()


def test_pfdi_and_compare_take_them():
    fit = scattered_fit(alf.FunctionalGP(TRAIN, **RICH), 1)
    assert np.isfinite(alf.pfdi(fit, TEST, blocks=2, seed=0).select_dtypes("number")).all().all()
    options = {"models": ["Edn"], "splits": 1, "train_size": 20, **QUICK}
    plain, rich = (quietly(lambda o=o: alf.compare(TRAIN, **options, **o)) for o in ({}, RICH))
    assert 0 < abs(rich.scores.neg_ppld[0] - plain.scores.neg_ppld[0]) < 15
    baseline = quietly(lambda: alf.compare(TRAIN, **options | {"models": ["SE"]}, filter=True))
    assert baseline.scores.n_parameters[0] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "ARD", "filter": True}, "needs a weight function"),
        ({"pooling": {"z": True}}, r"names \['z'\]"),
        ({"filter": "yes"}, "True or False"),
        ({"linear": 1}, "True or False"),
        ({"transform": "sqrt"}, "'log' or 'power'"),
        ({"transform": True}, "'log' or 'power'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        alf.FunctionalGP(TRAIN, **options)


def test_a_logarithm_is_refused_outputs_that_are_not_positive():
    bad = alf.Dataset(TEST.inputs, np.r_[TEST.y[:3], 0, TEST.y[4:]])
    fit = scattered_fit(alf.FunctionalGP(TRAIN, transform="log"))
    for call in (lambda rows: alf.FunctionalGP(rows, transform="log"), fit.validate, fit.update):
        with pytest.raises(alf.DataError, match="is 0 in row 3.*transform='power'"):
            call(bad)
