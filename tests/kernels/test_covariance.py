"""Values and derivatives of every kernel, in ordinary and extreme conditions."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from gpytorch_alf.kernels import ALFKernel, FoldedScaleKernel, LinearTermKernel
from tests.kernels.cases import INDEX, Dense, curves, dense, numpy_covariance, shaken

DTYPES = pytest.mark.parametrize("dtype", [torch.float32, torch.float64])


def gradients_are_finite(matrix, *leaves):
    gradients = torch.autograd.grad((matrix * torch.randn_like(matrix)).sum(), leaves)
    return all(gradient.isfinite().all() for gradient in gradients)


@pytest.mark.parametrize("index", [INDEX, INDEX[::-1]], ids=["ascending", "descending"])
def test_values_match_numpy(family, nu, index):
    kernel = shaken(family(index, nu=nu)).requires_grad_(False)
    x1, x2 = curves(6), curves(6)
    for other in (x1, x2):
        expected = numpy_covariance(kernel, x1, other, index, nu)
        np.testing.assert_allclose(dense(kernel, x1, other), expected, rtol=1e-11)
        np.testing.assert_allclose(kernel(x1, other, diag=True), np.diag(expected), rtol=1e-11)


def test_values_match_numpy_at_a_thousand_rows(nu):
    index = np.linspace(1, 3, 45) ** 2
    kernel = shaken(FoldedScaleKernel(ALFKernel(index, nu=nu))).requires_grad_(False)
    x = 280 + curves(1000, width=45).cumsum(-1) / 4
    expected = numpy_covariance(kernel, x[::27], x, index, nu)
    np.testing.assert_allclose(dense(kernel, x)[::27], expected, rtol=1e-10)


def test_gradients_match_finite_differences(family, nu):
    module = Dense(shaken(family(INDEX, nu=nu)))

    def evaluate(x1, x2, *values):
        parts = module.at(values, x1), module.at(values, x1, x2)
        return *parts, module.at(values, x1[:2], x2, diag=True)

    leaves = curves(3).requires_grad_(), curves(2).requires_grad_(), *module.parameters()
    assert torch.autograd.gradcheck(evaluate, leaves, fast_mode=True)


def test_first_and_second_derivatives_are_right_with_duplicate_rows(nu):
    module = Dense(shaken(FoldedScaleKernel(ALFKernel(INDEX, nu=nu))))
    x = curves(3)[[0, 1, 1, 2, 0]]
    for check in (torch.autograd.gradcheck, torch.autograd.gradgradcheck):
        assert check(lambda *values: module.at(values, x), tuple(module.parameters()))


@DTYPES
def test_the_gradient_at_zero_distance_is_zero(nu, dtype):
    kernel = shaken(ALFKernel(INDEX, nu=nu)).to(dtype)
    others = curves(3).to(dtype)
    x = others.clone().requires_grad_()
    for values in (dense(kernel, x, others).diagonal(), kernel(x, others, diag=True)):
        assert_close(torch.autograd.grad(values.sum(), x)[0], torch.zeros_like(x))


def test_float32_is_accurate_on_inputs_far_from_zero(family, nu):
    kernel = shaken(family(INDEX, nu=nu))
    x = (1e4 + curves(8)).float()
    expected = numpy_covariance(kernel, x.double(), x.double(), INDEX, nu)
    found = dense(kernel.float(), x).detach()
    assert found.dtype == torch.float32
    # A linear term is of the order of 1e8 here, so only its relative error can be small.
    rtol = 1e-6 if isinstance(kernel, LinearTermKernel) else 1e-7
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=2e-5)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_the_units_of_the_curves_do_not_matter_in_float32(unit):
    kernel, x = ALFKernel(INDEX), curves(5).float()
    expected = dense(kernel, x)
    kernel.lengthscale = unit
    assert_close(dense(kernel, x * unit), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("dtype", "lengthscale"),
    [(torch.float32, 1e-5), (torch.float32, 1e-30), (torch.float64, 1e-9), (torch.float64, 1e-300)],
)
def test_a_tiny_lengthscale_gives_white_noise_and_never_overflows(nu, dtype, lengthscale):
    kernel = FoldedScaleKernel(ALFKernel(INDEX, nu=nu)).to(dtype)
    kernel.outputscale, kernel.base_kernel.lengthscale = 2.0, lengthscale
    x = (100 * curves(20)).to(dtype)
    x[:, 0] = 0
    matrix = dense(kernel, x)
    assert_close(matrix, 2 * torch.eye(20, dtype=dtype))
    assert gradients_are_finite(matrix, *kernel.parameters())
    cross = dense(kernel, x, x.clone())
    assert 0 <= cross.min() <= cross.max() <= 2.00001


@DTYPES
@pytest.mark.parametrize("rate", [1e4, 1e12])
@pytest.mark.parametrize("location", [0.0, 0.25, 0.3, 1.0])
def test_underflow_and_a_peak_on_a_grid_point_stay_finite(nu, dtype, rate, location):
    kernel = ALFKernel(range(5), nu=nu).to(dtype).initialize(rate=rate, location=location)
    x = curves(4, width=5).to(dtype).requires_grad_()
    matrix = dense(kernel, x)
    assert (kernel.weight() == 0).sum() >= 3
    assert matrix.isfinite().all()
    assert gradients_are_finite(matrix, x, *kernel.parameters())


@pytest.mark.filterwarnings("error")  # vmap warns when it falls back to a loop.
def test_vmap_over_parameters_equals_a_loop(family, nu):
    module, x = Dense(shaken(family(INDEX, nu=nu))), curves(4)
    stacks = [torch.randn(3, *p.shape, dtype=p.dtype) for p in module.parameters()]
    expected = [module.at(values, x) for values in zip(*stacks, strict=True)]
    assert_close(
        torch.func.vmap(lambda *values: module.at(values, x))(*stacks), torch.stack(expected)
    )


def test_no_rows_give_an_empty_matrix(nu):
    kernel = ALFKernel(INDEX, nu=nu).double()
    assert dense(kernel, curves(0), curves(3)).shape == (0, 3)
    assert dense(kernel, curves(3), curves(0)).shape == (3, 0)


def test_backward_keeps_one_square_matrix_and_nothing_larger():
    kernel, x = FoldedScaleKernel(ALFKernel(INDEX)).double(), curves(50)
    sizes = []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: sizes.append(t.numel()), lambda _: _):
        dense(kernel, x)
    assert [size for size in sizes if size > 50 * (len(INDEX) + 2)] == [50 * 50]
