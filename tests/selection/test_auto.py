from functools import partial

import numpy as np
import pandas as pd
import pytest

import gpytorch_alf as alf
from gpytorch_alf.diagnostics.model import tied_leaders
from gpytorch_alf.selection import trials
from gpytorch_alf.selection.auto import preferred, select
from tests.examples import QUICK, quietly, rows_of, several_inputs

T = np.linspace(0, 1, 16)


@pytest.fixture(autouse=True)
def _few_draws_for_the_evidence(monkeypatch):
    monkeypatch.setattr(trials, "_EVIDENCE_ELEMENTS", 0)


def auto(data, model="auto", **options):
    options = {"widen": False} | options
    return quietly(lambda: alf.fit(data, model, draws=0, seed=0, progress=False, **options))


def dataset(values, y):
    return alf.Dataset({"x": alf.Curves(values, T)}, y)


def sloped(rows=44):
    """The output follows a detail of the curves, under large baselines that mean nothing."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, 16))
    y = np.sin(0.3 * np.diff(values, 2)[:, 7]) + 0.05 * rng.normal(size=rows)
    return dataset(values + 100 * rng.normal(size=(rows, 2)) @ [T**0, T], y)


def test_it_learns_to_ignore_a_baseline_and_copies_of_rows_change_nothing():
    train, test = sloped(100)[:44], sloped(100)[44:]
    fit = auto(train, "AUTO")
    assert fit.model.specification.filter == {"x": True}
    assert fit.validate(test).r2 > 0.8
    assert list(fit.ranking) == ["model", "log_evidence", "loo_rmse", "parameters", "rows"]
    assert fit.ranking.model[0] == str(fit.model.specification)
    assert fit.ranking.log_evidence[1:].is_monotonic_decreasing
    assert fit.ranking.loo_rmse[0] == pytest.approx(fit.loo().scores.rmse, rel=0.05)

    copied = auto(train.concat(train[:25]))
    pd.testing.assert_frame_equal(copied.ranking, fit.ranking)
    assert len(copied.model.data) == 69


def test_it_pools_when_the_output_is_the_height_of_a_peak_that_moves():
    rng = np.random.default_rng(0)
    values, heights = 0.2 * rng.normal(size=(60, 16)), rng.uniform(1, 3, 60)
    values[np.arange(60), rng.integers(16, size=60)] = heights
    fit = auto(dataset(values, heights + 0.02 * rng.normal(size=60))[:40], transform=False)
    assert fit.model.specification.pooling == {"x": True}
    assert fit.summary().loc["x.pooled_share", "mean"] > 0.5
    assert fit.validate((values[40:], heights[40:])).r2 > 0.9


def test_it_transforms_when_the_noise_grows_with_the_output():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(44, 16)).cumsum(1) / 3
    y = np.exp(values[:, 8] + 0.2 * rng.normal(size=44))
    fit = auto(dataset(values, y), pooling=False)
    assert fit.model.specification.transform == "log"
    assert fit.ranking.model.str.contains("power").any()
    floored = auto(dataset(values, np.maximum(y, np.median(y))), pooling=False, filter=False)
    assert not floored.ranking.model.str.contains("transform").any()


def test_a_dozen_rows_get_a_model_without_a_filter():
    fit = auto(several_inputs(12))
    assert not fit.model.specification.filter
    assert fit.ranking.model.str.startswith("ADE on a, ADE on b").any()


def test_it_takes_the_logarithm_of_an_output_that_spans_orders_of_magnitude():
    values = np.random.default_rng(0).normal(size=(25, 16)).cumsum(1)
    fit = auto(dataset(values, np.exp(values.mean(1) * 2)), pooling=False, filter=False)
    assert fit.model.specification.transform == "log"


def test_what_the_user_gave_is_kept(tmp_path):
    options = {"derivative": {"a": 2}, "nu": 1.5, "filter": {"b": True}, "pooling": False}
    fit = auto(several_inputs(20), {"a": "auto", "b": "Edn"}, **options, linear=False)
    assert fit.ranking.model.str.contains(r"a′′.*Edn on b \(filter\), nu=1.5").all()
    assert not fit.ranking.model.str.contains("pooling|linear").any()
    fit.save(tmp_path / "auto.alf")
    pd.testing.assert_frame_equal(alf.load(tmp_path / "auto.alf").ranking, fit.ranking)


def test_the_choice_is_made_on_some_rows_and_fitted_on_all(monkeypatch):
    monkeypatch.setattr("gpytorch_alf.selection.auto.MOST_ROWS", 20)
    fit = auto(sloped(), pooling=False, transform=False, inducing=15)
    assert set(fit.ranking.rows) == {20}
    assert (len(fit.loo().predictions), fit.approximate) == (44, True)


@pytest.mark.parametrize(
    ("evidence", "rows", "parameters"), [(10.5, 100, 5), (11.5, 100, 30), (15, 30, 5), (20, 30, 30)]
)
def test_a_richer_model_must_lead_and_by_more_with_few_rows(evidence, rows, parameters):
    found = [trials.Trial(None, {}, *figures) for figures in ((evidence, 1, 30), (10, 1, 5))]
    assert preferred(found, rows).parameters == parameters


def test_a_tie_is_noted_and_a_clear_lead_is_not():
    ranking = pd.DataFrame({"model": ["A", "B", "C"], "log_evidence": [5.0, 3.5, 0.0]})
    (note,) = tied_leaders(ranking)
    assert "1 other(s)" in note
    assert "[B]" in note
    assert not tied_leaders(ranking.assign(log_evidence=[5.0, 2.5, 0.0]))
    (note,) = tied_leaders(ranking.assign(log_evidence=[5.0, 9.0, 0.0]))
    assert "[B] has more evidence" in note


SMALL = QUICK | {"filter": False, "pooling": False, "nu": 2.5, "widen": False}


def lognormal(rows):
    data, truth = rows_of(rows, noise_sd=0.05)
    return alf.Dataset(data.inputs, np.exp(1.5 * data["x"].values[:, 2:6].mean(1) + data.y - truth))


def test_a_lognormal_output_gets_a_logarithm():
    data = lognormal(30)
    assert data.y.max() < 1000 * data.y.min()
    fit = quietly(lambda: alf.fit(data, "auto", **SMALL))
    assert fit.model.specification.transform == "log"
    assert fit.ranking["model"].str.match("SE.*log").any()


@pytest.mark.parametrize("curve", [False, True])
def test_a_positive_output_is_never_predicted_below_zero(curve, tmp_path):
    data, rng = rows_of(230)[0], np.random.default_rng(0)
    level = data["x"].values[:, 2:6].mean(1)
    y = level[:, None] * [1, 1.1, 1.2] + 0.05 * rng.normal(size=(230, 3))
    y = y - y[:30].min() + 0.01
    train = alf.Dataset(data.inputs, alf.Curves(y, [1, 2, 3]) if curve else y[:, 0])[:30]
    kept, free = (
        quietly(partial(alf.fit, train, "auto", transform=one, **SMALL)) for one in (None, False)
    )
    kept.save(tmp_path / "fit.alf")
    table, unbounded = alf.load(tmp_path / "fit.alf").predict(data), free.predict(data)
    assert np.min(table[["mean", "lower"]].to_numpy()) > 0 > np.min(unbounded["mean"].to_numpy())
    assert kept.simulate(data, 5, seed=0).min() > 0
    np.testing.assert_allclose(kept.emulator()(data), table["mean"])
    is_far = np.asarray(unbounded["mean"] > 6 * unbounded["sd"])
    np.testing.assert_allclose(
        np.asarray(table["mean"])[is_far], np.asarray(unbounded["mean"])[is_far]
    )
    assert "kept above 0" in " ".join(kept.diagnostics.notes)


def test_large_offsets_of_groups_leave_the_weight_to_be_found():
    (data, _), groups = rows_of(60), np.arange(60) % 6
    offsets = 4 * np.random.default_rng(1).normal(size=6)[groups]
    rows = alf.Dataset(data.inputs, data.y + offsets, groups=groups)
    fit = quietly(lambda: alf.fit(rows, "auto", **SMALL))
    weight = fit.relevance()["mean"]
    assert 2 <= weight.argmax() <= 5
    assert weight.max() > 3 * weight.iloc[-1]
    assert "explains nothing" not in " ".join(fit.diagnostics.problems)


def test_a_logarithm_must_lead_by_very_strong_evidence_and_predict_about_as_well(monkeypatch):
    def rigged(lead, rmse=1.0):
        def fit_trial(target, specification, *_):
            merit = {"power": 10.0, "log": 10.0 + lead}.get(specification.transform, 0.0)
            return trials.Trial(specification, {}, merit, rmse if merit > 10 else 1.0, 4)

        monkeypatch.setattr("gpytorch_alf.selection.auto.fit_trial", fit_trial)
        best, ranking, _ = select(alf.FunctionalGP(lognormal(30), "auto"), "cpu", 0, False)
        return best.specification.transform, ranking["model"].str.contains("log").any()

    assert rigged(4.0) == rigged(50.0, rmse=1.3) == ("power", False)
    assert rigged(6.0) == ("log", True)
