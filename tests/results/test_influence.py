"""Influence against finite differences, and against outputs whose true region is known."""

import numpy as np
import pytest
import torch

import gpytorch_alf as alf
from gpytorch_alf.grid import trapezoid_weights, unit_index
from gpytorch_alf.results import influence
from tests.examples import (
    INDEX,
    OWN_MODELS,
    QUICK,
    RICH,
    TRAIN,
    OwnGP,
    X,
    Y,
    curve_rows,
    laboratory,
    named_rows,
    quietly,
    scattered_fit,
    several_inputs,
)
from tests.test_devices import MODELS, device  # noqa: F401

CURVE = curve_rows(16)[0]


def by_differences(predict, values, t, y):
    """The definition, for a function from one input's values to the predictions."""
    steps = 1e-5 * np.eye(values.shape[1])
    slopes = np.stack([(predict(values + h) - predict(values - h)) / 2e-5 for h in steps], axis=-1)
    slopes, q = slopes.reshape(-1, len(t)), trapezoid_weights(t)
    shape = ((slopes / q) ** 2).sum(0) * values.var(0)
    variance = np.trace(slopes @ np.cov(values.T, ddof=0) @ slopes.T) / len(values)
    return shape / (shape @ q) * variance / np.var(y, axis=0).sum()


def expected(fit, data, name):
    def median(values):
        rows = alf.Dataset(data.inputs | {name: alf.Curves(values, curves.index)})
        table = quietly(lambda: fit.predict(rows, level=1e-6))
        return np.asarray(table["lower"] + table["upper"]) / 2

    curves = data[name]
    return by_differences(median, curves.values, unit_index(curves.index, curves.log_index), data.y)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (TRAIN, {}),
        (TRAIN, {"model": "ARD", "transform": "log"}),
        (TRAIN, {"model": "FPCA"}),
        (TRAIN, {"inducing": 6, "derivative": 1}),
        (TRAIN, RICH),
        (laboratory(), {"group_effect": True}),
        (several_inputs(), {}),
        (CURVE, {}),
        (CURVE, {"transform": "log"}),
    ],
)
def test_before_smoothing_it_is_that_of_finite_differences(data, options, monkeypatch):
    monkeypatch.setattr(influence, "_resolution", lambda g, t: 0.0)
    fit = scattered_fit(alf.FunctionalGP(data, **options), 1)
    table = fit.influence()
    assert list(table) == ["input", "index", "mean", "lower", "upper"]
    assert list(table["input"].unique()) == list(fit.weights)
    for name, rows in table.groupby("input"):
        np.testing.assert_array_equal(rows["index"], data[name].index)
        np.testing.assert_allclose(rows["mean"], expected(fit, data, name), rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("name", ["linear mean", "sum", "network", "product"])
def test_an_own_model_follows_finite_differences(name):
    fit = scattered_fit(OWN_MODELS[name](), 1)
    table = fit.influence()
    width = 6 if name == "product" else 8
    index = np.arange(8) if name == "network" else INDEX[:width]

    def mean(values):
        return fit.predict(np.hstack([values, X[:, width:].numpy()]))["mean"].to_numpy()

    wanted = by_differences(mean, X[:, :width].numpy(), unit_index(index), Y.numpy())
    np.testing.assert_array_equal(table["index"], index)
    np.testing.assert_allclose(table["mean"], wanted, rtol=1e-3)


def test_the_band_is_over_each_draws_own_influence():
    fit = scattered_fit(alf.FunctionalGP(TRAIN, **RICH), 3)
    process, raw = fit._posterior.process, fit._posterior.raw
    alone = [alf.Fit(fit.model, process, one[None], fit._record, fit.diagnostics) for one in raw]
    draws = np.array([one.influence()["mean"] for one in alone])
    wanted = [draws.mean(0), *np.quantile(draws, [0.25, 0.75], axis=0)]
    with torch.inference_mode():
        np.testing.assert_allclose(fit.influence(0.5)[["mean", "lower", "upper"]].T, wanted, 1e-6)


def fitted(x, t, y, **options):
    data = alf.Dataset({"x": alf.Curves(x, t)}, y)
    return quietly(lambda: alf.fit(data, "spline", **QUICK | options))


def share(table, low, high):
    mass = table["mean"] * trapezoid_weights(table["index"])
    return mass[table["index"].between(low, high)].sum() / mass.sum()


def test_it_finds_the_peak_that_pooling_reads_where_the_weight_does_not():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    y = rng.uniform(1, 3, 50)
    x = y[:, None] * np.exp(-(((t - rng.uniform(0.1, 0.4, (50, 1))) / 0.04) ** 2))
    fit = fitted(x + 0.02 * rng.normal(size=x.shape), t, y, pooling=True)
    assert fit.pooled_shares().iloc[0] > 0.5
    assert share(fit.influence(), 0.03, 0.47) > 0.95 > share(fit.relevance(), 0.03, 0.47)


def test_a_mean_over_the_curve_has_flat_unit_influence_on_an_uneven_grid():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 12) ** 2
    x = rng.normal(size=(40, 12))
    x /= x.std(0)
    fit = fitted(x, t, x @ trapezoid_weights(t), linear=True)
    np.testing.assert_allclose(fit.influence()["mean"], 1, atol=0.3)


@pytest.mark.parametrize("t", [np.linspace(0, 1, 400), np.linspace(1, 0, 600) ** 1.5])
def test_oscillating_slopes_give_their_envelope_and_others_stay_sharp(t):
    q, envelope = trapezoid_weights(t), np.exp(-(((t - 0.4) / 0.15) ** 2))
    found = influence._shape(envelope * np.sin(150 * t) * q, 1.0, t, True)
    np.testing.assert_allclose(found / found.max(), envelope**2, atol=0.06)
    np.testing.assert_allclose(influence._shape(envelope * q, 1.0, t, True), envelope**2)


def test_a_filters_slopes_are_smoothed_and_keep_their_area(monkeypatch):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    x = rng.normal(size=(50, 40)).cumsum(1)
    fit = fitted(x, t, x[:, 26] - x[:, 22], filter=True, linear=True)
    smooth = fit.influence()
    monkeypatch.setattr(influence, "_resolution", lambda g, t: 0.0)
    rough = influence.influence_draws(fit._posterior, 0)["x"].to_numpy()[0]
    assert share(smooth, 0.48, 0.75) > 0.9
    assert np.abs(np.diff(smooth["mean"])).sum() < 0.7 * np.abs(np.diff(rough)).sum()
    assert (smooth["mean"] - rough) @ trapezoid_weights(t) == pytest.approx(0, abs=1e-9)


def test_a_sample_of_rows_stands_for_all(monkeypatch):
    data = alf.datasets.simulate(400, 8, seed=0)
    sampled = scattered_fit(alf.FunctionalGP(data), 1).influence()["mean"]
    monkeypatch.setattr(influence, "_SLOPE_ROWS", (400, 400))
    whole = scattered_fit(alf.FunctionalGP(data), 1).influence()["mean"]
    assert 0 < np.abs(sampled - whole).max() < 0.15 * whole.max()


def test_a_row_set_aside_does_not_set_the_scale():
    spoilt = alf.Dataset(TRAIN.inputs, TRAIN.y + 5000 * np.eye(30)[4])
    robust = quietly(lambda: alf.fit(spoilt, robust=True, **QUICK)).influence()["mean"]
    clean = quietly(lambda: alf.fit(TRAIN, **QUICK)).influence()["mean"]
    np.testing.assert_allclose(robust, clean, atol=0.3 * clean.max())


def test_named_outputs_have_their_own_and_scalars_none():
    table = quietly(lambda: alf.fit(named_rows(30), **QUICK)).influence()
    peaks = table.loc[table.groupby("output")["mean"].idxmax()].set_index("output")["index"]
    assert peaks["fat"] < 0.3 < 0.7 < peaks["water"]
    assert scattered_fit(alf.FunctionalGP(several_inputs().select("s"))).influence().empty


class ThroughNumPy(torch.nn.Module):
    def forward(self, x):
        return torch.tensor(np.tanh(x.numpy()))


def test_a_model_without_slopes_says_so_and_still_has_a_report(tmp_path):
    fit = scattered_fit(OwnGP(features=ThroughNumPy()), 1)
    with pytest.raises(TypeError, match="autograd cannot follow"):
        fit.influence()
    quietly(lambda: fit.report(tmp_path / "report.html"))


@pytest.mark.parametrize("name", ["several", "rich", "curve, all options", "own"])
def test_it_follows_the_fits_device(device, name):  # noqa: F811
    here, there = (scattered_fit(MODELS[name][0]().to(to), 1) for to in ("cpu", device))
    np.testing.assert_allclose(there.influence()["mean"], here.influence()["mean"], rtol=1e-6)
