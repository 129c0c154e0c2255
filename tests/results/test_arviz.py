import sys

import numpy as np
import pytest

import gpytorch_alf as alf
from tests.examples import INDEX, TRAIN, scattered_fit


@pytest.fixture(scope="module")
def fit():
    """Two chains, of which the second was interrupted."""
    fit = scattered_fit(alf.FunctionalGP(TRAIN), 7)
    columns = {"chain": [0] * 4 + [1] * 3, "diverging": np.arange(7) == 1, "leapfrogs": 3}
    fit.sampler_statistics = fit.sampler_statistics.assign(**columns)
    return fit


def test_arviz_gets_the_chains_weights_and_statistics(fit):
    pytest.importorskip("arviz")
    tree = fit.to_arviz()
    expected = np.append(fit.draws["x.rate"], np.nan).reshape(2, 4)
    np.testing.assert_array_equal(tree.posterior["x.rate"], expected)
    weight = tree.posterior["x.weight"]
    assert weight.dims == ("chain", "draw", "x.index")
    np.testing.assert_array_equal(weight["x.index"], INDEX)
    np.testing.assert_array_equal(weight[0], fit.weights["x"][:4])
    assert set(tree.sample_stats.data_vars) == {"lp", "diverging", "n_steps"}
    assert np.argwhere(tree.sample_stats["diverging"].values).tolist() == [[0, 1]]


def test_the_missing_extra_is_named(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match="pip install arviz"):
        fit.to_arviz()
