import numpy as np
import pytest

import gpytorch_alf as alf
from gpytorch_alf import plots
from tests.examples import OWN_MODELS, scattered_fit


def test_each_curve_has_a_panel_on_one_scale(several):
    rh, wind = plots.influence(several, vertical=True)
    table = several.influence().query("input == 'wind'")
    np.testing.assert_allclose(wind.lines[0].get_xydata(), table[["mean", "index"]])
    assert rh.get_xlim() == wind.get_xlim()
    assert rh.get_ylim() == pytest.approx((1000, 100))
    assert (rh.get_ylabel(), rh.get_yscale()) == ("Pressure (hPa)", "log")


def test_fits_are_overlaid_and_draws_give_a_band(several, sampled, ax):
    plots.influence({"mode": several, "sampled": sampled}, inputs="rh", ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["mode", "sampled"]
    assert len(ax.collections) == 1


def test_a_model_needs_a_curve_but_no_weight(data, ax):
    assert len(plots.influence(scattered_fit(OWN_MODELS["network"]()), ax=ax).lines) == 1
    with pytest.raises(ValueError, match="has no curve"):
        plots.influence(scattered_fit(alf.FunctionalGP(data.select("s"))))
