"""A Gaussian process regression of the log likelihood on the hyperparameters.

Its inputs are the principal components of the kernels' column scales, in which the likelihood is
smooth, and the remaining parameters.
"""

import numpy as np
import torch
from torch import Tensor, nn

from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.search.lbfgs import Ascent
from gpytorch_alf.inference.target.parameters import Parameter
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.kernels import ScaledDistanceKernel
from gpytorch_alf.kernels.wrapper import WrappingKernel
from gpytorch_alf.linalg import factorize
from gpytorch_alf.solvers.density import gaussian_log_density

_TUNING_POINTS = 320
_TUNING_STEPS = 25


def regression_inputs(target: Target, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the log prior and the regression's inputs at each point, without using the rows.

    Returns:
        The log prior; the logs of the column scales of the kernels that have them; and a number
        for each other coordinate. The likelihood depends on the last two alone.
    """
    kernels = _scaled_kernels(target.process.model)
    inside = {module for kernel in kernels for module in kernel.modules()}
    others = [p for p in target.parameters if p.module not in inside]

    def inputs_at(z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        with target.process.at(target.process.raws_at(z)):
            scales = [kernel.log_column_scale().reshape(-1) for kernel in kernels]
        rest = [_feature(parameter, z) for parameter in others]
        return target.log_prior(z), torch.cat([z[:0], *scales]), torch.cat([z[:0], *rest])

    prior, scales, rest = target.map(inputs_at, target.complete(points))
    return prior.cpu(), scales.cpu(), rest.cpu()


def _feature(parameter: Parameter, z: Tensor) -> Tensor:
    """Return the coordinate, or for a noise variance its fourth root, which has no long tail."""
    if parameter.role == "noise":
        return parameter.value_at(parameter.take(z)).reshape(-1) ** 0.25
    return z[parameter.span]


def _scaled_kernels(module: nn.Module) -> list[ScaledDistanceKernel]:
    """Find the kernels whose parameters act through their scales alone, unlike a filter's."""
    wraps = any(isinstance(inner, WrappingKernel) for inner in module.modules())
    if isinstance(module, ScaledDistanceKernel) and not wraps:
        return [module]
    return [kernel for child in module.children() for kernel in _scaled_kernels(child)]


class _Features:
    """Standardised principal components of the root column scales, and the other coordinates.

    The likelihood has a kink as a function of τ, but is smooth in the column scales.
    """

    def __init__(self, scales: Tensor, rest: Tensor, components: int) -> None:
        self._axes = None
        if scales.shape[1]:
            shape = self._size_and_shape(scales)[1]
            _, sizes, axes = torch.linalg.svd(shape - shape.mean(0), full_matrices=False)
            varying = sizes[:components] > max(1e-4 * float(sizes[0]), 1e-9)
            self._axes = axes[:components][varying].T
        features = self._unscaled(scales, rest)
        self._mean, self._sd = features.mean(0), features.std(0).clamp_min(1e-9)

    @staticmethod
    def _size_and_shape(scales: Tensor) -> tuple[Tensor, Tensor]:
        size = (2 * scales).logsumexp(-1, keepdim=True) / 2
        return size, ((scales - size) / 2).exp()

    def _unscaled(self, scales: Tensor, rest: Tensor) -> Tensor:
        if self._axes is None:
            return rest
        size, shape = self._size_and_shape(scales)
        return torch.cat([rest, size, shape @ self._axes], dim=-1)

    def __call__(self, scales: Tensor, rest: Tensor) -> Tensor:
        return (self._unscaled(scales, rest) - self._mean) / self._sd


class LikelihoodRegression:
    """A Gaussian process with a quadratic and an RBF kernel, tuned by its marginal likelihood.

    Args:
        scales: The log column scales at each design point, as `regression_inputs` gives them.
        rest: The other coordinates.
        values: The exact log likelihoods, all finite.
        depths: How far the log posterior at each lies below the highest.
        dimension: That of the posterior.
    """

    def __init__(
        self, scales: Tensor, rest: Tensor, values: Tensor, depths: Tensor, dimension: int
    ) -> None:
        typical = depths <= max(3.0 * dimension, float(depths.median()))
        in_scales = max(dimension - rest.shape[1], 1)
        components = in_scales + min(in_scales, 8)
        self._features = _Features(scales[typical], rest[typical], components)
        x = self._features(scales, rest)
        self._level, self._ceiling = values[typical].mean(), values.max() + 3
        y = values - self._level
        # Points far below the highest get more noise: their exact values matter little.
        noise_factors = (1 + (depths / (dimension + 6)) ** 4).square()
        some = slice(None, None, -(-len(y) // _TUNING_POINTS))
        self._tuning = as_tensor(_tune(x[some], y[some], noise_factors[some]))
        covariance, log_rbf = _kernel(x, x, self._tuning)
        noise = _noise(self._tuning, noise_factors) + 1e-11 * covariance.diagonal()
        factor, failed = factorize(covariance, noise)
        # A flat surrogate fails its test against exact values, so another sampler runs.
        self._coefficients = 0 * y if failed else torch.cholesky_solve(y[:, None], factor)[:, 0]
        self._centres = x
        gaps = -log_rbf.fill_diagonal_(-np.inf).amax(1)
        self._usual_gap = gaps[typical].quantile(0.95).clamp_min(1e-9)

    def __call__(self, scales: Tensor, rest: Tensor) -> Tensor:
        covariance, log_rbf = _kernel(self._features(scales, rest), self._centres, self._tuning)
        value = self._level + covariance @ self._coefficients
        # Away from the design a quadratic may rise without limit: cap it, and make it fall.
        remoteness = (-log_rbf.amax(1) / self._usual_gap - 2).relu()
        return value.clamp_max(self._ceiling) - remoteness


def _kernel(left: Tensor, right: Tensor, tuning: Tensor) -> tuple[Tensor, Tensor]:
    """Return the covariances, and minus half the squared distances."""
    stretch = tuning[3:].exp() / (2 * left.shape[1]) ** 0.5
    left, right = left * stretch, right * stretch
    shifted = torch.addmm(left.new_ones(()), left, right.T)
    log_rbf = shifted - (left.square().sum(1, keepdim=True) / 2 + 1)
    log_rbf = log_rbf.sub_(right.square().sum(1) / 2)
    # The clamp avoids subnormal numbers, which are slow.
    bumps = (log_rbf.clamp_min(-100) + 2 * tuning[1]).exp_()
    return torch.addcmul(bumps, shifted, shifted * (2 * tuning[0]).exp()), log_rbf


def _noise(tuning: Tensor, noise_factors: Tensor) -> Tensor:
    return ((2 * tuning[2]).exp() + 1e-4) * noise_factors


def _tune(x: Tensor, y: Tensor, noise_factors: Tensor) -> Array:
    """Return the log sds of both kernels and the noise, and the log inverse length-scales."""
    start = np.concatenate([[3.0, 2.5, -2.0], np.zeros(x.shape[1])])
    ascent = Ascent(start, tolerance=2.0, max_iterations=_TUNING_STEPS)
    while ascent.trial is not None:
        with torch.enable_grad():
            tuning = as_tensor(ascent.trial).requires_grad_()
            value = gaussian_log_density(_kernel(x, x, tuning)[0], _noise(tuning, noise_factors), y)
            value = value - (tuning - as_tensor(start)).square().sum() / 8
            gradient = torch.autograd.grad(value, tuning)[0]
        usable = bool(value.isfinite() & gradient.isfinite().all())
        ascent.tell(value.item() if usable else -np.inf, gradient.numpy())
    return ascent.point
