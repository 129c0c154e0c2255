"""Covariances of a scaled Euclidean distance, by one matrix product."""

import math

import torch
from torch import Tensor


def covariance(
    x1: Tensor,
    x2: Tensor,
    log_scale: Tensor,
    *,
    nu: float | None,
    log_variance: Tensor | None = None,
    diag: bool = False,
) -> Tensor:
    """Return variance × g(d), where d is the squared distance between rows of x × scale.

    Args:
        x1: `batch x n x k`.
        x2: `batch x m x k`.
        log_scale: `batch x 1 x k`.
        nu: None for g = exp(−d/2), or the smoothness of a Matérn g in √d.
        log_variance: `batch x 1 x 1`; zero by default.
        diag: Pair row i with row i only.

    Returns:
        `batch x n x m`, or `batch x n` with `diag`.
    """
    same = x1 is x2
    z1, z2 = _centre_and_scale(x1, x2, log_scale)
    if log_variance is None:
        log_variance = z1.new_zeros(1, 1)
    log_variance = log_variance.to(z1.dtype)

    if diag:
        distance = (z1 - z2).square().sum(-1, keepdim=True)
        if nu is None:
            return torch.add(log_variance, distance, alpha=-0.5).exp().squeeze(-1)
        return matern(2 * nu * distance, nu, log_variance).squeeze(-1)

    if nu is not None:
        left, right = _factors(z1, z2, z1.new_zeros(1, 1))
        squared = (left * (-4 * nu)).mT @ right
        if same:
            squared.detach().diagonal(dim1=-2, dim2=-1).zero_()
        return matern(squared, nu, log_variance)

    left, right = _factors(z1, z2, log_variance)
    exponent = left.mT @ right
    # Rounding can make a distance negative, and at large scales overflow the exponential. The
    # clamp is hidden from autograd: it changes no derivative, and so the backward pass
    # needs no n x m mask.
    values, ceiling = exponent.detach(), log_variance.detach()
    values.clamp_max_(ceiling).clamp_min_(ceiling - deepest_decay(values.dtype))
    if same:
        values.diagonal(dim1=-2, dim2=-1).copy_(ceiling.squeeze(-1))
    return exponent.exp_()


def of_distance(distance: Tensor, nu: float | None, log_variance: Tensor) -> Tensor:
    """Return variance × g(d) from the squared distances."""
    if nu is not None:
        return matern(2 * nu * distance, nu, log_variance)
    exponent = distance / -2
    exponent.detach().clamp_max_(0).clamp_min_(-deepest_decay(distance.dtype))
    return (exponent + log_variance).exp_()


def deepest_decay(dtype: torch.dtype) -> float:
    """Return the largest r used in exp(−r), where that is 1e-129 in float64, 1e-16 in float32.

    That is zero in any sum with the variance. Smaller values underflow, here and in a Cholesky
    factor's products, and processors take several times as long over those.
    """
    return -0.42 * math.log(torch.finfo(dtype).tiny)


def _centre_and_scale(x1: Tensor, x2: Tensor, log_scale: Tensor) -> tuple[Tensor, Tensor]:
    """Return both inputs centred, against cancellation in the product, and scaled."""
    same = x1 is x2
    dtype = torch.promote_types(x1.dtype, log_scale.dtype)
    x1 = x1.to(dtype)
    centre = x1.detach().sum(-2, keepdim=True) / max(x1.shape[-2], 1)
    x1 = x1 - centre
    x2 = x1 if same else x2 - centre

    # Scaled columns stop growing at the fourth root of the largest float, so that squared norms
    # and their gradients stay finite. Rows that differ are uncorrelated long before that.
    limit = torch.finfo(dtype).max ** 0.25
    spread = x1.detach().abs().sum(-2, keepdim=True)
    if not same:
        spread = spread + x2.detach().abs().sum(-2, keepdim=True)
    ceiling = math.log(limit) - (spread + limit**-2).log()
    scale = log_scale.to(dtype).clamp_max(ceiling).exp()
    z1 = x1 * scale
    return z1, z1 if same else x2 * scale


def _factors(z1: Tensor, z2: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
    """Return two matrices whose columns have the inner products offset − ‖z1 − z2‖² / 2.

    A column for each point, rather than a row, makes BLAS faster at most widths.
    """

    def rows(z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        z = z.mT.contiguous()
        half = (offset - z.square().sum(-2, keepdim=True)) * 0.5
        if half.shape[:-2] != z.shape[:-2]:
            z = z.expand(*half.shape[:-2], -1, -1)
        return z, half, torch.ones_like(half)

    first = rows(z1)
    z, half, ones = first if z1 is z2 else rows(z2)
    return torch.cat(first, dim=-2), torch.cat([z, ones, half], dim=-2)


def matern(squared: Tensor, nu: float, log_variance: Tensor) -> Tensor:
    """Return the Matérn covariance at r² = 2νd, which is overwritten."""
    # The root has no derivative at zero. This floor moves the covariance by less than rounding.
    floor = torch.finfo(squared.dtype).eps / 4
    squared.detach().clamp_min_(floor).clamp_max_(deepest_decay(squared.dtype) ** 2)
    r = squared.sqrt()
    decay = (log_variance - r).exp_()
    return torch.addcmul(decay, decay, r if nu == 1.5 else torch.add(r, squared, alpha=1 / 3))
