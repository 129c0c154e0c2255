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


def solve_vectors(factor: Tensor, vectors: Tensor, transposed: bool = False) -> Tensor:
    """Return L⁻¹ v, or L⁻ᵀ v, for one vector or for each row of a matrix."""
    columns = vectors.reshape(-1, vectors.shape[-1]).T
    triangle = factor.mT if transposed else factor
    return torch.linalg.solve_triangular(triangle, columns, upper=transposed).T.reshape(
        vectors.shape
    )


def invert_lower(factor: Tensor) -> Tensor:
    """Return L⁻¹."""
    return solve_lower(factor, torch.eye(len(factor), dtype=factor.dtype, device=factor.device))


def component_misfit(squares: Tensor, count: Tensor | float) -> Tensor:
    """Return what stands for Σ qⱼ in the log likelihood, given each component's qⱼ = rⱼᵀS⁻¹rⱼ.

    The first has the covariance S, and each other cⱼS. Integrating over cⱼ ~ InverseGamma(1, 1)
    gives a Student-t density in `count` observations.
    """
    count = torch.as_tensor(count, dtype=squares.dtype, device=squares.device)[..., None]
    others = (count + 2) * (squares[..., 1:] / 2).log1p() - 2 * (count / 2 + 1).lgamma()
    return squares[..., 0] + others.sum(-1)


class _GaussianLogDensity(torch.autograd.Function):
    """The residuals are `batch x n x components`."""

    @staticmethod
    def forward(
        ctx: Any, covariance: Tensor, noise: Tensor, residuals: Tensor, count: Any
    ) -> Tensor:
        factor, failed = factorize(covariance, noise)
        white, (rows, width) = solve_lower(factor, residuals), residuals.shape[-2:]
        squares = white.square().sum(-2)
        misfit = squares[..., 0] if width == 1 else component_misfit(squares, count)
        value = -0.5 * (misfit + width * rows * LOG_TWO_PI)
        value = value.sub(factor.diagonal(dim1=-2, dim2=-1).log().sum(-1), alpha=width)
        ctx.save_for_backward(covariance, noise, white)
        ctx.factorized, ctx.count = (factor, failed), count
        return value.masked_fill(failed, math.nan)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        covariance, noise, white = ctx.saved_tensors
        # The inverse overwrites the factor, so a second backward pass has to make it again.
        factor, failed = ctx.factorized or factorize(covariance, noise)
        ctx.factorized = None
        # A zero left on the diagonal would make the inverse raise for the whole batch.
        factor.diagonal(dim1=-2, dim2=-1).masked_fill_(failed.unsqueeze(-1), 1.0)
        alpha = pull = torch.linalg.solve_triangular(factor.mT, white, upper=True)
        half, width = 0.5 * upstream[..., None, None], white.shape[-1]
        into = factor.mT if factor.device.type == "cpu" else None
        gradient = torch.cholesky_inverse(factor.mT, upper=True, out=into).mT
        if width == 1:
            gradient.addcmul_(alpha, alpha.mT, value=-1).mul_(-half)
        else:
            slopes = (ctx.count + 2) / (white.square().sum(-2, keepdim=True) + 2)
            pull = torch.cat([alpha[..., :1], (alpha * slopes)[..., 1:]], dim=-1)
            gradient.sub_(pull @ alpha.mT, alpha=1 / width).mul_(-width * half)
        return gradient, gradient.diagonal(dim1=-2, dim2=-1), -2 * half * pull, None


def gaussian_log_density(
    covariance: Tensor, noise: Tensor, residual: Tensor, count: float = 0.0
) -> Tensor:
    """log N(residual | 0, S) for S = covariance + diag(noise); NaN where S has no Cholesky factor.

    The gradient with respect to S is ½(ααᵀ − S⁻¹), with α = S⁻¹ residual.

    Args:
        covariance: `batch x n x n`.
        noise: `batch x n` variances.
        residual: `batch x n`; or `batch x components x n`, which share the factor.
        count: For components, the number of observations: see `component_misfit`.
    """
    columns = residual.mT if residual.ndim == covariance.ndim else residual.unsqueeze(-1)
    return _GaussianLogDensity.apply(covariance, noise, columns, count)


def square_root(covariance: Tensor) -> Tensor:
    """Return a square root of a covariance, which without noise may be singular."""
    factor, failed = torch.linalg.cholesky_ex(covariance)
    if not failed:
        return factor
    sizes, axes = torch.linalg.eigh(covariance)
    return axes * sizes.clamp_min(0).sqrt()
