import warnings

import numpy as np
import pytest
import torch

import gpytorch_alf as alf
from gpytorch_alf.diagnostics.novelty import _Distance
from tests.examples import X_TEST, OwnGP, rows_of, scattered_fit, several_inputs

DATA = rows_of(1200)[0]
FIT, NEW = scattered_fit(alf.FunctionalGP(DATA[:200]), 1), DATA[200:]["x"].values


@pytest.mark.parametrize("shape", [(40, 6), (6, 40)])
def test_the_distance_is_mahalanobis_with_a_floor(shape):
    rng = np.random.default_rng(0)
    rows, new = (rng.normal(size=shape) * np.geomspace(1, 0.01, shape[1]) for _ in "ab")
    sizes, axes = np.linalg.eigh(np.cov(rows.T, ddof=0))
    expected = np.linalg.norm((new - rows.mean(0)) @ axes / np.maximum(sizes, 0.01) ** 0.5, axis=1)
    np.testing.assert_allclose(_Distance(torch.tensor(rows), 0.01)(torch.tensor(new)), expected)


def test_rows_like_the_training_rows_are_below_one_and_raise_no_warning():
    assert 0.001 < (FIT.novelty(NEW) > 1).mean() < 0.03
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        FIT.predict(NEW)


@pytest.mark.parametrize(
    "change",
    [lambda x: x + 273.15, lambda x: 100 * x, lambda x: x + 3 * np.eye(12)[5], lambda x: x + 1e200],
)
def test_other_units_and_strange_shapes_get_one_warning(change):
    new = NEW[:6].copy()
    new[[2, 4]] = change(new[[2, 4]])
    assert (FIT.novelty(new) > 3).tolist() == [False, False, True, False, True, False]
    with pytest.warns(
        alf.DataWarning, match="2 of 6 new rows.*row [24], where input 'x'"
    ) as caught:
        FIT.predict(new)
    assert len(caught) == 1


def test_the_strange_input_is_named_and_the_ids_are_kept():
    data = several_inputs()
    fit, new = scattered_fit(alf.FunctionalGP(data[:35]), 1), data[35:]
    new["s"][1] += 273.15
    assert fit.novelty(new).idxmax() == 136
    assert fit.novelty(new[:0]).empty
    with pytest.warns(alf.DataWarning, match="input 's'"):
        fit.predict(new)


def test_replicates_do_not_make_every_new_curve_look_strange():
    values, rows = np.random.default_rng(0).normal(size=(120, 200)), np.arange(60) // 3
    data = alf.Dataset({"x": alf.Curves(values[rows], range(200))}, values[rows, 0], groups=rows)
    assert scattered_fit(alf.FunctionalGP(data), 1).novelty(values[20:]).median() < 1


def test_your_own_model_is_checked_too():
    with pytest.warns(alf.DataWarning, match="far outside"):
        scattered_fit(OwnGP(), 1).predict(X_TEST + 100)
