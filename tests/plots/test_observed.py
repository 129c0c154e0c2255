from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps

import gpytorch_alf as alf
from gpytorch_alf import plots
from tests.examples import QUICK, TRAIN, quietly


def test_every_curve_is_drawn_in_the_colour_of_its_output(data):
    rh, wind = plots.curves(data, vertical=True)
    lines = wind.collections[0]
    np.testing.assert_array_equal(np.array(lines.get_segments())[..., 0], data["wind"].values)
    expected = colormaps["viridis"]((data.y - data.y.min()) / np.ptp(data.y))
    np.testing.assert_allclose(lines.get_colors()[:, :3], expected[:, :3])
    assert wind.get_ylim() == (0, 2000)
    assert rh.get_ylim() == pytest.approx((1000, 100))
    assert rh.figure.axes[-1].get_ylabel() == "tb"


def test_curves_alone_need_no_output(data, ax):
    plots.curves(data["wind"], ax=ax)
    assert ax.figure.axes == [ax]
    assert ax.get_xlabel() == "Height (m)"


def test_data_without_curves_are_refused(data):
    for empty in (data.select("s"), data[:0]):
        with pytest.raises(alf.DataError, match="no curves"):
            plots.curves(empty)
    with pytest.raises(TypeError, match=r"Curves\(values, index\)"):
        plots.curves(data["rh"].values)


def test_predictions_are_split_by_whether_their_interval_holds(sampled, data, ax):
    plots.predictions(sampled, data[20:], level=0.5, ax=ax)
    table = sampled.predict(data[20:], level=0.5).assign(actual=data.y[20:])
    missed = (table["actual"] < table["lower"]) | (table["actual"] > table["upper"])
    assert 0 < missed.sum() < len(table)
    for at, rows in ((0, table[~missed]), (2, table[missed])):
        bars, dots = ax.collections[at : at + 2]
        np.testing.assert_allclose(dots.get_offsets(), rows[["actual", "mean"]])
        np.testing.assert_allclose(np.array(bars.get_segments())[..., 1], rows[["lower", "upper"]])


def test_without_test_rows_predictions_leave_one_out(several, ax):
    plots.predictions(several, ax=ax)
    drawn = np.concatenate([dots.get_offsets()[:, 1] for dots in ax.collections[1::2]])
    np.testing.assert_allclose(np.sort(drawn), np.sort(several.loo().predictions["mean"]))
    assert ax.get_ylabel() == "Predicted tb (leave-one-out)"


def test_outliers_are_ringed_and_named(ax):
    data = alf.Dataset(
        TRAIN.inputs, TRAIN.y + 500 * np.eye(30)[4], ids=[f"${n}$" for n in range(30)]
    )
    alf.plots.predictions(quietly(lambda: alf.fit(data, **QUICK)), ax=ax)
    assert ax.collections[-1].get_label() == "Outlier (1)"
    assert ax.collections[-1].get_offsets()[0, 0] == pytest.approx(data.y[4])
    assert [text.get_text() for text in ax.texts] == ["$4$"]


def test_dates_are_drawn_as_dates(ax):
    days = np.datetime64("2024-03-01") + np.arange(8)
    alf.plots.curves(alf.Curves(TRAIN["x"].values, days), ax=ax).figure.canvas.draw()
    assert ax.get_xlabel() == "Date"
    assert "Mar" in ax.get_xticklabels()[0].get_text()


def test_a_row_set_aside_is_marked_at_the_edge(ax):
    data = alf.Dataset(TRAIN.inputs, TRAIN.y + 5000 * np.eye(30)[4])
    plots.predictions(quietly(lambda: alf.fit(data, robust=True, **QUICK)), ax=ax)
    assert max(*ax.get_xlim(), *ax.get_ylim()) < TRAIN.y.max() + np.ptp(TRAIN.y)
    assert ax.collections[-1].get_label() == "Set aside, off the scale (1)"
    assert TRAIN.y.max() <= ax.collections[-1].get_offsets()[0, 0] < ax.get_xlim()[1]


def test_predictions_from_folds_are_labelled_so(several, ax, monkeypatch):
    verdicts = [replace(several.verdicts(None)[0], folds=5)]
    monkeypatch.setattr(several, "verdicts", lambda *_: verdicts)
    assert plots.predictions(several, ax=ax).get_ylabel() == "Predicted tb (cross-validated)"
