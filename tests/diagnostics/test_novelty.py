import warnings

import numpy as np
import pytest
import torch

import gpytorch_alf as alf
from gpytorch_alf.diagnostics.novelty import _Distance, _likeliest_floor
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


def spectra(rows, seed, shift=0.0, width=1.0):
    """Three broad bands of varying height on a baseline, with little noise."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 60)
    bands = np.exp(-0.5 * ((t + shift - np.array([[0.2], [0.5], [0.7]])) / (0.08 * width)) ** 2)
    values = rng.normal(1, 0.3, (rows, 3)) @ bands + rng.normal(size=(rows, 1))
    values += 1e-4 * rng.normal(size=values.shape)
    return alf.Dataset({"x": alf.Curves(values, t)}, values[:, 30])


SPECTRAL = scattered_fit(alf.FunctionalGP(spectra(80, 0)), 1)


def test_the_likeliest_floor_is_the_noise_variance():
    values = torch.tensor(spectra(200, 0)["x"].values)
    assert 0.3e-8 < _likeliest_floor(values[::2], values[1::2]) < 3e-8


@pytest.mark.parametrize("change", [{"shift": 0.002}, {"width": 1.02}])
@pytest.mark.parametrize("rows", [5, 300])
def test_a_batch_from_another_instrument_gets_one_warning(change, rows):
    new = spectra(rows, 1, **change)
    assert SPECTRAL.novelty(new).median() < 1
    with pytest.warns(alf.DataWarning, match="100% of the new rows.*'x'.*instrument") as caught:
        SPECTRAL.predict(new)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_ordinary_batches_and_a_few_odd_curves_get_none():
    new, odd = spectra(300, 1), spectra(6, 2, shift=0.002)
    for rows in (new, new[:20].concat(odd), odd[[0] * 9], *(new[at::30] for at in range(30))):
        SPECTRAL.predict(rows)


@pytest.mark.filterwarnings("error")
def test_rounding_noise_free_curves_is_no_change():
    FIT.predict(NEW.round(4))
