"""Cholesky factors and triangular solves."""

import math

import torch
from torch import Tensor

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


def square_root(covariance: Tensor) -> Tensor:
    """Return a square root of a covariance, which without noise may be singular."""
    factor, failed = torch.linalg.cholesky_ex(covariance)
    if not failed:
        return factor
    sizes, axes = torch.linalg.eigh(covariance)
    return axes * sizes.clamp_min(0).sqrt()


def chunks(rows: Tensor, size: int) -> list[Tensor]:
    """Cut rows into slices. `split` and iteration give broken tensors on torch's lazy devices."""
    return [rows[first : first + size] for first in range(0, len(rows), size)]
