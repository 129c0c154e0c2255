"""Figures of a curve as the output, and of named outputs."""

import numpy as np
import pytest

import gpytorch_alf as alf
from tests.examples import GRID, curve_rows, named_rows, scattered_fit
from tests.plots.conftest import quick_fit

CURVE, NAMED = curve_rows(30)[0], named_rows(30)


@pytest.fixture(scope="module")
def curve():
    return scattered_fit(alf.FunctionalGP(CURVE[:20]), 2)


@pytest.fixture(scope="module")
def named():
    return quick_fit(NAMED[:20], "Edn", filter=True, warmup=2, draws=3)


def test_the_best_median_and_worst_curves_are_drawn_beside_the_truth(curve):
    axes, means = alf.plots.predictions(curve, CURVE[20:]), curve.predict(CURVE[20:])["mean"]
    order = np.argsort(((means - CURVE.y[20:]) ** 2).mean(axis=1).to_numpy())
    for ax, row in zip(axes, order[[0, 4, 9]], strict=True):
        np.testing.assert_allclose(ax.lines[0].get_ydata(), means.iloc[row])
        np.testing.assert_allclose(ax.lines[1].get_xydata().T, [GRID, CURVE.y[20 + row]])
        assert len(ax.collections) == 1
    assert alf.plots.predictions(curve, vertical=True)[0].get_xlabel() == "flux"
    assert alf.plots.curves(CURVE)[1].get_ylabel() == "flux"


@pytest.mark.parametrize("vertical", [False, True])
def test_the_jacobian_is_a_map(curve, named, vertical):
    for fit, data, sds in ((curve, CURVE, 1), (named, NAMED, np.nanstd(NAMED.y[:20], 0)[:, None])):
        backwards = alf.Curves(data["x"].values[:, ::-1], data["x"].index[::-1])
        shown = alf.plots.jacobian(fit, backwards, vertical=vertical).collections[0].get_array()
        expected = fit.jacobian(data)["x"].mean(0) / sds
        np.testing.assert_allclose(shown.T if vertical else shown, expected)


def test_named_outputs_get_a_line_or_a_panel_each(named):
    legend = alf.plots.relevance(named).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["fat, Edn", "water, Edn"]
    table = alf.pfdi(named, NAMED[20:], 2, repeats=2, seed=0, progress=False)
    figures = (
        alf.plots.predictions(named),
        alf.plots.importance(named),
        alf.plots.pfdi(table, named),
    )
    for axes in (*figures, alf.plots.predictions(named, NAMED[20:])):
        assert [ax.get_title() for ax in axes] == ["fat", "water"]
    gains = named.gain().query("output == 'water'")["mean"]
    np.testing.assert_allclose(alf.plots.gain(named)[0, 1].lines[-1].get_ydata(), gains)
    assert alf.plots.traces(named, parameters="water.noise_sd").shape == (1, 2)
