import pickle
from functools import partial

import gpytorch
import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import gpytorch_alf as alf
from tests import formulas
from tests.examples import (
    INDEX,
    QUICK,
    TEST,
    TRAIN,
    BumpKernel,
    quietly,
    scattered_fit,
    several_inputs,
)

# Besides the two variances. FPCA's number depends on the data.
FREE = {"Edn": 2, "SDE": 3, "ADE": 4, "ASE": 4, "spline": 13, "SE": 1, "ARD": 8, "FFPCA": 8}


@pytest.mark.parametrize("name", [*FREE, "fourier", "FPCA", BumpKernel])
def test_each_model_fits_and_predicts(name):
    fit = alf.fit(TRAIN, name.swapcase() if isinstance(name, str) else name, **QUICK)
    assert fit.diagnostics.problems == []
    assert fit.validate(TEST)["r2"] > 0.7
    assert list(fit.draws.columns[-2:]) == ["signal_sd", "noise_sd"]
    if name in FREE:
        assert fit.draws.shape == (1, FREE[name] + 2)
    relevance = fit.relevance()
    assert (relevance["index"] == INDEX).all()
    assert (relevance["mean"] > 0).all()


@pytest.mark.parametrize(
    ("nu", "correlation"),
    [
        (None, lambda r: np.exp(-(r**2) / 2)),
        (1.5, lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)),
        (2.5, lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)),
    ],
)
def test_the_distances_of_several_inputs_add(nu, correlation):
    data = several_inputs(10)
    model = alf.FunctionalGP(data, {"a": "se", "b": "Edn"}, derivative={"a": 1}, nu=nu)
    kernels = model.kernels
    kernels["a"].lengthscale, kernels["s"].lengthscale, kernels["b"].rate = 2.0, 3.0, 4.0

    def squared(values, weights=None):
        return cdist(values, values, "sqeuclidean", w=weights) / values.var(0, ddof=1).mean()

    t = formulas.unit(np.log(data["b"].index))
    distance = squared(data["b"].values, np.convolve(-np.diff(t), [0.5, 0.5]) * np.exp(-4 * t))
    distance += squared(data["a"].derivative(1).values) / 6 / 4 + squared(data["s"][:, None]) / 9
    found = model.covar_module(*model.train_inputs).to_dense().detach()
    np.testing.assert_allclose(found, correlation(distance**0.5), atol=1e-8)


def test_several_inputs_are_ranked_by_their_effect():
    data = several_inputs()
    with pytest.warns(alf.FitWarning, match="b.lengthscale .* may have little effect"):
        fit = alf.fit(data, {"a": "SDE", "b": "Edn"}, nu=2.5, **QUICK)
    assert list(fit.importance()["input"]) == ["s", "a", "b"]
    assert fit.relevance().groupby("input").size().to_dict() == {"a": 6, "b": 5}


def test_scalars_alone_fit():
    data = several_inputs()
    fit = alf.fit(alf.Dataset({"s": data["s"], "t": data["a"].values[:, 1]}, data.y), **QUICK)
    assert list(fit.draws) == ["s.lengthscale", "t.lengthscale", "signal_sd", "noise_sd"]
    assert fit.loo().scores["r2"] > 0.95
    assert fit.relevance().empty


def test_duplicate_curves_constant_points_and_no_noise_are_ordinary():
    def noise_free(rows):
        values = rows["x"].values[:, :4].copy()
        values[:, 0] = 5.0
        return alf.Dataset({"x": alf.Curves(values, INDEX[:4])}, np.sin(values[:, 1:].mean(1)))

    train = noise_free(TRAIN[[*range(30), *range(10)]])
    fit = quietly(lambda: alf.fit(train, "Edn", **QUICK))
    assert fit.validate(noise_free(TEST))["r2"] > 0.95
    assert fit.validate(train)["rmse"] < 1e-3
    assert "10 row(s) repeat another" in fit.diagnostics.notes[0]


def test_the_units_of_the_data_do_not_matter():
    curves = alf.Curves(1e6 * TRAIN["x"].values + 1e7, INDEX / 1000 - 3)
    other = alf.Dataset({"x": curves}, 1e-9 * TRAIN.y)
    found, expected = (scattered_fit(alf.FunctionalGP(d)).loo().predictions for d in (other, TRAIN))
    np.testing.assert_allclose(1e9 * found, expected, rtol=1e-8)


def test_it_trains_and_pickles_as_any_exact_gp():
    model = pickle.loads(pickle.dumps(alf.FunctionalGP(TRAIN)))
    objective = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    objective(model(*model.train_inputs), model.train_targets).backward()
    assert all(parameter.grad.abs().sum() > 0 for parameter in model.parameters())
    with torch.no_grad():
        mean = model.eval()(model.encode(TEST)).mean * TRAIN.y.std(ddof=1) + TRAIN.y.mean()
    np.testing.assert_allclose(scattered_fit(model, 1, 0).predict(TEST)["mean"], mean)


def test_later_changes_to_the_data_do_not_reach_the_model():
    data = TRAIN[:]
    model = alf.FunctionalGP(data)
    data.y[:] = 0
    data["x"].values[:] = 0
    assert model.data.fingerprint() == TRAIN.fingerprint()


def test_a_kernel_class_takes_its_options_through_partial():
    model = alf.FunctionalGP(TRAIN, partial(alf.SplineKernel, n_coefficients=5))
    assert model.kernels["x"].coefficients.numel() == 5


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"data": TRAIN.to_frame()}, TypeError, "must be a Dataset"),
        ({"data": alf.Dataset(TRAIN.inputs)}, alf.DataError, "no output"),
        ({"data": alf.Dataset(TRAIN.inputs, np.ones(30))}, alf.DataError, "is constant"),
        ({"data": alf.Dataset(TRAIN[[0] * 30].inputs, TRAIN.y)}, alf.DataError, "'x' is the same"),
        ({"data": TRAIN[:1]}, alf.DataError, "at least two"),
        ({"model": "ADF"}, ValueError, "Choose from Edn"),
        ({"model": {"z": "ADE"}}, ValueError, r"curves are \['x'\]"),
        ({"model": BumpKernel(INDEX)}, TypeError, "Pass BumpKernel itself"),
        ({"model": len}, TypeError, "must build a FunctionalKernel"),
        ({"derivative": 3}, ValueError, "derivative"),
        ({"nu": 0.5}, ValueError, "nu must be"),
        ({"scaling": "unit"}, ValueError, "scaling must be"),
        ({"inducing": 0}, ValueError, "inducing must be"),
        ({"inducing": True}, ValueError, "inducing must be"),
    ],
)
def test_bad_arguments_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        alf.FunctionalGP(**{"data": TRAIN} | options)


def test_a_weight_from_outside_the_package_fits_samples_and_plots():
    short = QUICK | {"warmup": 10, "draws": 10, "sampler": "nuts"}
    with pytest.warns(alf.FitWarning, match="too few"):
        fit = alf.fit(TRAIN, BumpKernel, **short)
    assert fit.draws["x.centre"].nunique() > 1
    ax = alf.plots.relevance(fit, ax=Figure().subplots())
    expected = fit.relevance().sort_values("index")[["index", "mean"]]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), expected)
    assert (len(ax.collections), ax.get_title()) == (1, "")
