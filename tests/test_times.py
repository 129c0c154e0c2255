import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpytorch_alf as alf
from tests.examples import TEST, TRAIN, scattered_fit

HOURS = pd.date_range("2024-03-01", periods=8, freq="h")
VALUES, NEW = TRAIN["x"].values, TEST["x"].values
DATES = [
    *(HOURS.values.astype(f"M8[{unit}]") for unit in ("h", "s", "us", "ns")),
    *(HOURS, list(HOURS), HOURS.to_pydatetime(), pd.Series(HOURS), HOURS.to_period("h")),
    *(xr.DataArray(HOURS), HOURS.tz_localize("UTC").tz_convert("Asia/Tokyo")),
]
DURATIONS = [
    *(np.arange(8).astype("m8[h]").astype(f"m8[{unit}]") for unit in ("h", "ms", "ns")),
    *(HOURS - HOURS[0], [datetime.timedelta(hours=h) for h in range(8)], HOURS.time),
]


def fit_on(index):
    return scattered_fit(alf.FunctionalGP(alf.Dataset({"x": alf.Curves(VALUES, index)}, TRAIN.y)))


@pytest.mark.parametrize("index", DATES)
def test_dates_are_days_since_1970(index):
    curves = alf.Curves(VALUES, index)
    np.testing.assert_allclose(curves.index, 19783 + np.arange(8) / 24, rtol=1e-15)
    assert curves[:2].index_label == "Date (days since 1970-01-01)"
    np.testing.assert_allclose(alf.ALFKernel(index).unit_index, np.linspace(0, 1, 8), atol=1e-7)


@pytest.mark.parametrize("index", DURATIONS)
def test_durations_are_seconds(index):
    curves = alf.Curves(VALUES, index, index_label="Since noon")
    assert curves.index.tolist() == list(range(0, 8 * 3600, 3600))
    assert alf.Dataset({"x": curves})["x"].index_label == "Since noon (seconds)"


def test_times_work_wherever_an_index_does():
    fit, frame = fit_on(HOURS), pd.DataFrame(NEW, columns=HOURS)
    expected = fit_on(np.arange(8)).predict(NEW)
    ragged = alf.Curves.from_ragged(row for _, row in frame.iterrows())
    for new in (
        alf.Curves(NEW, DATES[0]),
        {"x": frame.iloc[:, ::-1]},
        ragged,
        ragged.regrid(HOURS),
    ):
        np.testing.assert_allclose(fit.predict(new), expected)
    assert ragged.index_label == alf.Curves.from_gaps(NEW, HOURS).index_label is not None


def test_other_times_are_not_taken_in_silence():
    fit, later = fit_on(HOURS), HOURS + pd.Timedelta("1h")
    with pytest.raises(alf.DataError, match="another grid"):
        fit.predict(alf.Curves(NEW, later))
    with pytest.warns(alf.DataWarning, match="in the order given"):
        fit.predict({"x": pd.DataFrame(NEW, columns=later)})
    with pytest.raises(alf.DataError, match="not its grid"):
        fit.predict({"x": pd.DataFrame(NEW, columns=later[[0, 2, 1, 3, 4, 5, 6, 7]])})
    with pytest.raises(alf.DataError, match="nan at position 7"):
        alf.Curves(NEW, [*HOURS[:7], pd.NaT])


@pytest.mark.parametrize("index", [DATES[3], DURATIONS[2]])
def test_a_fit_on_nanoseconds_still_takes_the_times(index):
    fit = fit_on(index.astype(np.int64))
    new = alf.Dataset({"x": alf.Curves(NEW, index)})
    for rows in (new, new.regrid(fit.model.data), {"x": pd.DataFrame(NEW, columns=index)}):
        np.testing.assert_allclose(fit.predict(rows), fit.predict(NEW))


def test_a_frame_with_times_for_headers_is_new_rows():
    frame = pd.DataFrame(np.eye(4), columns=pd.date_range("2020-01-01", periods=4))
    fit = scattered_fit(
        alf.FunctionalGP(alf.Dataset({"x": alf.Curves(frame, frame.columns)}, range(4)))
    )
    np.testing.assert_allclose(fit.predict(frame.iloc[:, ::-1]), fit.predict(np.eye(4)))


def test_messages_show_dates_as_dates():
    fit, days = fit_on(HOURS), pd.date_range("1969-12-28", periods=8)
    assert "8 points from 1969-12-28 to 1970-01-04" in repr(alf.Curves(NEW, days))
    with pytest.raises(alf.DataError, match="not 8 points from 2024-03-01 to 2024-03-01 07:00"):
        fit.predict(alf.Curves(NEW, days))
    with pytest.raises(alf.DataError, match="covers 1969-12-28 to 1970-01-04"):
        alf.Curves(NEW, days).regrid(HOURS)
    with pytest.raises(alf.DataError, match="at index 1969-12-28 "):
        alf.Curves(NEW * np.nan, days)


def test_the_summary_gives_the_date_of_a_peak():
    summary = fit_on(HOURS).summary()
    peak = pd.Timestamp(0) + pd.Timedelta(days=summary.loc["x.peak", "median"])
    assert f"it is {peak.round('min'):%Y-%m-%d %H:%M}." in summary.attrs["units"]
    assert "1970" not in fit_on(np.arange(8)).summary().attrs["units"]
