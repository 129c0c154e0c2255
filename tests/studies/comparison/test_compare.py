import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gpytorch_alf as alf
from gpytorch_alf.studies.comparison import plan
from tests.studies.comparison.conftest import quick, untimed


def broken(index):
    raise RuntimeError("no such\nweight")


@pytest.fixture(scope="module")
def mixed():
    data = alf.datasets.load_sounder()[:100]
    return alf.Dataset(data.inputs | {"ground": data["temp"].values[:, 0]}, data.y)


def test_a_row_is_what_fitting_its_split_by_hand_gives(data):
    sampling = {"draws": 12, "warmup": 5, "candidates": 10, "starts": 1, "progress": False}
    with pytest.warns(alf.FitWarning, match="1 of 1 fits are unsound"):
        result = quick(data, "se", splits=1, **sampling)
    row, (train, test) = result.scores.iloc[0], result.splits[0]
    with pytest.warns(alf.FitWarning):
        fit = alf.fit(data[train], "SE", seed=row["seed"], **sampling)
    for expected in (fit.validate(data[test]), fit.draws.mean()):
        np.testing.assert_allclose(row[expected.index].astype(float), expected)
    assert (row["model"], row["input"], row["n_parameters"]) == ("SE", "rh", 3)
    assert (row["sampler"], row["acceptance"]) == (fit.sampler, fit.diagnostics.acceptance)
    assert row["problems"] == " ".join(fit.diagnostics.problems)
    assert not row["ok"]
    assert row["error"] is None
    assert row["seconds"] > 0


def test_a_fit_does_not_depend_on_the_others(data, reference):
    alone = untimed(quick(data, ["Edn"]))
    among = reference.scores.query("model == 'Edn'").reset_index()[alone.columns]
    pd.testing.assert_frame_equal(alone, among, check_exact=True)
    assert reference.scores["seed"].is_unique


def test_failed_fits_are_recorded_with_one_warning_and_the_rest_go_on(data, reference):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        result = quick(data, [broken, "SE"])
        assert warnings.filters == filters
    assert [(w.category, w.filename.endswith("conftest.py")) for w in caught] == [
        (alf.FitWarning, True)
    ]
    assert "2 of 4 fits failed" in str(caught[0].message)
    assert list(result.scores["error"]) == ["RuntimeError: no such weight"] * 2 + [None] * 2
    assert list(result.scores["ok"]) == [False, False, True, True]
    np.testing.assert_array_equal(
        result.scores["rmse"], [np.nan] * 2 + [*reference.scores.rmse[:2]]
    )


def test_a_comparison_in_which_all_failed_still_prints(data):
    with pytest.warns(alf.FitWarning, match="2 of 2 fits failed"):
        assert "0/2" in repr(quick(data, [broken]))


def test_other_warnings_go_into_the_rows_whatever_the_filters(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(alf.FitWarning, match="1 of 1 fits gave warnings.*r2 is NaN"):
            quick(data, ["SE"], splits=1, test_size=1)


def test_by_default_each_curve_is_fitted_with_the_scalars(mixed):
    assert plan.input_sets(None, mixed) == [("temp", "ground"), ("rh", "ground")]
    assert plan.input_sets(None, mixed.select("ground")) == [("ground",)]


@pytest.mark.filterwarnings("ignore::gpytorch_alf.FitWarning")
def test_dicts_by_curve_apply_to_the_inputs_that_have_the_curve(mixed):
    models = {"mine": {"rh": "SE", "temp": partial(alf.ALFKernel, variant="Edn")}}
    inputs = ["rh", ["temp", "rh"]]
    scores = quick(mixed, models, inputs=inputs, splits=1, derivative={"temp": 1}).scores
    assert scores[["model", "input", "n_parameters", "error"]].values.tolist() == [
        ["mine", "rh", 3, None],
        ["mine", "temp+rh", 5, None],
    ]


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"models": ["SE", "ADF"]}, ValueError, "no model 'ADF'"),
        ({"models": ["SE", "se"]}, ValueError, "SE more than once"),
        ({"models": []}, ValueError, "models is empty"),
        ({"models": [alf.ALFKernel([0, 1, 2])]}, TypeError, "built ALFKernel"),
        ({"inputs": ["rh", "wind"]}, alf.DataError, "no input 'wind'"),
        ({"inputs": [["rh", "rh"]]}, ValueError, "rh more than once"),
        ({"draw": 5}, TypeError, "Unknown option draw"),
        ({"draws": -1}, ValueError, "draws must be"),
        ({"nu": 7}, ValueError, "nu"),
        ({"scaling": "unit"}, ValueError, "scaling"),
        ({"derivative": {"wind": 1}}, ValueError, "wind"),
        ({"device": "nowhere"}, ValueError, "cannot be used"),
        ({"checkpoint": "file"}, TypeError, "folder="),
        ({"seed": -1}, ValueError, "seed must be"),
        ({"workers": 0}, ValueError, "workers must be"),
        ({"workers": 2, "scheduler": object()}, ValueError, "not both"),
    ],
)
def test_mistakes_are_raised_before_any_work(data, fitted, tmp_path, changes, error, message):
    with pytest.raises(error, match=message):
        quick(data, folder=tmp_path / "results", **changes)
    assert not fitted
    assert not any(tmp_path.iterdir())


def test_data_without_outputs_are_refused(data):
    with pytest.raises(alf.DataError, match="no output"):
        quick(alf.Dataset(data.inputs))
    with pytest.raises(TypeError, match="must be a Dataset"):
        quick(data.to_frame())
