"""Cross-validation by refitting, and the widening of intervals."""

import gpytorch
import numpy as np
import pytest
import torch
from scipy import stats

import gpytorch_alf as alf
from gpytorch_alf import stages
from gpytorch_alf.results.posterior import Posterior
from tests import formulas
from tests.examples import (
    OWN_MODELS,
    QUICK,
    TEST,
    TRAIN,
    OwnGP,
    Y,
    curve_rows,
    laboratory,
    named_rows,
    quietly,
    rows_of,
    scattered_fit,
)

SILENT = {"progress": False}
SMALL_AUTO = {"filter": False, "pooling": False, "nu": 2.5}


def fit(data, model="Edn", **options):
    return quietly(lambda: alf.fit(data, model, **QUICK | options))


@pytest.fixture
def refits(monkeypatch):
    """The posterior of each fold that is fitted."""
    found, posterior = [], stages.Run.posterior
    monkeypatch.setattr(
        stages.Run, "posterior", lambda *a: found.append(posterior(*a)) or found[-1]
    )
    monkeypatch.setattr("gpytorch_alf.selection.trials._EVIDENCE_ELEMENTS", 0)
    return found


def test_each_fold_is_predicted_by_a_fit_to_the_others(refits):
    whole = fit(TRAIN, "ADE")
    found = whole.cross_validate(3, level=0.8, **SILENT)
    assert np.bincount(found.folds).tolist() == [10, 10, 10]
    densities = np.empty(30)
    for fold, posterior in enumerate(refits):
        held, reference = (found.folds == fold).to_numpy(), formulas.Reference(TRAIN)
        reference.offset, reference.unit = TRAIN.y[~held].mean(), TRAIN.y[~held].std(ddof=1)
        p = posterior.quantities.parameters.rename(columns=lambda n: n.removeprefix("x.")).iloc[0]
        assert p["lengthscale"] != pytest.approx(whole.draws["x.lengthscale"][0], rel=1e-3)
        mean, covariance = reference.predictive(TRAIN[~held], TRAIN[held], p)
        normal = stats.norm(mean, np.diag(covariance) ** 0.5)
        expected = [mean, normal.std(), normal.ppf(0.1), normal.ppf(0.9), TRAIN.y[held]]
        np.testing.assert_allclose(found.predictions[held].T, expected)
        densities[held] = normal.logpdf(TRAIN.y[held])
    errors = found.predictions["mean"] - TRAIN.y
    assert found.scores["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert found.scores["neg_ppld"] == pytest.approx(-densities.sum())
    inside = abs(errors) < 1.96 * found.predictions["sd"]
    assert found.scores["interval_coverage"] == pytest.approx(inside.mean())
    assert "30 rows in 3 folds" in repr(found)


def test_a_folds_own_outputs_never_reach_its_predictions(refits):
    options = {"transform": "power", "robust": True, "widen": False, **SMALL_AUTO}
    first = fit(TRAIN, "auto", **options).cross_validate(2, **SILENT)
    held, changed = (first.folds == 0).to_numpy(), TRAIN[:]
    changed.y[held] = 3 * changed.y[held][::-1]
    second = fit(changed, "auto", **options).cross_validate(2, **SILENT)
    np.testing.assert_allclose(
        second.predictions["mean"][held], first.predictions["mean"][held], 1e-3
    )
    assert not np.allclose(
        second.predictions["mean"][~held], first.predictions["mean"][~held], 0.05
    )


def test_the_choice_of_model_is_made_again_also_after_loading(refits, monkeypatch, tmp_path):
    whole, sizes, select = fit(TRAIN, "auto", widen=False, **SMALL_AUTO), [], stages.select
    whole.save(tmp_path / "fit.alf")

    def watched(model, *rest):
        sizes.append((len(model.data), model.specification.filter, model.specification.linear))
        return select(model, *rest)

    monkeypatch.setattr(stages, "select", watched)
    found = [one.cross_validate(2, **SILENT) for one in (whole, alf.load(tmp_path / "fit.alf"))]
    assert sizes == [(15, {"x": False}, None)] * 4
    assert found[0].predictions.equals(found[1].predictions)


def test_groups_stay_whole_and_bring_their_known_noise():
    rows = laboratory(sample_weight=np.resize([1.0, 3], 42))
    rows.y_sd[0] = 300
    found = fit(rows, group_effect=True).cross_validate(4, **SILENT)
    assert found.folds.groupby(rows.groups).nunique().max() == 1
    assert np.ptp(np.bincount(found.folds)) <= 1
    assert found.predictions["sd"][0] > 300 > 10 * found.predictions["sd"][1:].max()


def test_rows_set_aside_are_predicted_but_not_scored():
    data = rows_of(40)[0]
    data.y[7] = -999
    found = fit(data, "ADE", robust=True).cross_validate(3, **SILENT)
    assert found.predictions["actual"][7] == pytest.approx(-999)
    assert found.scores["rmse"] < 0.2


@pytest.mark.parametrize("name", ["float32", "fixed noise", "configured", "sampled"])
def test_a_users_own_model(name, refits):
    configured = alf.configure(OwnGP(y=Y + 9), transform="log", groups=np.arange(30) // 2)
    model = OWN_MODELS[name]() if name in OWN_MODELS else configured
    more = {"draws": 3, "warmup": 2, "sampler": "nuts"} if name == "sampled" else {}
    found = quietly(alf.Trainer(model, **QUICK | more).fit).cross_validate(3, **SILENT)
    assert found.scores["r2"] > 0.3
    assert [(len(one.process.y), len(one.raw)) for one in refits] == [(20, 3 if more else 1)] * 3


def test_a_subclass_keeps_its_changes(refits):
    model = alf.FunctionalGP(TRAIN, "Edn")
    model.mean_module = gpytorch.means.ConstantMean().double()
    quietly(alf.Trainer(model, **QUICK).fit).cross_validate(2, **SILENT)
    assert all("constant" in one.quantities.parameters for one in refits)


def test_several_outputs():
    named, curves = named_rows(24), curve_rows(24)[0]
    found = fit(named).cross_validate(2, **SILENT)
    alone = fit(named.select_output("water")).cross_validate(2, **SILENT)
    np.testing.assert_allclose(
        found.predictions["mean"]["water"].dropna(), alone.predictions["mean"]
    )
    assert found.by_output.loc["water", "rmse"] == alone.scores["rmse"]
    found = fit(curves).cross_validate(2, **SILENT)
    errors = (found.predictions["mean"] - curves.y).to_numpy()
    assert found.scores["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize(
    ("rows", "groups", "folds", "message"),
    [
        (6, None, 7, "6 rows cannot fill 7 folds"),
        (12, np.arange(12) % 3, 5, "3 groups cannot fill 5 folds"),
        (6, None, 2, "would have 3 row.s., and needs 4"),
        (12, None, 1, "2 or more"),
        (12, None, 2.5, "whole number"),
    ],
)
def test_too_few_rows_or_groups_are_refused_before_any_fit(rows, groups, folds, message, refits):
    data = alf.Dataset(TRAIN[:rows].inputs, TRAIN.y[:rows], groups=groups)
    with pytest.raises(ValueError, match=message):
        fit(data, group_effect=False).cross_validate(folds)
    assert not refits


def test_the_widening_is_the_geometric_mean_of_both_standardised_errors(refits):
    data = rows_of(14, noise_sd=0.3)[0]
    plain, wide = (fit(data, "ARD", widen=widen) for widen in (False, True))
    folds, left = plain.cross_validate(**SILENT).predictions, plain.loo().predictions
    errors = folds["mean"] - data.y
    squares = np.mean((errors / folds["sd"]) ** 2) * np.mean((errors / left["sd"]) ** 2)
    factor = squares**0.25 * stats.t.ppf(0.975, 14) / stats.norm.ppf(0.975)
    assert wide.diagnostics.widening == pytest.approx(factor)
    assert factor > 1
    assert not np.allclose(folds["sd"], left["sd"], rtol=0.05)
    assert plain.diagnostics.widening is None
    assert wide.loo().predictions.equals(left)
    assert f"cross-validated RMSE is {np.sqrt(np.mean(errors**2)):.4g}" in repr(wide)
    (verdict,) = wide.verdicts(None)
    np.testing.assert_allclose(verdict.predictions["sd"], factor * folds["sd"])
    assert (verdict.folds, verdict.scores["rmse"]) == (5, pytest.approx(np.mean(errors**2) ** 0.5))


@pytest.mark.parametrize("kind", ["one", "curve"])
def test_every_prediction_is_widened_alike(kind, tmp_path):
    data = rows_of(30)[0] if kind == "one" else curve_rows(30)[0]
    plain, new = scattered_fit(alf.FunctionalGP(data[:24]), 1), data[24:]
    plain.diagnostics.widening = 2.0
    plain.save(tmp_path / "fit.alf")
    wide = alf.load(tmp_path / "fit.alf")
    for noise in (True, False):
        expected = 2 * plain.predict(new, noise=noise)["sd"]
        np.testing.assert_allclose(wide.predict(new, noise=noise)["sd"], expected)
        np.testing.assert_allclose(wide.predict(new, noise=noise, exact=True)["sd"], expected)
        np.testing.assert_allclose(wide.emulator().mean_and_sd(new, noise=noise)[1], expected)
        np.testing.assert_allclose(
            wide.simulate(new, 9000, noise=noise, seed=0).std(0), expected, 0.06
        )
    table = wide.predict(new)
    np.testing.assert_allclose(table["mean"], plain.predict(new)["mean"])
    expected = -stats.norm.logpdf(new.y, table["mean"], table["sd"]).reshape(6, -1)
    np.testing.assert_allclose(wide.log_score(new), expected)
    np.testing.assert_allclose(wide.moments(new, True)[1], 4 * plain.moments(new, True)[1])
    assert wide.update(new[:2]).diagnostics.widening == 2


def test_known_noise_is_not_widened():
    rows = laboratory(groups=None)
    plain = scattered_fit(alf.FunctionalGP(rows[:30]), 1)._posterior
    x, observed = plain.interface.encode(rows[30:]), plain.interface.observed(rows[30:])
    sds = [
        Posterior(plain.process, plain.raw, widening=factor).predict(
            x, (0.1, 0.9), True, None, observed
        )[1]
        for factor in (1, 3)
    ]
    np.testing.assert_allclose(
        sds[1] ** 2 - rows.y_sd[30:] ** 2, 9 * (sds[0] ** 2 - rows.y_sd[30:] ** 2)
    )


def test_auto_widens_by_default_only_on_few_rows_and_resumes(refits, monkeypatch, tmp_path):
    first, again = (fit(TRAIN[:14], "auto", checkpoint=tmp_path / "c", **SMALL_AUTO) for _ in "ab")
    assert len(refits) == 5
    assert first.diagnostics.widening >= 1
    assert again.predict(TEST).equals(first.predict(TEST))
    monkeypatch.setattr(stages, "_FEW_ROWS", 13)
    assert fit(TRAIN[:14], "auto", **SMALL_AUTO).diagnostics.widening is None
    assert fit(TRAIN[:13]).diagnostics.widening is None


def test_rows_that_cannot_be_folded_give_a_note_unless_widening_was_asked_for(refits):
    rare = alf.Dataset(TRAIN[:12].inputs | {"flag": np.arange(12) == 0}, TRAIN.y[:12])
    found = fit(rare, "auto", **SMALL_AUTO)
    assert found.diagnostics.widening is None
    assert "could not be cross-validated" in " ".join(found.diagnostics.notes)
    with pytest.raises(alf.DataError, match="In fold . of 5: input 'flag' is the same"):
        fit(rare, "auto", widen=True, **SMALL_AUTO)


def test_a_fit_that_only_leave_one_out_flatters_is_a_problem():
    data = alf.Dataset(rows_of(24)[0].inputs, np.random.default_rng(0).normal(size=24))
    problems = " ".join(fit(data, "ARD", widen=True).diagnostics.problems)
    assert "explains nothing: its cross-validated R²" in problems
    assert "explains nothing" not in " ".join(fit(rows_of(24)[0], widen=True).diagnostics.problems)


def test_it_follows_the_device(lazy):
    def folds(where):
        model = alf.FunctionalGP(TRAIN[:8], "SE")
        model.covar_module.requires_grad_(False)
        found = quietly(
            alf.Trainer(model, device=where, **QUICK | {"candidates": 2, "widen": True}).fit
        )
        return found.diagnostics.widening, found.verdicts(None)[0].scores["rmse"]

    assert folds(lazy) == pytest.approx(folds(torch.device("cpu")), rel=1e-4)


def test_a_widened_fit_is_plotted_and_reported_after_an_update_with_an_error(tmp_path):
    rows = rows_of(31)[0]
    data, more = rows[:30], alf.Dataset(rows[30:].inputs, rows.y[30:] + 50)
    updated = quietly(lambda: fit(data, widen=True).update(more))
    assert 30 in updated.outliers().index
    assert "cross-validated" in alf.plots.predictions(updated).get_ylabel()
    assert "leave-one-out" in alf.plots.predictions(updated, level=0.5).get_ylabel()
    updated.report(tmp_path / "report.html")
    assert "30 training runs, each predicted by a new fit" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("curve", [False, True])
def test_widening_a_logarithm_leaves_the_mean_alone(curve, monkeypatch):
    monkeypatch.setattr(stages.Folds, "widening", lambda self: 2.0)
    data = rows_of(24, noise_sd=0.3)[0]
    y = np.exp(np.outer(data.y, [1.0, 0.8, 0.5, 0.3]) + 0.1 * data["x"].values[:, :4])
    data = alf.Dataset(data.inputs, alf.Curves(y, np.arange(4.0)) if curve else y[:, 0])
    plain, wide = (fit(data[:20], transform="log", widen=widen) for widen in (False, True))
    before, after = plain.predict(data[20:]), wide.predict(data[20:])
    np.testing.assert_allclose(after["mean"], before["mean"], rtol=1e-9)
    np.testing.assert_allclose(wide.moments(data[20:], jointly=True)[0], before["mean"], rtol=1e-9)
    ratios = [np.asarray(table["upper"] / table["lower"]) for table in (before, after)]
    np.testing.assert_allclose(ratios[1], ratios[0] ** 2, rtol=1e-6)
