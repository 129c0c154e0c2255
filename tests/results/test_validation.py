import warnings

import numpy as np
import pytest
from scipy import stats

import gpytorch_alf as alf
from gpytorch_alf.fitted.several import SeveralFits
from tests import formulas
from tests.examples import (
    DATA,
    TRAIN,
    curve_rows,
    laboratory,
    named_rows,
    quietly,
    rows_of,
    scattered_fit,
)

ROWS = rows_of(330, noise_sd=0.6)[0]
CURVES = curve_rows(330)[0]
CURVES.y[30:] += 0.3 * np.random.default_rng(0).normal(size=CURVES.y[30:].shape)
KINDS = {
    "one": (ROWS, {}),
    "power": (ROWS, {"transform": "power"}),
    "groups": (laboratory(DATA), {"group_effect": True}),
    "curve": (CURVES, {}),
    "log curve": (CURVES, {"transform": "log"}),
    "named": (named_rows(130), {}),
}


def fitted(data, draws, spread, **options):
    model = alf.FunctionalGP(data, **options)
    if not hasattr(model, "by_output"):
        return scattered_fit(model, draws, spread)
    parts = {name: scattered_fit(m, draws, spread) for name, m in model.by_output.items()}
    return SeveralFits(model, parts)


def inside(table, y):
    found = (np.asarray(table["lower"]) <= y) & (y <= np.asarray(table["upper"]))
    return np.where(np.isnan(y), np.nan, found).reshape(len(y), -1)


@pytest.mark.filterwarnings("ignore::gpytorch_alf.FitWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_interval_coverage_counts_the_values_inside_the_intervals_of_predict(kind):
    data, options = KINDS[kind]
    fit, test = fitted(data[:30], 5, 1.5, **options), data[30:]
    left = fit.loo(level=0.5)
    for scores, by_output, hits in (
        (fit.validate(test), fit.validate_by_output(test), inside(fit.predict(test), test.y)),
        (left.scores, left.by_output, inside(fit.loo().predictions, data.y[:30])),
    ):
        assert list(scores.index[5:]) == ["coverage", "interval_coverage"]
        assert scores["interval_coverage"] == pytest.approx(np.nanmean(hits))
        np.testing.assert_allclose(by_output["interval_coverage"], np.nanmean(hits, axis=0))


def test_pareto_k_is_arvizs():
    arviz = pytest.importorskip("arviz")
    if not hasattr(arviz, "psislw"):
        pytest.skip("needs ArviZ 0.x")
    rows = TRAIN[:8]
    fit, logs = fitted(rows, 30, 0.5), []
    for row in range(8):
        others, own = rows[np.arange(8) != row], rows[row]
        each = [
            formulas.Reference(rows).predictive(others, own, p) for p in formulas.ade_draws(fit)
        ]
        logs.append([stats.norm.logpdf(own.y[0], m.item(), s.item() ** 0.5) for m, s in each])
    np.testing.assert_allclose(quietly(fit.loo).pareto_k, arviz.psislw(-np.array(logs))[1], 1e-6)


@pytest.mark.filterwarnings("error")
def test_at_the_mode_there_is_no_k():
    left = fitted(TRAIN, 1, 0).loo()
    assert left.pareto_k.isna().tolist() == [True] * 30
    assert "Pareto k: none" in repr(left)


@pytest.mark.parametrize("kind", ["one", "named"])
def test_a_large_k_gets_one_warning_and_only_from_loo(kind):
    fit = fitted(data := KINDS[kind][0][:12], 25, 2.0)
    with pytest.warns(alf.FitWarning, match="Pareto k is above 0.28 .*cross_validate") as caught:
        left = fit.loo()
    assert len(caught) == 1
    np.testing.assert_array_equal(left.pareto_k.isna(), np.isnan(data.y))
    assert f"{left.unreliable} row(s) above the limit of 0.28" in repr(left)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.verdicts(None)
        fit.compared(None)
