"""When the scores are a reason to doubt a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpytorch_alf as alf
from gpytorch_alf.inference.diagnostics import Diagnostics
from gpytorch_alf.results.tables import prediction_table
from gpytorch_alf.results.verdict import Verdict, doubts, trust
from tests.examples import QUICK, TRAIN, laboratory, quietly, scattered_fit


def verdict(z, r2=0.9, is_held_out=True, **options):
    columns = np.stack([0 * z, 0 * z + 1, 0 * z - 1.96, 0 * z + 1.96, z])
    table = prediction_table(columns, pd.RangeIndex(z.shape[-1]))
    return Verdict("y", pd.Series({"rmse": 1.0, "r2": r2}), table, is_held_out, **options)


def missing(misses, rows):
    return 3.0 * (np.arange(rows) < misses)


@pytest.mark.parametrize("rows", [1, 12, 50, 300])
def test_independent_rows_get_the_exact_binomial_test(rows):
    for misses in range(min(rows, 40) + 1):
        is_rare = stats.binom.sf(misses - 1, rows, 0.05) < 0.01
        assert verdict(missing(misses, rows)).is_overconfident() == is_rare


def test_a_shortfall_must_be_large_enough_to_matter():
    assert "too narrow" in doubts([verdict(missing(30, 300))], Diagnostics())[0]
    assert not verdict(missing(600, 10_000)).is_overconfident()


@pytest.mark.parametrize("shared", [0.0, 0.6, 1.0])
@pytest.mark.parametrize("as_groups", [False, True])
def test_values_that_miss_together_raise_few_false_alarms(shared, as_groups):
    def alarms(scale):
        z = shared**0.5 * rng.normal(size=(200, 30, 1))
        z = scale * (z + (1 - shared) ** 0.5 * rng.normal(size=(200, 30, 20)))
        groups = np.arange(600) // 20 if as_groups else None
        each = (verdict(one.ravel() if as_groups else one, groups=groups) for one in z)
        return np.mean([one.is_overconfident() for one in each])

    rng = np.random.default_rng(0)
    assert alarms(1) <= 0.03
    assert alarms(2) > 0.9


def test_many_independent_points_show_a_shortfall_that_the_rows_alone_would_not():
    assert verdict(1.25 * np.random.default_rng(0).normal(size=(20, 100))).is_overconfident()


def test_a_fit_passes_on_its_groups():
    data = laboratory()
    fit = scattered_fit(alf.FunctionalGP(data[:30]), 1)
    assert len(set(fit.verdicts(None)[0].groups)) == 12
    np.testing.assert_array_equal(fit.verdicts(data[30:])[0].groups, data.groups[30:])


@pytest.mark.parametrize("how", [{}, {"is_held_out": False}, {"is_held_out": False, "folds": 5}])
def test_a_fit_must_beat_the_mean_by_more_than_a_little(how):
    def said(r2, rows):
        return doubts([verdict(np.zeros(rows), r2, **how)], Diagnostics())

    assert all(said(*case) for case in [(-1, 300), (0.02, 3000), (0.15, 20)])
    assert not any(said(*case) for case in [(0.15, 300), (0.5, 5), (np.nan, 5)])


def test_a_fit_that_explains_nothing_is_doubted_once():
    noise = alf.Dataset(TRAIN.inputs, np.random.default_rng(0).normal(size=30))
    fit = quietly(lambda: alf.fit(noise, **QUICK))
    assert fit.verdicts(None)[0].is_no_better_than_mean()
    assert doubts(fit.verdicts(None), fit.diagnostics) == fit.diagnostics.problems


def test_intervals_that_allow_for_tuning_are_not_said_to_leave_it_out():
    for folds in (0, 5):
        said = trust([verdict(np.zeros(30), is_held_out=False, folds=folds)], Diagnostics())
        assert ("leave out" in said) == (not folds)
