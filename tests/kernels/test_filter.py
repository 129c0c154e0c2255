import copy
import pickle

import numpy as np
import pytest
import torch
from gpytorch.kernels import RBFKernel, ScaleKernel
from scipy.interpolate import splev

import gpytorch_alf as alf
from gpytorch_alf.kernels.spectrum import Spectrum
from tests.kernels.cases import Dense, curves, dense, integral, numpy_distance, shaken

RNG = np.random.default_rng(0)
GRIDS = {
    "even": np.linspace(0, 1, 241),
    "prime": np.linspace(0, 1, 212),
    "descending": np.linspace(1, 0, 241),
    "stretched": np.linspace(0, 1, 400) ** 1.3,
    "jittered": np.r_[0, (np.arange(1, 399) + RNG.uniform(-0.3, 0.3, 398)) / 399, 1],
}


def spectrum_of(name):
    spectrum = Spectrum(GRIDS[name]).double()
    return spectrum, torch.tensor(spectrum.frequencies)[None]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("half_cycles", [6, 15, 40, 60])
@pytest.mark.parametrize("power", [-0.5, 1.0])
def test_a_wave_is_scaled_by_the_amplitude_of_its_frequency(grid, half_cycles, power):
    (spectrum, frequencies), t = spectrum_of(grid), GRIDS[grid]
    wave = np.sin(np.pi * half_cycles * t + 0.4) * np.sin(np.pi * t) ** 2
    found = spectrum(torch.tensor(wave)[None], frequencies**power)[0].numpy()
    ratio = np.sqrt(integral(found**2, t) / integral(wave**2, t))
    assert ratio == pytest.approx(half_cycles**power, rel=0.08)
    assert np.corrcoef(found, wave)[0, 1] > 0.95


@pytest.mark.parametrize("grid", GRIDS)
def test_a_sloping_baseline_does_not_leak_into_the_fine_scales(grid):
    spectrum, frequencies = spectrum_of(grid)
    line = torch.tensor(3 - 5 * GRIDS[grid])[None]
    torch.testing.assert_close(spectrum(line, frequencies**2), line, atol=1e-7, rtol=0)


@pytest.mark.parametrize("grid", GRIDS)
def test_the_transform_is_linear_with_the_transpose_that_it_claims(grid):
    spectrum, frequencies = spectrum_of(grid)
    amplitudes, eye = torch.rand_like(frequencies), torch.eye(len(GRIDS[grid])).double()
    matrix, x = spectrum(eye, amplitudes), curves(3, width=len(eye))
    torch.testing.assert_close(spectrum(x, amplitudes), x @ matrix)
    torch.testing.assert_close(spectrum(x, amplitudes, transposed=True), x @ matrix.T)
    torch.testing.assert_close(spectrum(x, 2 + 0 * amplitudes), 2 * x)


def test_the_smooth_modes_are_those_with_the_least_second_differences():
    spectrum, differences = spectrum_of("even")[0], np.diff(np.eye(241), 2, axis=0)
    expected = np.linalg.eigh(differences.T @ differences).eigenvectors[:, 2:10]
    for mode, vector in zip(spectrum.modes[2:10].numpy(), expected.T, strict=True):
        assert abs(np.corrcoef(mode, vector)[0, 1]) > 0.995


@pytest.mark.parametrize("points", [2, 3, 4, 7, 150])
def test_a_flat_gain_is_the_base_kernel(points):
    index, x = np.cumsum(np.random.default_rng(1).uniform(1, 2, points)), curves(6, width=points)
    base = shaken(alf.ALFKernel(index, nu=2.5, log_index=True))
    torch.testing.assert_close(dense(alf.FilterKernel(base, x), x), dense(base, x))


def test_the_distance_is_the_weighted_integral_of_the_filtered_difference():
    index = np.linspace(400, 700, 40)
    x = curves(30, width=40).cumsum(-1)
    kernel = shaken(alf.FilterKernel(alf.SplineKernel(index), x))
    filtered = kernel.distance_columns(x).detach().numpy()
    d = numpy_distance(kernel.base_kernel, (filtered[:, None] - filtered) ** 2, index)
    np.testing.assert_allclose(dense(kernel, x).detach(), np.exp(-d / 2), atol=1e-12)

    knots = np.r_[0, 0, 0, np.linspace(0, 1, 8), 1, 1, 1]
    position = np.log(600 / kernel.periods) / np.log(39)
    coefficients = np.r_[0, kernel.gain_steps.detach().cumsum(-1)[0]]
    gap = kernel.gain().detach().log().numpy() - splev(position, (knots, coefficients, 3))
    assert np.ptp(gap) < 0.05
    assert (kernel.periods[0], kernel.periods[-1]) == pytest.approx((600, 2 * 300 / 39))


@pytest.mark.parametrize("grid", ["even", "stretched"])
@pytest.mark.parametrize("steps", [-0.6, 0.8])
def test_the_training_curves_keep_their_variance(grid, steps):
    t = GRIDS[grid]
    waves = np.cos(np.pi * np.outer(np.arange(60), t) + 1) / (1 + np.arange(60))[:, None]
    x = torch.tensor(np.random.default_rng(0).normal(size=(200, 60)) @ waves)
    kernel = alf.FilterKernel(alf.SplineKernel(t).double(), x)
    kernel.gain_steps = steps
    filtered = kernel.distance_columns(x).detach()
    assert integral(filtered.var(0), t) == pytest.approx(integral(x.var(0), t), rel=0.1)


def test_a_logarithmic_grid_is_filtered_along_its_logarithm():
    x, logs = curves(5, width=30), np.linspace(1, 7, 30)
    plain = alf.FilterKernel(alf.ALFKernel(logs).double(), x)
    logarithmic = alf.FilterKernel(alf.ALFKernel(np.exp(logs), log_index=True).double(), x)
    plain.gain_steps = logarithmic.gain_steps = np.linspace(2, -1, 9)
    torch.testing.assert_close(dense(logarithmic, x), dense(plain, x))
    np.testing.assert_allclose(logarithmic.periods, plain.periods, rtol=1e-6)


def both(index, x, **options):
    return alf.PoolingKernel(alf.FilterKernel(alf.ALFKernel(index, **options), x), x)


@pytest.mark.parametrize("index", [np.arange(9.0), np.arange(9.0) ** 1.5])
def test_gradients_match_finite_differences(index):
    x = curves(4, width=9)
    kernel = Dense(shaken(both(index, x, nu=2.5)))

    def covariance(left, *values):
        return kernel.at(values, left, x + 1)

    assert torch.autograd.gradcheck(covariance, (x.clone().requires_grad_(), *kernel.parameters()))


def test_they_copy_pickle_and_load_a_state():
    index, x = np.arange(12.0), curves(9, width=14)
    kernel = ScaleKernel(shaken(both(index, x, active_dims=range(2, 14)))).double()
    other = ScaleKernel(both(index, 2 * x + 1, active_dims=range(2, 14))).double()
    dense(other, x)
    other.load_state_dict(kernel.state_dict())
    for twin in (other, copy.deepcopy(kernel), pickle.loads(pickle.dumps(kernel))):
        torch.testing.assert_close(dense(twin, x), dense(kernel, x))


@pytest.mark.parametrize("kind", [alf.FilterKernel, alf.PoolingKernel])
@pytest.mark.parametrize(
    ("base", "x", "error", "message"),
    [
        (RBFKernel(), curves(4), TypeError, "kernel with a grid"),
        (ScaleKernel(alf.ALFKernel(range(7))), curves(4), TypeError, "ScaleKernel outside"),
        (alf.ALFKernel(range(7)), curves(4, width=5), alf.DataError, "n x 7"),
        (alf.ALFKernel(range(7)), curves(1).expand(3, -1), alf.DataError, "rows that differ"),
        (alf.ALFKernel(range(7)), curves(4) * np.nan, alf.DataError, "finite"),
    ],
)
def test_bad_arguments_are_refused(kind, base, x, error, message):
    with pytest.raises(error, match=message):
        kind(base, x)


def test_a_filter_goes_inside_the_pooling():
    x = curves(4)
    with pytest.raises(TypeError, match=r"PoolingKernel\(FilterKernel"):
        alf.FilterKernel(alf.PoolingKernel(alf.ALFKernel(range(7)), x), x)


def test_a_gap_in_the_grid_does_not_blow_up_noise():
    t = np.r_[np.linspace(0, 0.2, 60), np.linspace(0.8, 1, 60)]
    spectrum, x = Spectrum(t).double(), curves(20, width=120)
    smoothed = spectrum(x, torch.tensor(spectrum.frequencies)[None] ** -0.5)
    assert smoothed.abs().max() < x.abs().max()


def test_active_dims_may_reorder_all_the_columns():
    index, x = np.arange(12.0) ** 1.3, curves(9, width=12).cumsum(-1)
    turned, plain = both(index, x, active_dims=range(11, -1, -1)), both(index, x.flip(-1))
    torch.testing.assert_close(dense(turned.double(), x), dense(plain.double(), x.flip(-1)))


@pytest.mark.parametrize("points", [9, 12, 13, 20])
def test_the_whitening_gain_of_a_random_walk_rises_without_a_zigzag(points):
    x = np.random.default_rng(0).normal(size=(200, points)).cumsum(1)
    steps = alf.FilterKernel(alf.ALFKernel(range(points)), x).spectrum.whitening
    assert steps.sum() > 0
    assert steps.abs().max() < 5
