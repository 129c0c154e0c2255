"""The exact Gaussian log likelihood, with its gradient written out."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from gpytorch_alf.linalg import LOG_TWO_PI, factorize, solve_lower


def component_misfit(squares: Tensor, count: Tensor | float) -> Tensor:
    """Return the quadratic term of the log likelihood, given each component's qⱼ = rⱼᵀS⁻¹rⱼ.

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
            slopes = (torch.as_tensor(ctx.count)[..., None, None] + 2) / (
                white.square().sum(-2, keepdim=True) + 2
            )
            pull = torch.cat([alpha[..., :1], (alpha * slopes)[..., 1:]], dim=-1)
            gradient.sub_(pull @ alpha.mT, alpha=1 / width).mul_(-width * half)
        return gradient, gradient.diagonal(dim1=-2, dim2=-1), -2 * half * pull, None


def gaussian_log_density(
    covariance: Tensor, noise: Tensor, residual: Tensor, count: Tensor | float = 0.0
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
