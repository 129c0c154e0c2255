"""The exact Gaussian log likelihood, with its gradient written out."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

LOG_TWO_PI = math.log(2 * math.pi)


def factorize(covariance: Tensor, noise: Tensor | float) -> tuple[Tensor, Tensor]:
    """Return the lower Cholesky factor of S = covariance + diag(noise), and where it failed."""
    shifted = covariance.clone(memory_format=torch.contiguous_format)
    shifted.diagonal(dim1=-2, dim2=-1).add_(noise)
    if shifted.requires_grad or shifted.device.type != "cpu":
        factor, info = torch.linalg.cholesky_ex(shifted)
        return factor, info != 0
    # In place: with one more n x n matrix, the allocator gives its pages back to the system after
    # every call, and faulting them in again adds half to the time. S is symmetric, and its
    # transpose has LAPACK's layout.
    info = shifted.new_empty(shifted.shape[:-2], dtype=torch.int32)
    torch.linalg.cholesky_ex(shifted.mT, upper=True, out=(shifted.mT, info))
    return shifted, info != 0


def solve_lower(factor: Tensor, right: Tensor) -> Tensor:
    """Return L⁻¹ right."""
    return torch.linalg.solve_triangular(factor, right, upper=False)


def invert_lower(factor: Tensor) -> Tensor:
    """Return L⁻¹."""
    return solve_lower(factor, torch.eye(len(factor), dtype=factor.dtype, device=factor.device))


class _GaussianLogDensity(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, covariance: Tensor, noise: Tensor, residual: Tensor) -> Tensor:
        factor, failed = factorize(covariance, noise)
        diagonal = factor.diagonal(dim1=-2, dim2=-1)
        white = solve_lower(factor, residual.unsqueeze(-1))
        value = -0.5 * (white.square().sum((-2, -1)) + residual.shape[-1] * LOG_TWO_PI)
        value = value - diagonal.log().sum(-1)
        ctx.save_for_backward(covariance, noise, white)
        ctx.factorized = factor, failed
        return value.masked_fill(failed, math.nan)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        covariance, noise, white = ctx.saved_tensors
        # The inverse overwrites the factor, so a second backward pass has to make it again.
        factor, failed = ctx.factorized or factorize(covariance, noise)
        ctx.factorized = None
        # A zero left on the diagonal would make the inverse raise for the whole batch.
        factor.diagonal(dim1=-2, dim2=-1).masked_fill_(failed.unsqueeze(-1), 1.0)
        alpha = torch.linalg.solve_triangular(factor.mT, white, upper=True)
        half = 0.5 * upstream[..., None, None]
        into = factor.mT if factor.device.type == "cpu" else None
        gradient = torch.cholesky_inverse(factor.mT, upper=True, out=into).mT
        gradient.addcmul_(alpha, alpha.mT, value=-1).mul_(-half)
        return gradient, gradient.diagonal(dim1=-2, dim2=-1), (-2 * half * alpha).squeeze(-1)


def gaussian_log_density(covariance: Tensor, noise: Tensor, residual: Tensor) -> Tensor:
    """log N(residual | 0, S) for S = covariance + diag(noise); NaN where S has no Cholesky factor.

    The gradient with respect to S is ½(ααᵀ − S⁻¹), with α = S⁻¹ residual.

    Args:
        covariance: `batch x n x n`.
        noise: `batch x n` variances.
        residual: `batch x n`.
    """
    return _GaussianLogDensity.apply(covariance, noise, residual)
