"""Exact inference, by a Cholesky factor of all training rows."""

import torch
from linear_operator.utils.errors import NotPSDError
from torch import Tensor

from gpytorch_alf.linalg import factorize, invert_lower, solve_lower, solve_vectors
from gpytorch_alf.memory import check_memory
from gpytorch_alf.solvers.base import (
    GP,
    NOT_POSITIVE,
    Conditioned,
    Solver,
    Targets,
    Update,
    group_blocks,
    in_row_order,
    same_group,
)
from gpytorch_alf.solvers.density import gaussian_log_density


class Exact(Solver):
    """O(N³) time and O(N²) memory."""

    is_batched = True

    def likelihood_terms(self, gp: GP, rows: Tensor | None = None) -> tuple[Tensor, ...]:
        (mean, covariance), targets = (
            gp.joint(gp.x if rows is None else gp.x[rows]),
            gp.targets(rows),
        )
        y = targets.y if targets.y.ndim == 1 else targets.y[: targets.fitted]
        count, offset = (
            torch.as_tensor(number, dtype=y.dtype, device=y.device)
            for number in (targets.n_observed, targets.fitted * targets.offset)
        )
        return _with_effects(covariance, targets), targets.noise, y - mean, count, offset

    def log_likelihood(self, *terms: Tensor) -> Tensor:
        return gaussian_log_density(*terms[:4]) + terms[4]

    def condition(self, gp: GP) -> Conditioned:
        return _Conditioned(gp)

    def basis(self, x: Tensor) -> Tensor:
        return x

    def check_memory(self, x: Tensor, matrices: int) -> None:
        remedy = "Approximate it with inducing curves, as by inducing=300."
        check_memory(len(x), matrices, x.device, "An exact fit", remedy)


def _with_effects(covariance: Tensor, targets: Targets) -> Tensor:
    if targets.groups is None or targets.effect is None:
        return covariance
    return covariance + targets.effect * same_group(targets.groups, targets.groups)


class _Conditioned(Conditioned):
    def __init__(self, gp: GP) -> None:
        super().__init__(gp, gp.x)
        mean, covariance = gp.joint(gp.x)
        self._factor, failed = factorize(
            _with_effects(covariance, self.targets), self.targets.noise
        )
        if failed:
            raise NotPSDError(NOT_POSITIVE)
        self._white = solve_vectors(self._factor, self.targets.y - mean)

    def update(self, cross: Tensor, groups: Tensor | None = None) -> Update:
        known, effect = self.targets.groups, self.targets.effect
        if groups is None or known is None or effect is None:
            lost = solve_lower(self._factor, cross)
            return Update(self._white @ lost, lost, lost[:0])
        return Update(*self.update(cross + effect * same_group(known, groups))[:3], effect)

    def weights(self) -> Tensor:
        return solve_vectors(self._factor, self._white, transposed=True)

    def root(self) -> Tensor:
        return invert_lower(self._factor)

    def leave_out(self) -> tuple[Tensor, Tensor]:
        precision, weights = torch.cholesky_inverse(self._factor), self.weights()
        if self.targets.groups is None:
            variance = 1 / precision.diagonal()
            return self.targets.y - weights * variance, variance - self.targets.noise
        mean, covariance = self.gp.joint(self.basis)
        covariance = _with_effects(covariance, self.targets)
        fitted, blocks = mean + weights @ covariance, []
        for rows in group_blocks(self.targets.groups):
            # This is P⁻¹ less the noise, in a form that does not cancel if the noise is vast.
            factor = torch.linalg.cholesky(precision[rows[..., None], rows[:, None]])
            left = torch.cholesky_solve(precision[rows] @ covariance[rows].mT, factor)
            shift = (left @ weights[..., rows, None])[..., 0]
            blocks.append((rows, fitted[..., rows] - shift, left.diagonal(dim1=-2, dim2=-1)))
        return in_row_order(blocks)
