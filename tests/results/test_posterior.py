from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from scipy import stats

import gpytorch_alf as alf
from gpytorch_alf.results import validation
from tests import formulas
from tests.examples import (
    INDEX,
    OWN_MODELS,
    TEST,
    TRAIN,
    X_TEST,
    Y_TEST,
    OwnGP,
    scattered_fit,
    several_inputs,
)

REFERENCE = formulas.Reference(TRAIN)


@pytest.fixture(scope="module")
def fit():
    return scattered_fit(alf.FunctionalGP(TRAIN), spread=0.8)


def moments(fit, rows=TRAIN, new=TEST, noise=True):
    return [REFERENCE.predictive(rows, new, p, noise) for p in formulas.ade_draws(fit)]


@pytest.mark.parametrize(("noise", "level"), [(True, 0.95), (False, 0.5)])
def test_predictions_are_the_moments_and_quantiles_of_the_mixture(fit, noise, level):
    found, parts = fit.predict(TEST, level=level, noise=noise), moments(fit, noise=noise)
    mean, covariance = formulas.mixture(parts)
    np.testing.assert_allclose(found["mean"], mean, atol=1e-8, rtol=0)
    np.testing.assert_allclose(found["sd"], np.diag(covariance) ** 0.5, atol=1e-8, rtol=0)
    for name, share in {"lower": (1 - level) / 2, "upper": (1 + level) / 2}.items():
        below = [stats.norm.cdf(found[name], m, np.diag(s) ** 0.5) for m, s in parts]
        np.testing.assert_allclose(np.mean(below, axis=0), share, atol=1e-8, rtol=0)


def test_scores_match_numpy_in_the_outputs_units(fit):
    expected = formulas.scores(TEST.y, moments(fit))
    assert fit.validate(TEST).to_dict() == pytest.approx(expected, abs=1e-8)


def test_many_draws_are_thinned_evenly_to_a_hundred():
    fit = scattered_fit(alf.FunctionalGP(TRAIN), 1500)
    means = [REFERENCE.predictive(TRAIN, TEST, p)[0] for p in formulas.ade_draws(fit)[::15]]
    np.testing.assert_allclose(fit.predict(TEST)["mean"], np.mean(means, axis=0), rtol=1e-10)


def test_leave_one_out_equals_conditioning_on_the_other_rows(fit):
    by_row = [moments(fit, TRAIN[np.arange(30) != row], TRAIN[row]) for row in range(30)]
    means, sds = np.array([[(m.item(), s.item() ** 0.5) for m, s in row] for row in by_row]).T
    densities, loo = stats.norm.pdf(TRAIN.y, means, sds), fit.loo()
    weights = 1 / densities / (1 / densities).sum(0)
    expected = [formulas.forgetting(y, row) for y, row in zip(TRAIN.y, by_row, strict=True)]
    np.testing.assert_allclose(loo.predictions[["mean", "sd"]], np.squeeze(expected), rtol=1e-9)
    below = stats.norm.cdf(loo.predictions["upper"], means, sds)
    np.testing.assert_allclose((weights * below).sum(0), 0.975)
    errors = TRAIN.y - means
    expected = {
        "rmse": np.sqrt((weights * errors**2).sum() / 30),
        "neg_ppld": np.log((1 / densities).mean(0)).sum(),
        "dawid_sebastiani": (weights * (2 * np.log(sds) + (errors / sds) ** 2)).sum(),
        "coverage": (weights * (abs(errors) <= 1.96 * sds)).sum() / 30,
    }
    assert loo.scores[list(expected)].to_dict() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("noise", [True, False])
def test_simulations_have_the_joint_moments(fit, noise):
    new = TEST[[0, 1, 2, 0]]
    samples = fit.simulate(new, 100_000, noise=noise, seed=0)
    mean, covariance = formulas.mixture(moments(fit, new=new, noise=noise))
    sd = np.diag(covariance) ** 0.5
    np.testing.assert_allclose((samples.mean(0) - mean) / sd, 0, atol=0.02)
    np.testing.assert_allclose((np.cov(samples.T) - covariance) / np.outer(sd, sd), 0, atol=0.03)
    assert np.allclose(samples[:, 0], samples[:, 3], atol=1e-4, rtol=0) != noise


def test_simulations_follow_their_seed(fit):
    first, again, other = (fit.simulate(TEST, 2, seed=seed) for seed in (0, 0, 1))
    assert first.shape == (2, len(TEST))
    assert (first == again).all()
    assert (first != other).all()


def test_update_equals_conditioning_on_all_rows(fit):
    before = fit.predict(TEST)
    updated = fit.update(TEST[:3]).update((TEST[3:6]["x"].values, TEST.y[3:6]))
    mean, covariance = formulas.mixture(moments(fit, TRAIN.concat(TEST[:6])))
    expected = np.column_stack([mean, np.diag(covariance) ** 0.5])
    np.testing.assert_allclose(updated.predict(TEST)[["mean", "sd"]], expected, rtol=1e-9)
    assert updated.draws.equals(fit.draws)
    assert "3 row(s) were added" in updated.diagnostics.notes[-1]
    assert fit.predict(TEST).equals(before)
    assert (len(fit.model.data), len(updated.model.data), fit.diagnostics.notes) == (30, 36, [])


def test_update_keeps_the_importances_and_the_ids():
    data = several_inputs()
    fit = scattered_fit(alf.FunctionalGP(data[:10], "ARD"))
    updated = fit.update(data[10:].select(["b", "s", "a"]))
    assert updated.importance().equals(fit.importance())
    assert (updated.model.data.ids == data.ids).all()


def test_update_of_an_own_model_equals_building_it_on_all_rows():
    model = OwnGP()
    x, y = torch.cat([model.train_inputs[0], X_TEST]), torch.cat([model.train_targets, Y_TEST])
    updated = scattered_fit(model).update((X_TEST, Y_TEST))
    assert updated.predict(2 * X_TEST).equals(scattered_fit(OwnGP(x=x, y=y)).predict(2 * X_TEST))


def test_fixed_noise_cannot_be_updated():
    with pytest.raises(alf.DataError, match="no fixed noise"):
        scattered_fit(OWN_MODELS["fixed noise"]()).update((X_TEST, Y_TEST))


def test_every_form_of_new_rows_gives_the_same(fit):
    values, frame = TEST["x"].values, TEST.to_frame().set_axis(list("abcdefghijkl"))
    reverse = alf.Curves(values[:, ::-1], INDEX[::-1])
    for new in (values, torch.tensor(values), values.tolist(), reverse, {"x": values}, frame):
        np.testing.assert_array_equal(fit.predict(new), fit.predict(TEST))
    assert fit.predict(frame).index.equals(frame.index)
    for test in ((values, TEST.y), frame, frame[frame.columns[::-1]]):
        assert fit.validate(test).equals(fit.validate(TEST))


def test_no_rows_give_empty_results(fit):
    assert fit.predict(TEST[:0]).shape == (0, 4)
    assert fit.simulate(TEST[:0], 2).shape == (2, 0)


def test_a_blank_row_of_a_frame_is_refused_and_not_dropped(fit):
    frame = TEST.to_frame()
    frame.iloc[3] = np.nan
    with pytest.raises(alf.DataError, match="row"):
        fit.predict(frame)


def test_threads_can_share_a_fit(fit):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(fit.predict, [TEST] * 8))
    for result in results:
        np.testing.assert_allclose(result, fit.predict(TEST), rtol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.predict(alf.Curves(TEST["x"].values, INDEX + 50)), "another grid"),
        (lambda f: f.predict({"z": TEST["x"]}), r"needs the input\(s\) \['x'\]"),
        (lambda f: f.predict(TEST["x"].values * np.nan), "row 0"),
        (lambda f: f.predict(TEST["x"].values[:, :5]), "5"),
        (lambda f: f.validate(alf.Dataset(TEST.inputs)), "need their outputs"),
        (lambda f: f.validate((TEST, TEST.y[:5])), "12 rows but y has 5"),
        (lambda f: f.validate((TEST, TEST.y * np.inf)), "y is inf in row 0"),
        (lambda f: f.validate(TEST[:0]), "no rows"),
        (lambda f: f.simulate(np.zeros((1_000_000, 8))), "fewer rows at a time"),
    ],
)
def test_bad_rows_are_refused(fit, call, message):
    with pytest.raises(alf.DataError, match=message):
        call(fit)


def test_another_output_is_not_scored_by_mistake():
    data = several_inputs()
    fit = scattered_fit(alf.FunctionalGP(data))
    with pytest.raises(alf.DataError, match="predicts 'out', but these rows hold 'other'"):
        fit.validate(alf.Dataset(data.inputs, data.y, output_name="other"))
    with pytest.raises(alf.DataError, match="Give them in a Dataset"):
        fit.predict(data["a"])


@pytest.mark.parametrize(
    ("new", "message"),
    [(TEST, "not a SimulatedDataset"), (X_TEST[0], r"x\[None\]"), (X_TEST / 0, "inf in row 0")],
)
def test_bad_rows_for_an_own_model_are_refused(new, message):
    with pytest.raises(alf.DataError, match=message):
        scattered_fit(OwnGP()).predict(new)


def test_bad_options_are_refused(fit):
    with pytest.raises(ValueError, match="level must lie between"):
        fit.predict(TEST, level=95)
    with pytest.raises(ValueError, match="n must be"):
        fit.simulate(TEST, 0)


def test_an_undefined_r2_is_explained(fit):
    with pytest.warns(alf.FitWarning, match="r2 is NaN"):
        scores = fit.validate(TEST[0])
    assert list(scores.index[scores.isna()]) == ["r2"]


def test_scoring_in_blocks_is_announced_and_changes_only_the_joint_scores(fit, monkeypatch):
    exact = fit.validate(TEST)
    monkeypatch.setattr(validation, "_MOST_JOINT_ROWS", 6)
    with pytest.warns(alf.FitWarning, match="as independent"):
        found = fit.validate(TEST)
    halves = fit.validate(TEST[:6]) + fit.validate(TEST[6:])
    assert found["dawid_sebastiani"] == pytest.approx(halves["dawid_sebastiani"])
    pointwise = ["rmse", "r2", "crps", "coverage"]
    np.testing.assert_allclose(found[pointwise], exact[pointwise])
