"""An output curve with a transform, known noise, weights and gross errors."""

import numpy as np
import pytest
import torch
from scipy import stats

import gpytorch_alf as alf
from tests import formulas
from tests.examples import GRID, QUICK, curve_rows, quietly, scattered_fit

DATA, TRUTH = curve_rows(400)
NOISY = np.arange(400) % 2 == 0
SDS = np.where(NOISY, 0.4, 0.02)


def with_curves(y, **observed):
    return alf.Dataset(DATA.inputs, alf.Curves(y, GRID), **observed)


POSITIVE, LOGS = with_curves(np.exp(2 * DATA.y - 10)), with_curves(2 * DATA.y - 10)
UNEQUAL = TRUTH + SDS[:, None] * np.random.default_rng(2).normal(size=TRUTH.shape)


def fit(data, model="ADE", **options):
    return quietly(lambda: alf.fit(data, model, **QUICK | options))


def covered(found, rows):
    table = found.predict(rows)
    return ((table["lower"] <= rows.y) & (rows.y <= table["upper"])).to_numpy()


def error(found, rows=slice(100, None)):
    return np.sqrt(np.mean((found.predict(DATA[rows])["mean"].to_numpy() - TRUTH[rows]) ** 2))


@pytest.fixture(scope="module", params=[None, 12], ids=["exact", "inducing"])
def pair(request):
    """A fit with transform="log", and one to the logarithms."""
    return [
        scattered_fit(alf.FunctionalGP(rows[:24], transform=transform, inducing=request.param))
        for rows, transform in ((POSITIVE, "log"), (LOGS, None))
    ]


def test_log_gives_the_lognormal_of_a_fit_to_the_logarithms(pair):
    for found, logs in (
        [one.predict(DATA[24:30]) for one in pair],
        [one.loo().predictions for one in pair],
    ):
        expected = stats.lognorm(logs["sd"], scale=np.exp(logs["mean"]))
        np.testing.assert_allclose(found["mean"], expected.mean(), rtol=1e-6)
        np.testing.assert_allclose(found["sd"], expected.std(), rtol=1e-6)
        np.testing.assert_allclose(found["lower"], expected.ppf(0.025), rtol=1e-6)
        np.testing.assert_allclose(found["upper"], expected.ppf(0.975), rtol=1e-6)


def test_scores_and_samples_are_in_the_outputs_units(pair):
    found, logs = pair
    expected = logs.log_score(LOGS[24:30]) + LOGS.y[24:30]
    np.testing.assert_allclose(found.log_score(POSITIVE[24:30]), expected, atol=1e-6)
    drawn = [one.simulate(DATA[24:30], 5, seed=0) for one in pair]
    np.testing.assert_allclose(np.log(drawn[0]), drawn[1], atol=1e-4)


def test_the_covariance_between_rows_is_the_lognormals():
    found, logs = (
        scattered_fit(alf.FunctionalGP(rows[:24], transform=transform), 1).moments(
            DATA[24:28], True
        )
        for rows, transform in ((POSITIVE, "log"), (LOGS, None))
    )
    mean = np.exp(logs[0] + np.einsum("iip->ip", logs[1]) / 2)
    np.testing.assert_allclose(found[0], mean, rtol=1e-6)
    np.testing.assert_allclose(found[1], mean * mean[:, None] * np.expm1(logs[1]), rtol=1e-5)


def test_the_emulator_and_the_jacobian_follow_the_transform(pair):
    found, new = pair[0], DATA[24:27]
    table, emulator, x = found.predict(new), found.emulator(), torch.tensor(new["x"].values)
    np.testing.assert_allclose(emulator.mean_and_sd(x), [table["mean"], table["sd"]])
    np.testing.assert_allclose(torch.export.export(emulator, (x,)).module()(x), table["mean"])
    expected = formulas.slopes(lambda row: emulator(row).numpy(), new["x"].values[1]).T
    np.testing.assert_allclose(found.jacobian(new)["x"][1], expected, atol=1e-6)


def test_values_far_below_the_mean_keep_their_logarithm():
    data = with_curves(POSITIVE.y * 10.0**-GRID)
    found = fit(data[:60], transform="log")
    assert (found.predict(data[60:])["lower"] > 0).all(axis=None)
    assert covered(found, data[60:]).mean(0).min() > 0.85


def test_log_names_a_row_that_is_not_positive():
    data = POSITIVE[:20]
    data.y[7, 3] = 0
    with pytest.raises(alf.DataError, match="is 0 in row 7 .1 of 20 rows.*'power'"):
        alf.FunctionalGP(data, transform="log")


def test_the_power_is_chosen_by_the_data():
    skewed, plain = (fit(rows[:60], transform="power") for rows in (POSITIVE, DATA))
    assert skewed.model.output_warp.constants()[0] < 0.45
    assert "power is 1.00" in " ".join(plain.diagnostics.notes)
    assert 0.75 < plain.model.output_warp.constants()[0] < 1.35
    scores = [one.log_score(POSITIVE[60:]).mean(axis=None) for one in (skewed, fit(POSITIVE[:60]))]
    assert scores[0] < scores[1] - 0.3


@pytest.fixture(scope="module")
def ignoring():
    return fit(with_curves(UNEQUAL)[:80])


@pytest.mark.parametrize("given", [{"y_sd": SDS}, {"sample_weight": SDS**-2}], ids=list)
def test_unequal_noise_improves_the_mean_and_sizes_each_rows_interval(given, ignoring):
    data = with_curves(UNEQUAL, **given)
    found, new = fit(data[:80]), data[100:]
    assert error(found) < 0.85 * error(ignoring)
    assert covered(ignoring, new)[NOISY[100:]].mean() < 0.88
    assert min(covered(found, new)[rows].mean() for rows in (NOISY[100:], ~NOISY[100:])) > 0.92
    table = found.predict(new[:4])
    assert table["sd"].iloc[1].mean() < table["sd"].iloc[0].mean() / 4
    np.testing.assert_allclose(found.simulate(new[:4], 20_000, seed=0).std(0), table["sd"], 0.05)


def test_known_noise_adds_at_each_point_through_the_transform():
    data = with_curves(POSITIVE.y, y_sd=0.01)
    found = scattered_fit(alf.FunctionalGP(data[:24], transform="log"), 1)
    exact, given = (found.predict(with_curves(data.y, y_sd=sd)[24:30]) for sd in (0, 0.3))
    variances = [(np.log(t["upper"] / t["lower"]) / 2 / 1.959964) ** 2 for t in (exact, given)]
    expected = np.log1p(0.6 / np.sqrt(exact["lower"] * exact["upper"])) ** 2 / 4
    np.testing.assert_allclose(variances[1] - variances[0], expected, rtol=1e-5)


def test_known_noise_far_above_the_lowest_values_leaves_the_mean_in_range():
    data = with_curves(POSITIVE.y * np.where(GRID < 4, 1e-3, 1), y_sd=0.01)
    found = fit(data[:60], transform="log")
    for new in (data[60:90], data[60:90]["x"]):
        assert (
            found.predict(new)["mean"].iloc[:, :3].max(axis=None) < data.y[:, :3].max() + 5 * 0.01
        )


@pytest.mark.parametrize("model", ["ADE", "auto"])
def test_gross_errors_are_set_aside_and_leave_the_basis(model, monkeypatch):
    monkeypatch.setattr("gpytorch_alf.selection.trials._EVIDENCE_ELEMENTS", 0)
    options = (
        {"filter": False, "pooling": False, "nu": 2.5, "widen": False} if model == "auto" else {}
    )
    spoilt = DATA[:60]
    spoilt.y[3] *= 10
    spoilt.y[10, 5] = -999
    spoilt.y[33, 2:6] += 2
    found, clean = (fit(rows, model, robust=True, **options) for rows in (spoilt, DATA[:60]))
    assert set(found.outliers().query("set_aside").index) == {3, 10, 33}
    assert clean.outliers().empty
    assert error(found) < 1.2 * error(clean)
    assert 0.9 < covered(found, DATA[100:]).mean() < 0.98
    more = DATA[60:70]
    more.y[2] += 3
    assert found.update(more).outliers().loc[62, "set_aside"]


def test_all_options_together_sample_save_update_and_resume(tmp_path):
    data = with_curves(POSITIVE.y, y_sd=0.01, sample_weight=1 + NOISY, groups=np.arange(400) // 2)
    data.y[4] *= 50
    options = {"transform": "power", "robust": True, "group_effect": False, "draws": 4, "warmup": 3}
    first, again = (fit(data[:50], checkpoint=tmp_path / "c", **options) for _ in "ab")
    assert again.evaluations["gradients"] == 0
    assert again.predict(data[60:70]).equals(first.predict(data[60:70]))
    assert first.outliers().loc[4, "set_aside"]
    (updated := first.update(data[50:60])).save(tmp_path / "fit.alf")
    assert alf.load(tmp_path / "fit.alf").predict(data[60:70]).equals(updated.predict(data[60:70]))
    assert covered(updated, data[60:]).mean() > 0.9
