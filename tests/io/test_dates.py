"""Dates, times and ranges as the index."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpytorch_alf as alf
from tests.examples import QUICK, quietly

JANUARY_30 = (datetime.date(2020, 1, 30) - datetime.date(1970, 1, 1)).days
DAYS, MONTHS = JANUARY_30 + np.arange(4), JANUARY_30 - 29 + np.array([-61, -31, 0, 31])


def table(headers, rows=3):
    """Each value is its row's random number plus its column's position."""
    headers, rng = headers.split("|"), np.random.default_rng(0)
    values = rng.uniform(0, 0.5, (rows, len(headers))) + np.arange(len(headers))
    frame = pd.DataFrame(values, columns=headers).assign(y=values[:, 1] + values[:, -1] ** 2)
    return frame.to_csv(index=False, sep=";")


@pytest.mark.parametrize("prefix", ["", "rain_", "co2 ", "pm2.5_"])
@pytest.mark.parametrize(
    ("headers", "index"),
    [
        ("2020-01-30|2020-01-31|2020-02-01|2020-02-02", DAYS),
        ("2020_01_30|2020_01_31|2020_02_01|2020_02_02", DAYS),
        ("20200130|20200131|20200201|20200202", DAYS),
        ("30.01.2020|31.01.2020|01.02.2020|02.02.2020", DAYS),
        ("1/30/20|1/31/20|2/1/20|2/2/20", DAYS),
        ("30-Jan-20|31-Jan-20|01-Feb-20|02-Feb-20", DAYS),
        ("January 30th, 2020|January 31st, 2020|February 1st, 2020|February 2nd, 2020", DAYS),
        ("11/02/2020|12/02/2020|01/03/2020", JANUARY_30 + np.array([12, 13, 31])),
        ("2020-01-30T23:00+01:00|2020-01-31T00:30+01:00", JANUARY_30 + np.array([22, 23.5]) / 24),
        ("1/30/2020 6:00 PM|1/31/2020 12:00 AM", JANUARY_30 + np.array([0.75, 1])),
        ("2019-11|2019-12|2020-01|2020-02", MONTHS),
        ("201911|201912|202001|202002", MONTHS),
        ("11/2019|12/2019|01/2020|02/2020", MONTHS),
        ("Nov-19|Dec-19|Jan-20|Feb-20", MONTHS),
        ("November 2019|December 2019|January 2020|February 2020", MONTHS),
        ("Nov|Dec|Jan|Feb", [11, 12, 13, 14]),
        ("30.01|31.01|01.02|02.02", [30, 31, 32, 33]),
        ("10.30|10.31|11.01|11.02", [303, 304, 305, 306]),
        ("30 Dec|31 Dec|1 Jan", [364, 365, 366]),
        ("28/2|29/2|1/3", [59, 60, 61]),
        ("00:30|01:00|1:30:00", [0.5, 1, 1.5]),
        ("11 am|12 pm|1pm", [11, 12, 13]),
        ("22:00|23:00|00:00|01:00", [22, 23, 24, 25]),
        ("0000|0030|0100|0130", [0, 0.5, 1, 1.5]),
        ("0 days 12:00:00|1 days 00:00:00", [12, 24]),
        ("23:00-23:30|23:30-00:00|00:00-00:30", [23.25, 23.75, 24.25]),
        ("2019Q4|2020Q1", JANUARY_30 - 29 + np.array([-92, 0])),
        ("0-5cm|5-15cm|15-30cm", [2.5, 10, 22.5]),
        ("0 to 0.5 m|0.5 to 2 m", [0.25, 1.25]),
    ],
)
def test_each_spelling_makes_one_curve_in_order(read, prefix, headers, index):
    data = read(table("|".join(prefix + one for one in headers.split("|"))), "y")
    assert list(data.inputs) == [prefix[:-1] or "x"]
    (curves,) = data.inputs.values()
    np.testing.assert_allclose(curves.index, index)
    np.testing.assert_array_equal(np.floor(curves.values[0]), range(len(index)))


FORMS = {
    "D": "%d.%m.%Y|%d.%m.|%m-%d|%m%d|%b. %d, %Y|%d%b%y|%a %d %b %Y|%A, %B %d, %Y|%y%m%d|%d%m%Y|"
    "%Y-%j|%Y%j|%Y%m%dT%H%M%S",
    "W-MON": "%G-W%V",
    "MS": "%m.%Y|%m/%y|%YM%m|%b '%y",
    "30min": "%H.%M|%H_%M|%H.%M.%S|%Hh%M|%Y%m%d_%H%M",
}


@pytest.mark.parametrize("layout", ["rows", "columns", "long"])
@pytest.mark.parametrize("step", FORMS)
def test_every_layout_keeps_the_times_spacing(read, step, layout):
    times = pd.date_range("2023-12-20", periods=24, freq=step)
    spans = np.array((times - times[0]) / (times[-1] - times[0]))
    for form in FORMS[step].split("|"):
        frame = pd.DataFrame({"a": np.arange(24) * 7 % 24, "b": 0.5}, times.strftime(form))
        frame = frame.rename_axis(index="index", columns="id")
        shaped = {"rows": frame.T, "columns": frame, "long": frame.T.stack().rename("x")}[layout]
        curves = read(shaped.to_csv(), layout=layout, id=None if layout == "columns" else "id")["x"]
        np.testing.assert_array_equal(curves.values[0], frame["a"], form)
        found = (curves.index - curves.index[0]) / np.ptp(curves.index)
        np.testing.assert_allclose(found, spans, 1e-8, err_msg=form)


@pytest.mark.parametrize(
    ("headers", "name", "index"),
    [
        ("0400|0450|0500|0550", "x", [400, 450, 500, 550]),
        ("1000|0925|0850|0700", "x", [700, 850, 925, 1000]),
        ("1000nm|1030nm|1100nm|1130nm", "x", [1000, 1030, 1100, 1130]),
        ("10.01|10.02|10.03", "x", [10.01, 10.02, 10.03]),
        ("1.8|1.9|2.1|2.2", "x", [1.8, 1.9, 2.1, 2.2]),
        ("2019.11|2019.12|2020.01", "x", [2019.11, 2019.12, 2020.01]),
        ("dec_1|dec_2|dec_3", "dec", [1, 2, 3]),
        ("t_2000_1|t_2000_2|t_2000_3", "t_2000", [1, 2, 3]),
        ("1.2000|1.2010|1.2020", "x", [1.2, 1.201, 1.202]),
        ("1.25|2.25|3.25", "x", [1.25, 2.25, 3.25]),
        ("1010|1020|1030|1040", "x", [1010, 1020, 1030, 1040]),
        ("s_01_01|s_01_02|s_02_01|s_02_02", "s_01", [1, 2]),
        ("Sun_1|Sun_2|Sun_3", "Sun", [1, 2, 3]),
        ("1/2|1/4|1/8", "1/", [2, 4, 8]),
    ],
)
def test_numbers_that_look_like_times_stay_numbers(read, headers, name, index):
    np.testing.assert_allclose(read(table(headers), "y")[name].index, index)


@pytest.mark.parametrize("seed", range(20))
def test_any_run_of_days_is_read_rightly_or_refused(read, refusal, seed):
    rng = np.random.default_rng(seed)
    days = rng.integers(11_000, 22_000) + np.arange(rng.integers(2, 40)) * rng.choice([1, 7, 30])
    for form in ("%d/%m/%Y", "%m-%d-%Y", "%d.%m.%y", "%Y%m%d", "%d %B %Y", "X%Y.%m.%d"):
        content = table("|".join(pd.to_datetime(days, unit="D").strftime(form)))
        order = "day-first" if form[1] == "d" else "month-first"
        try:
            data = read(content, "y")
        except alf.DataError:
            assert f"dates='{order}'" in refusal(content, "y")
            data = read(content, "y", dates=order)
        np.testing.assert_array_equal(data["x"].index, days)


def test_an_order_that_the_columns_do_not_settle_is_asked_for(read, refusal):
    content = table("01/02/2020|02/02/2020|03/02/2020")
    assert "dates='day-first' or dates='month-first'" in refusal(content, "y")
    assert np.diff(read(content, "y", dates="day-first")["x"].index).tolist() == [1, 1]
    assert np.diff(read(content, "y", dates="month-first")["x"].index).tolist() == [31, 29]


def test_date_cells_and_the_other_layouts_give_the_same_axis(read, tmp_path):
    dates, book = pd.date_range("2020-01-30", periods=4), openpyxl.Workbook()
    for row in (["y", *dates.to_pydatetime()], [1, 5, 6, 7, 9], [2, 3, 8, 1, 4]):
        book.active.append(row)
    book.save(tmp_path / "runs.xlsx")
    long = "".join(f"{run},{day:%d/%m/%Y},{day.day}\n" for run in "ab" for day in dates)
    columns = "".join(f"{day:%Y-%m-%d},{day.day},1\n" for day in dates)
    for data in (
        alf.read_table(tmp_path / "runs.xlsx", "y"),
        read("id,index,x\n" + long, layout="long"),
        read("day,a,b\n" + columns, layout="columns"),
    ):
        np.testing.assert_array_equal(data["x"].index, DAYS)
        assert data["x"].index_label == "Date (days since 1970-01-01)"


@pytest.mark.parametrize(
    "headers", ["30.01|31.01|01.02|02.02", "2019-11|2019-12|2020-01|2020-02", "0000|0030|0100|0130"]
)
def test_a_fit_to_headers_read_as_numbers_still_predicts_from_its_file(write, headers):
    path = write(table(headers, rows=12))
    before = alf.read_table(path, "y", dates="none")
    fit, names = quietly(lambda: alf.fit(before, "SE", **QUICK)), list(before.inputs)
    frame = pd.read_csv(path, sep=";")
    for new in (alf.read_table(path, "y")[:], alf.read_table(path, inputs=names), frame):
        np.testing.assert_array_equal(fit.predict(new), fit.predict(before))
    assert fit.validate(alf.read_table(path, "y")).equals(fit.validate(before))


def test_a_fit_to_clock_headers_predicts_from_a_frame_of_times(read):
    data = read(table("00:30|01:00|02:00", rows=12), "y")
    fit = quietly(lambda: alf.fit(data, "SE", **QUICK))
    frame = pd.DataFrame(data["x"].values, columns=pd.to_timedelta([30, 60, 120], "min"))
    np.testing.assert_array_equal(fit.predict(frame.iloc[:, ::-1]), fit.predict(data))
