import numpy as np
import pytest

import gpytorch_alf as alf
from gpytorch_alf import plots
from tests.examples import INDEX, X_TEST, OwnGP, scattered_fit
from tests.plots.conftest import PRESSURE, quick_fit


def test_each_row_and_their_mean_are_drawn_on_the_index(several, data):
    left, right = plots.jacobian(several, data[20:23], vertical=True)
    slopes = several.jacobian(data[20:23])["rh"]
    drawn = np.array([line.get_data() for line in left.lines[1:]])
    np.testing.assert_allclose(drawn[:, 0], [*slopes, slopes.mean(0)])
    assert (drawn[:, 1] == PRESSURE).all()
    assert (left.get_ylabel(), left.get_yscale(), right.get_title()) == (
        "Pressure (hPa)",
        "log",
        "wind",
    )
    assert "∂ tb / ∂ rh" in left.get_xlabel()


def test_reversed_curves_and_the_default_rows_give_the_same_mean(several, data):
    turned = alf.Curves(data["rh"].values[:20, ::-1], PRESSURE[::-1])
    rows = (None, data[:20].inputs | {"rh": turned})
    first, second = (plots.jacobian(several, new, inputs="rh").lines[-1].get_data() for new in rows)
    np.testing.assert_allclose(first, second)


def test_an_own_model_is_drawn_with_at_most_a_hundred_rows(ax):
    plots.jacobian(scattered_fit(OwnGP()), X_TEST.repeat(25, 1), ax=ax)
    assert len(ax.lines) == 102
    assert (ax.lines[-1].get_xdata() == INDEX).all()


def test_nothing_to_draw_is_refused(several, data):
    with pytest.raises(ValueError, match="no curve to draw"):
        plots.jacobian(quick_fit(data.select("s")))
    with pytest.raises(alf.DataError, match="no rows"):
        plots.jacobian(several, data[:0])
