"""Labels and masks are matched, warned of or refused, on every route in."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray

import gpytorch_alf as alf
from tests.examples import INDEX, TEST, TRAIN, OwnGP, quietly, scattered_fit

VALUES = TEST["x"].values
FRAME = pd.DataFrame(VALUES, columns=INDEX)
SHUFFLED = FRAME.iloc[:, [3, 0, 7, 1, 2, 6, 5, 4]]
FORMS = {
    "frame": lambda frame: frame,
    "text headers": lambda frame: frame.rename(columns=str),
    "xarray": lambda frame: xarray.DataArray(frame, dims=("run", "level")),
    "list of series": lambda frame: [row for _, row in frame.iterrows()],
}


def regressor(x=TRAIN["x"].values, y=TRAIN.y, **options):
    unfitted = alf.FunctionalGPRegressor(draws=0, candidates=0, random_state=0, **options)
    return quietly(lambda: unfitted.fit(x, y))


@pytest.fixture(scope="module")
def routes():
    named, own = scattered_fit(alf.FunctionalGP(TRAIN), 1), scattered_fit(OwnGP(), 1)
    with_index = regressor(index=INDEX)
    return {
        "predict": lambda new: named.predict({"x": new})["mean"],
        "update": lambda new: named.update(({"x": new}, TEST.y)).predict(TRAIN)["mean"],
        "own model": lambda new: own.predict(new)["mean"],
        "regressor": with_index.predict,
    }


ROUTES = pytest.mark.parametrize("route", ["predict", "update", "own model", "regressor"])


@ROUTES
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:X has feature names")
def test_numeric_labels_are_matched_to_the_grid_or_refused(routes, route, form):
    np.testing.assert_allclose(routes[route](FORMS[form](SHUFFLED)), routes[route](VALUES))
    with pytest.raises(alf.DataError, match="not its grid.*plain array"):
        routes[route](FORMS[form](FRAME.set_axis(INDEX + 50, axis=1)))


@ROUTES
@pytest.mark.parametrize("form", [np.ma.array, list])
def test_a_masked_value_is_a_gap(routes, route, form):
    masked = np.ma.masked_equal(VALUES, VALUES[4, 2])
    with pytest.raises(ValueError, match="(?i)nan"):
        routes[route](form(masked))


def test_curves_match_labels_and_warn_of_others():
    np.testing.assert_array_equal(alf.Curves(SHUFFLED, INDEX).values, VALUES)
    np.testing.assert_array_equal(alf.Curves(SHUFFLED.iloc[0], INDEX).values, VALUES[:1])
    with pytest.warns(alf.DataWarning, match="from 900 to 100, not 8 points from 90000 to"):
        np.testing.assert_array_equal(alf.Curves(FRAME, 100 * INDEX).values, VALUES)


@pytest.mark.parametrize("columns", [range(8), range(2, 10), list("abcdefgh")])
def test_positions_and_names_are_no_grid(columns):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        curves = alf.Curves(FRAME.set_axis(columns, axis=1), INDEX)
    np.testing.assert_array_equal(curves.values, VALUES)


def test_a_regressor_without_an_index_keeps_to_the_headers_of_its_training_rows():
    fitted = regressor(FRAME, TEST.y)
    np.testing.assert_array_equal(fitted.predict(SHUFFLED), fitted.predict(FRAME))


def test_the_emulator_takes_no_labels_and_no_value_from_under_a_mask():
    emulator = scattered_fit(alf.FunctionalGP(TRAIN), 1).emulator()
    with pytest.raises(alf.DataError, match="plain arrays"):
        emulator(FORMS["list of series"](SHUFFLED))
    found = emulator(list(np.ma.masked_equal(VALUES, VALUES[4, 2])))
    assert found.isnan().nonzero().tolist() == [[4]]


def test_masks_and_nullable_arrays_give_the_usual_errors_and_remedy():
    rows = list(np.ma.masked_equal(VALUES, VALUES[4, 2]))
    with pytest.raises(alf.DataError, match="row 4, at index 650.*from_gaps"):
        alf.Curves(rows, INDEX)
    with pytest.warns(alf.DataWarning, match="Filled 1 of"):
        alf.Curves.from_gaps(rows, INDEX)
    column = pd.array([*TEST.y[:3], None, *TEST.y[4:]], dtype="Float64")
    with pytest.raises(alf.DataError, match="nan in row 3"):
        alf.Dataset(TEST.inputs, column)
    with pytest.raises(ValueError, match="NaN"):
        regressor(VALUES, np.ma.masked_equal(TEST.y, TEST.y[0]))


@pytest.mark.parametrize(
    "call",
    [
        lambda y: alf.Dataset({"x": alf.Curves(FRAME, INDEX)}, y),
        lambda y: alf.Dataset({"x": alf.Curves(FRAME, INDEX)[:], "s": y}),
        lambda y: scattered_fit(OwnGP(), 1).validate((FRAME, y)),
        lambda y: regressor(FRAME, y),
    ],
)
def test_row_labels_in_another_order_get_a_warning(call):
    y = pd.Series(TEST.y)
    with pytest.warns(alf.DataWarning, match="in another order"):
        call(y.sort_values())
    with warnings.catch_warnings():
        warnings.simplefilter("error", alf.DataWarning)
        call(y)
        call(y.set_axis(range(100, 112)))


@pytest.mark.parametrize("noise", [0.09, 1, None, "no"])
def test_noise_is_a_flag(noise):
    fit = scattered_fit(alf.FunctionalGP(TRAIN), 1)
    for call in (fit.predict, fit.simulate, fit.emulator().mean_and_sd):
        with pytest.raises(TypeError, match="True or False"):
            call(TEST, noise=noise)
