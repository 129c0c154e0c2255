import numpy as np
import pytest

import gpytorch_alf as alf
from gpytorch_alf import plots
from tests.examples import scattered_fit, several_inputs


def test_each_filtered_curve_gets_its_relevance_and_its_gain():
    model = alf.FunctionalGP(several_inputs(), filter={"b": True}, pooling=True)
    fit = scattered_fit(model, 10)
    ((left, right),), table = plots.gain(fit), fit.gain()
    np.testing.assert_allclose(right.lines[-1].get_data(), table[["period", "mean"]].T)
    assert len(right.collections) == 1
    assert (right.get_xlabel(), right.get_yscale()) == ("Period along the log of hPa", "log")
    share = fit.summary().loc["b.pooled_share", "mean"]
    assert f"{share:.0%} of the distance is pooled" in left.get_title()


def test_a_fit_without_a_filter_is_refused(several):
    with pytest.raises(ValueError, match="filter=True"):
        plots.gain(several)
