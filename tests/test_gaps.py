"""A band that was cut out of a grid."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import gpytorch_alf as alf
from gpytorch_alf.grid import closed_gaps, find_gaps
from tests import released_gaps
from tests.examples import QUICK, quietly, scattered_fit

CUT = np.r_[1400:1700:10, 2700:3000:10]
RNG = np.random.default_rng(0)
FOLDER = Path(__file__).parent / "fixtures" / "format1" / "gaps"


@pytest.mark.parametrize(
    ("index", "gaps"),
    [
        (CUT, [29]),
        (CUT[::-1], [29]),
        (np.r_[0:20, 30:40, 50:70:2], [19, 29]),
        (1e7 / np.r_[4000:5000:8, 5400:7000:8], [124]),
        (np.sort(np.r_[RNG.uniform(0, 1, 50), RNG.uniform(3, 4, 50)]), [49]),
        (np.r_[0:20, 97:100], [19]),
        (np.round(1.5 * np.r_[0:20, 33:53]), [19]),
        (np.delete(np.arange(30), [9, 20]), []),
        (np.r_[0:20, 20:200:20], []),
        (np.r_[0:100:20, 100:120, 120:300:30], []),
        (np.geomspace(1, 1e6, 9), []),
        ([1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10], []),
    ],
)
def test_a_cut_is_told_from_an_uneven_grid(index, gaps):
    assert list(find_gaps(np.array(index, dtype=float))) == gaps


def test_random_grids_have_no_gaps():
    assert not any(find_gaps(np.sort(RNG.uniform(size=30))) for _ in range(200))


@pytest.mark.parametrize("order", [1, -1])
def test_the_points_beside_a_cut_weigh_what_their_neighbours_do(order):
    kernel = alf.ALFKernel(CUT[::order]).double()
    np.testing.assert_allclose(kernel.quadrature, np.r_[0.5, np.ones(58), 0.5] / 59)
    np.testing.assert_allclose(kernel.to_index(kernel.unit_index), CUT[::order])
    np.testing.assert_allclose(closed_gaps(1.0 * CUT[::order]), np.linspace(0, 1, 60)[::order])


@pytest.mark.parametrize("options", [{"filter": True, "pooling": True}, {"model": "FPCA"}])
def test_filters_pooling_and_components_see_the_curve_closed_up(options):
    values, found = RNG.normal(size=(20, 60)), []
    for index in (CUT, 10 * np.arange(60)):
        model = alf.FunctionalGP(
            alf.Dataset({"x": alf.Curves(values, index)}, values[:, 0]), **options
        )
        with torch.no_grad():
            found.append(model.covar_module.base_kernel.distance_columns(model.train_inputs[0]))
        found.append(scattered_fit(model).gain()["period"].to_numpy(float))
    for cut, whole in zip(found[:2], found[2:], strict=True):
        np.testing.assert_allclose(cut, whole, atol=1e-8)


def test_the_data_and_the_fit_say_what_was_done():
    assert "cut out from 9 to 40" in repr(released_gaps.TRAIN)
    (note,) = alf.fit(released_gaps.TRAIN, **QUICK).diagnostics.notes
    assert "nothing from 9 to 40" in note


@pytest.mark.parametrize("name", ["named", "own"])
def test_a_released_fit_keeps_its_weights_through_another_save(name, tmp_path):
    path, expected = FOLDER / f"{name}.alf", np.load(FOLDER / "expected.npz")[name]
    for _ in range(2):
        fit = alf.load(path, model=released_gaps.own_model() if name == "own" else None)
        np.testing.assert_allclose(fit.predict(released_gaps.NEW), expected, rtol=1e-9)
        fit.save(path := tmp_path / "again.alf")


@pytest.mark.parametrize("model", ["ADE", "auto"])
def test_a_released_checkpoint_ends_as_it_began(model, tmp_path):
    path = shutil.copy(FOLDER / f"{model}.ckpt", tmp_path)
    for _ in range(2):
        fit = quietly(lambda: alf.fit(released_gaps.TRAIN, model, checkpoint=path, **QUICK))
        expected = np.load(FOLDER / "expected.npz")[model]
        np.testing.assert_allclose(fit.predict(released_gaps.NEW), expected, atol=1e-8)
        assert ("did not widen" in " ".join(fit.diagnostics.notes)) == (model == "auto")
