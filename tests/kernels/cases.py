"""Kernels to test, and their formulas in plain NumPy."""

from functools import partial

import numpy as np
import torch
from scipy.integrate import trapezoid
from scipy.interpolate import splev

from gpytorch_alf.kernels import (
    ALFKernel,
    ASEKernel,
    CombinedKernel,
    FoldedScaleKernel,
    FourierKernel,
    LinearTermKernel,
    SplineKernel,
    VectorKernel,
)

INDEX = np.array([0.1, 0.4, 0.5, 1.3, 2.2, 2.3, 3.1])


def combined(index, *, nu=None, batch_shape=None, active_dims=None):
    parts = {
        "curve": ALFKernel(index[:-1], batch_shape=batch_shape),
        "scalar": VectorKernel(1),
    }
    return CombinedKernel(parts, nu, active_dims=active_dims)


FAMILIES = {
    "Edn": partial(ALFKernel, variant="Edn"),
    "SDE": partial(ALFKernel, variant="SDE"),
    "ADE": ALFKernel,
    "ASE": ASEKernel,
    "spline": SplineKernel,
    "fourier": FourierKernel,
    "SE": lambda index, **options: VectorKernel(len(index), **options),
    "ARD": lambda index, **options: VectorKernel(len(index), ard=True, **options),
    "combined": combined,
    "scaled": lambda index, **options: FoldedScaleKernel(ALFKernel(index, **options)),
    "linear": lambda index, **options: LinearTermKernel(ALFKernel(index, **options)),
}


def shaken(kernel):
    """Return the kernel in float64, with random parameters."""
    for parameter in kernel.double().parameters():
        parameter.data.normal_(0, 0.6)
    return kernel


def curves(*shape, width=None):
    return torch.randn(*shape, width or len(INDEX), dtype=torch.float64)


def dense(kernel, *inputs):
    return kernel(*inputs).to_dense()


def integral(values, t):
    return np.abs(trapezoid(values, t))


def numpy_weight(kernel, t):
    if isinstance(kernel, ALFKernel):
        peak, rate, skew = kernel.location.item(), kernel.rate.item(), kernel.asymmetry.item()
        decay = np.where(t <= peak, rate / skew, rate * skew) * np.abs(t - peak)
        return np.exp(-(decay**2 if isinstance(kernel, ASEKernel) else decay))
    coefficients = kernel.coefficients.detach().numpy().ravel()
    if isinstance(kernel, SplineKernel):
        knots = np.r_[0, 0, 0, np.linspace(0, 1, len(coefficients) - 2), 1, 1, 1]
        weight = np.exp(splev(t, (knots, coefficients, 3)))
    else:
        weight = np.exp(sum(c * np.cos(np.pi * g * t) for g, c in enumerate(coefficients, 1)))
    return weight / integral(weight, t)


def numpy_distance(kernel, squares, index):
    """Return d from the squared differences of the columns, which are on the last axis."""
    if isinstance(kernel, CombinedKernel):
        curve, scalar = kernel.parts
        first = numpy_distance(curve, squares[..., :-1], index[:-1])
        return first + numpy_distance(scalar, squares[..., -1:], None)
    squares = squares / kernel.lengthscale.detach().numpy().ravel() ** 2
    if isinstance(kernel, VectorKernel):
        return squares.sum(-1)
    t = (index - index.min()) / np.ptp(index)
    return integral(numpy_weight(kernel, t) * squares, t)


def numpy_covariance(kernel, x1, x2, index, nu=None):
    if isinstance(kernel, LinearTermKernel):
        base, products = kernel.base_kernel, x1.numpy()[:, None] * x2.numpy()
        t = (index - index.min()) / np.ptp(index)
        weight = numpy_weight(base, t)
        linear = (
            kernel.linear_sd.item() ** 2 * trapezoid(weight * products, t) / trapezoid(weight, t)
        )
        return kernel.outputscale.item() * numpy_covariance(base, x1, x2, index, nu) + linear + 1
    if isinstance(kernel, FoldedScaleKernel):
        return kernel.outputscale.item() * numpy_covariance(kernel.base_kernel, x1, x2, index, nu)
    d = numpy_distance(kernel, (x1.numpy()[:, None] - x2.numpy()) ** 2, index)
    if nu is None:
        return np.exp(-d / 2)
    if nu == 1.5:
        return (1 + np.sqrt(3 * d)) * np.exp(-np.sqrt(3 * d))
    return (1 + np.sqrt(5 * d) + 5 * d / 3) * np.exp(-np.sqrt(5 * d))


class Dense(torch.nn.Module):
    """A kernel as a function of its raw parameters."""

    def __init__(self, kernel):
        super().__init__()
        self.kernel = kernel

    def forward(self, *inputs, **options):
        return self.kernel(*inputs, **options).to_dense()

    def at(self, values, *inputs, **options):
        names = [name for name, _ in self.named_parameters()]
        state = dict(zip(names, values, strict=True))
        return torch.func.functional_call(self, state, inputs, options)
