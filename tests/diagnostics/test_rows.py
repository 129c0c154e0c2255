import warnings

import numpy as np
import pytest
import torch

import gpytorch_alf as alf
from gpytorch_alf.diagnostics.outliers import Residuals, extreme, find_outliers
from gpytorch_alf.diagnostics.repeats import unlabelled_replicates
from gpytorch_alf.diagnostics.rows import _miscalibration
from gpytorch_alf.inference.target.process import Process
from tests.examples import QUICK, OwnGP, quietly, rows_of, scattered_fit

DATA, TRUTH = rows_of(240)


def fit(y, rows=80, ids=None, **options):
    data = alf.Dataset(DATA.inputs, y, ids=ids)[:rows]
    return quietly(lambda: alf.fit(data, **QUICK | options))


def share_of_twins(x, y, groups=None):
    inputs = {"x": alf.Curves(x, range(x.shape[1])) if x.ndim == 2 else x}
    model = alf.FunctionalGP(alf.Dataset(inputs, y, groups=groups))
    return unlabelled_replicates(Process(model))[1]


def scans(count, noise, samples=40):
    rows = np.repeat(np.arange(samples), count)
    return rows, DATA["x"].values[rows] + np.random.default_rng(0).normal(0, noise, (len(rows), 12))


def test_clean_rows_raise_nothing():
    found = fit(DATA.y)
    assert (found.diagnostics.problems, found.diagnostics.notes) == ([], [])
    assert found.outliers().columns.tolist() == ["mean", "sd", "actual", "z", "set_aside"]
    assert found.outliers().empty


@pytest.mark.parametrize("ids", [None, range(1000, 1240)])
@pytest.mark.parametrize("inducing", [None, 30])
def test_errors_are_named_and_their_neighbours_are_not(ids, inducing):
    y = DATA.y + np.isin(np.arange(240), [7, 30]) * np.linspace(2, 12, 240)
    found = fit(y, ids=ids, inducing=inducing)
    assert found.outliers().index.tolist() == ([30, 7] if ids is None else [1030, 1007])
    np.testing.assert_allclose(found.outliers()["actual"], y[[30, 7]])
    assert not found.outliers()["set_aside"].any()
    (problem,) = found.diagnostics.problems
    assert ("(rows 30, 7, counting from 0)" if ids is None else "(ids 1030, 1007)") in problem
    assert "robust=True" in problem


def test_your_own_model_names_them_too():
    x, y = torch.tensor(DATA["x"].values[:50, :8]), torch.tensor(DATA.y[:50].copy())
    y[4] += 3
    with pytest.warns(
        alf.FitWarning, match=r"row 4, counting from 0.*correct any errors, or use configure"
    ):
        assert alf.Trainer(OwnGP(x=x, y=y), **QUICK).fit().outliers().index.tolist() == [4]


@pytest.mark.parametrize("rows", [8, 20, 100, 2000])
def test_gaussian_residuals_are_seldom_extreme_or_miscalibrated(rows):
    rng, everything = np.random.default_rng(rows), np.ones(rows, dtype=bool)
    samples = [Residuals(*rng.normal(size=(3, rows))) for _ in range(300)]
    assert sum(extreme(one.z).any() for one in samples) <= 3
    assert (
        sum(bool(_miscalibration(r, everything, everything, np.arange(rows))) for r in samples) <= 3
    )


def test_many_errors_cannot_hide_one_another():
    z = np.random.default_rng(0).normal(size=100)
    z[:10] = 30
    assert np.flatnonzero(extreme(z / z.std())).tolist() == list(range(10))


def test_noise_that_grows_names_the_transform_that_mends_it():
    (problem,) = (p for p in fit(np.exp(3 * DATA.y)).diagnostics.problems if "residuals" in p)
    assert "grow" in problem
    assert "transform='log'" in problem
    assert fit(np.exp(3 * DATA.y), transform="log").diagnostics.ok


@pytest.mark.parametrize("sign", [1, -1])
def test_skewed_noise_is_reported(sign):
    noise = sign * 0.2 * np.random.default_rng(0).exponential(size=240)
    assert any(
        "skewed" in p and "transform=" in p for p in fit(TRUTH + noise, 200).diagnostics.problems
    )


def test_intervals_that_fail_on_new_groups_are_reported():
    rows, values = scans(4, 0.001, samples=20)
    y = np.sin(values[:, 3]) + np.random.default_rng(0).normal(0, 0.3, 20)[rows]
    model = alf.FunctionalGP(
        alf.Dataset({"x": alf.Curves(values, range(12))}, y, groups=rows), "SE", group_effect=False
    )
    model.kernels["x"].lengthscale = 20.0
    model.kernels["x"].requires_grad_(False)
    model.likelihood.noise = 1e-3
    model.likelihood.requires_grad_(False)
    with pytest.warns(alf.FitWarning) as caught:
        alf.Trainer(model, **QUICK).fit()
    assert any("new groups will be too narrow" in str(warning.message) for warning in caught)


def test_scans_without_groups_are_a_problem_that_names_them():
    rows, values = scans(3, 0.01)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        alf.fit(alf.Dataset({"x": alf.Curves(values, range(12))}, DATA.y[rows]), **QUICK)
    assert any("100% of the rows" in str(w.message) and "groups=" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("count", "noise"), [(2, 0), (3, 0.03), (10, 0.01), (np.tile([1, 1, 1, 2], 10), 0.01)]
)
@pytest.mark.parametrize("digits", [0, 1, 9])
def test_replicates_are_found_whatever_the_rounding(count, noise, digits):
    rows, values = scans(count, noise)
    y = (5 * DATA.y[rows]).round(digits)
    assert share_of_twins(values, y) > 0.35
    assert share_of_twins(values, y, groups=rows) == 0


@pytest.mark.parametrize("levels", [2, 3, 10, 30, 100])
@pytest.mark.parametrize("dimensions", [1, 2, 12])
def test_outputs_that_are_only_rounded_are_not_replicates(levels, dimensions):
    for seed, rows in enumerate((30, 60, 100, 300)):
        x = np.random.default_rng(seed).uniform(size=(rows, dimensions))
        y = np.floor(levels * x[:, 0])
        assert share_of_twins(x @ np.eye(dimensions, 12), y) == 0


def test_a_few_classes_and_scans_with_their_own_outputs_are_not_replicates():
    rows, values = scans(20, 0.05, samples=4)
    assert share_of_twins(values, rows * 1.0) == 0
    rows, values = scans(3, 0.01)
    assert share_of_twins(values, (DATA.y[rows] + 0.1 * DATA.y[:120]).round(2)) == 0
    rows, values = scans(2, 0.0, samples=100)
    assert share_of_twins(values, np.random.default_rng(0).random(200) < 0.9) == 0


def test_scans_are_found_across_instruments_and_under_heavy_noise():
    rows, values = scans(3, 0.01)
    inputs = {"x": alf.Curves(values, range(12)), "instrument": np.tile(list("abc"), 40)}
    assert (
        unlabelled_replicates(Process(alf.FunctionalGP(alf.Dataset(inputs, DATA.y[rows]))))[1] == 1
    )
    rows, values = scans(3, 0.3)
    assert share_of_twins(values, DATA.y[rows]) > 0.5
    assert share_of_twins(values, DATA.y[rows], groups=rows) == 0


def test_a_wild_error_neither_takes_its_neighbours_along_nor_hides_a_smaller():
    y = DATA.y + 1000 * (np.arange(240) == 7) + 0.8 * (np.arange(240) == 30)
    model = alf.FunctionalGP(DATA[:80])
    clean = alf.Trainer(model, **QUICK).fit()
    model.set_train_data(
        targets=torch.tensor((y[:80] - model.data.y.mean()) / model.data.y.std(ddof=1))
    )
    assert scattered_fit(model, 1, 0.0).outliers().index.tolist() == [7, 30]
    with pytest.warns(alf.FitWarning, match="Among the added rows.*row 82,"):
        spoilt = clean.update((DATA[80:90], DATA.y[80:90] + 50 * (np.arange(10) == 2)))
    assert not spoilt.diagnostics.ok
    with pytest.warns(alf.DataWarning, match="may not suit them"):
        clean.update((DATA[80:90]["x"].values + 273, DATA.y[80:90]))


def test_large_residuals_are_no_outliers_where_all_are_large(monkeypatch):
    mean = np.linspace(0, 1, 240)
    z = np.random.default_rng(0).uniform(-1, 1, 240) * np.exp(12 * mean)
    monkeypatch.setattr(Residuals, "at", lambda *_, **__: Residuals(mean, np.ones(240), z))
    process = Process(alf.FunctionalGP(DATA))
    assert extreme(z).any()
    assert not find_outliers(process).rows.any()


def test_shrinking_noise_is_reported_unless_the_groups_are_too_few():
    rng, mean, rows = np.random.default_rng(0), np.linspace(0, 1, 200), np.ones(200, dtype=bool)
    residuals = Residuals(mean, np.ones(200), rng.normal(size=200) * np.exp(-2 * mean))
    assert "shrink" in _miscalibration(residuals, rows, rows, np.arange(200))
    assert not _miscalibration(residuals, rows, rows, np.arange(200) // 10)
