import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import gpytorch_alf as alf
from tests.examples import GRID, curve_rows, named_rows, scattered_fit

pytestmark = pytest.mark.filterwarnings("ignore::gpytorch_alf.FitWarning")

QUICK = {"draws": 0, "candidates": 10, "starts": 1}
INDEX = np.array([0.0, 1, 2, 4, 7, 10])
RNG = np.random.default_rng(0)
X = RNG.normal(size=(45, 6))
Y = np.sin(X[:, 3]) + 0.05 * RNG.normal(size=45)


def regressor(**options):
    return alf.FunctionalGPRegressor(**QUICK | {"random_state": 0} | options)


WEIGHTS = {"check_sample_weight_equivalence_on_dense_data": "a weight is a precision, not a count"}


@parametrize_with_checks([regressor(candidates=0)], expected_failed_checks=lambda _: WEIGHTS)
def test_scikit_learn_estimator_check(estimator, check):
    check(estimator)


def test_it_has_the_options_and_defaults_of_the_model_and_the_trainer():
    expected = {
        name: parameter.default
        for kind in (alf.FunctionalGP, alf.Trainer)
        for name, parameter in inspect.signature(kind).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
        and name not in ("seed", "progress", "checkpoint")
    }
    assert expected.items() <= alf.FunctionalGPRegressor().get_params().items()


def test_it_predicts_as_the_same_fit_of_a_dataset_does():
    options = {"model": "SDE", "derivative": 1, "nu": 2.5}
    fitted = regressor(index=INDEX, **options).fit(X[:35], Y[:35])
    data = alf.Dataset({"x": alf.Curves(X, INDEX)}, Y)
    expected = alf.fit(data[:35], seed=0, progress=False, **QUICK, **options).predict(data[35:])
    mean, sd = fitted.predict(X[35:], return_std=True)
    np.testing.assert_array_equal([mean, sd], expected[["mean", "sd"]].T)
    assert fitted.fit_.relevance()["index"].tolist() == INDEX.tolist()


def test_a_pipeline_cross_validates():
    pipeline = make_pipeline(FunctionTransformer(np.log), regressor())
    assert cross_val_score(pipeline, np.exp(X), Y, cv=2).min() > 0.8


def test_a_grid_search_prefers_the_model_that_can_find_the_peak():
    search = GridSearchCV(regressor(), {"model": ["SE", "ADE"]}, cv=2, refit=False).fit(X, Y)
    assert search.best_params_ == {"model": "ADE"}


def test_frames_tensors_and_pickles_predict_alike():
    frame = pd.DataFrame(X, columns=list("abcdef"))
    fitted = regressor().fit(frame, pd.Series(Y))
    expected = clone(fitted).fit(torch.tensor(X, requires_grad=True), Y).predict(X)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(frame), expected)
    with pytest.raises(ValueError, match="same order"):
        fitted.predict(frame[list("fedcba")])


def test_the_seed_follows_random_state_and_leaves_the_global_generator_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    states = (np.random.RandomState(1), np.random.RandomState(1), None)
    seeds = [regressor(random_state=s).fit(X[:12, :1], Y[:12]).fit_.seed for s in states]
    assert seeds[0] == seeds[1] != seeds[2]
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({"index": INDEX}, 5, "6 index points"),
        ({"log_index": True}, 6, "needs the grid"),
        ({"derivative": 1}, 1, "takes no derivative"),
    ],
)
def test_options_that_do_not_suit_the_columns_are_refused(options, columns, message):
    with pytest.raises(ValueError, match=message):
        regressor(**options).fit(X[:, :columns], Y)


def test_weights_are_relative_precisions_and_zero_drops_a_row():
    weights = np.tile([100.0, 100, 1e-4], 15)
    noisy = Y + np.random.default_rng(1).normal(0, 3, 45) * (weights < 1)
    plain, weighted, rescaled = (
        regressor().fit(X[:36], noisy[:36], w).predict(X[36:])
        for w in (None, weights[:36], 7 * weights[:36])
    )
    np.testing.assert_allclose(rescaled, weighted, atol=1e-4)
    assert np.linalg.norm(weighted - Y[36:]) < 0.5 * np.linalg.norm(plain - Y[36:])
    dropped = regressor().fit(X[:36], noisy[:36], weights[:36] > 1).predict(X[36:])
    np.testing.assert_allclose(weighted, dropped, atol=0.1)
    without = regressor().fit(X, noisy, weights > 1)
    expected = regressor().fit(X[weights > 1], noisy[weights > 1])
    np.testing.assert_array_equal(without.predict(X), expected.predict(X))
    assert without.fit_.loo().predictions.index[:3].tolist() == [0, 1, 3]


@pytest.mark.parametrize("weights", [-np.ones(45), np.zeros(45), np.ones(44), np.full(45, np.nan)])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weight|inconsistent"):
        regressor().fit(X, Y, weights)


def test_groups_and_known_noise_reach_the_fit():
    groups = np.arange(45) // 3
    data = regressor(group_effect=False).fit(X, Y, groups=groups, y_sd=0.05).fit_.model.data
    assert data.groups.tolist() == groups.tolist()
    assert data.y_sd.tolist() == [0.05] * 45


@pytest.mark.parametrize("transform", [None, "log", "power"])
def test_the_covariance_is_that_of_the_samples(transform):
    fitted, new = regressor().fit(X[:12], np.exp(Y[:12])), X[20] + 0.3 * X[21:25]
    model = alf.FunctionalGP(fitted.fit_.model.data, transform=transform)
    fitted.fit_ = scattered_fit(model, draws=4)
    (mean, covariance), (same, sd) = (fitted.predict(new, *on) for on in ((False, True), (True,)))
    np.testing.assert_allclose([mean, np.diag(covariance)], [same, sd**2], rtol=1e-9)
    samples = fitted.sample_y(new, 200_000)
    assert samples.shape == (4, 200_000)
    assert covariance[0, 1] > 0.3 * sd[0] * sd[1]
    np.testing.assert_allclose(np.cov(samples), covariance, atol=0.015 * covariance.max())
    with pytest.raises(ValueError, match="not both"):
        fitted.predict(new, return_std=True, return_cov=True)


def test_it_warns_of_far_rows():
    with pytest.warns(alf.DataWarning, match="far outside"):
        regressor().fit(X, Y).predict(X + 273.15)


@pytest.mark.parametrize("is_curve", [False, True])
def test_a_2d_y_is_separate_outputs_or_a_curve(is_curve):
    data = curve_rows(24)[0] if is_curve else named_rows(24)
    options = {"candidates": 10, "starts": 1, "draws": 0, "random_state": 0}
    regressor = alf.FunctionalGPRegressor(output_index=GRID if is_curve else None, **options)
    rows, width = data["x"].values, data.y.shape[1]
    table = regressor.fit(rows, data.y).fit_.predict(rows[:5])
    np.testing.assert_allclose(regressor.predict(rows[:5]), table["mean"])
    np.testing.assert_allclose(regressor.predict(rows[:5], return_std=True)[1], table["sd"])
    covariance = regressor.predict(rows[:5], return_cov=True)[1]
    np.testing.assert_allclose(covariance.diagonal().T, table["sd"] ** 2, rtol=1e-6)
    assert regressor.score(rows, data.y) == pytest.approx(
        regressor.fit_.validate((rows, data.y))["r2"]
    )
    assert regressor.sample_y(rows[:5], 3).shape == (5, width, 3)
    assert (regressor.fit_.model.data.output_axis.index is not None) == is_curve


def test_counting_headers_are_matched_and_another_grid_is_refused():
    data = curve_rows(20)[0]
    regressor = alf.FunctionalGPRegressor(candidates=0, starts=1, draws=0, random_state=0)
    frame = pd.DataFrame(data["x"].values)
    expected = regressor.fit(frame, data.y[:, 3]).predict(frame)
    np.testing.assert_allclose(regressor.predict(frame.iloc[:, ::-1]), expected)
    regressor.fit(frame.set_axis(range(400, 424, 2), axis=1), data.y[:, 3])
    with pytest.raises(alf.DataError, match="not its grid"):
        regressor.predict(frame.set_axis(range(900, 912), axis=1))
