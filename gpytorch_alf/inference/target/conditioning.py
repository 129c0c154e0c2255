"""The process conditioned on its training rows, at one set of parameter values."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import torch
from linear_operator.utils.errors import NotPSDError
from torch import Tensor

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.inducing import collapse
from gpytorch_alf.inference.target.likelihood import (
    factorize,
    invert_lower,
    solve_lower,
    solve_vectors,
)
from gpytorch_alf.inference.target.noise import RowNoise, same_group
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.observations import Observations

_CHUNK_ROWS = 1500
_NOT_POSITIVE = (
    "The covariance of the training rows is not positive definite at one of the draws. "
    "Raise the lower bound on the noise and fit again."
)


class _Explained(NamedTuple):
    """The mean gains `shift`. The covariance gains VᵀV − UᵀU, and `shared` within each group."""

    shift: Tensor
    lost: Tensor
    regained: Tensor
    shared: Tensor | float


class Conditioned(ABC):
    """Predictions of the noise-free function, from one factorisation.

    Given the `groups` of new rows, as the training rows' codes, they include any group effect. If
    the output is a curve, means and weights are `components x rows`, and variances are the first's.

    Attributes:
        noise: The variance that a new row adds, if nothing is known of it: a new group's effect,
            and the training rows' mean noise.
    """

    def __init__(self, process: Process, raws: list[Tensor]) -> None:
        self._process, self._raws, self._basis = process, raws, process.basis
        with process.at(raws):
            self._observed, self._effect = process.outputs(), process.group_variance()
            self.noise = process.new_noise(process.y[0])
        self.noise = self.noise if self._effect is None else self.noise + self._effect

    @cached_property
    def _rows(self) -> RowNoise:
        return self._process.row_noise or RowNoise(self._process.observations, self._process.y)

    @abstractmethod
    def _explain(self, cross: Tensor, groups: Tensor | None = None) -> _Explained:
        """Say what the training rows tell of new ones, from their covariances with the basis."""

    @abstractmethod
    def weights(self) -> Tensor:
        """Return w: covariances k with the basis shift the mean by kᵀw."""

    @abstractmethod
    def root(self) -> Tensor:
        """Return the lower triangular R: those covariances lower the variance by ‖R k‖²."""

    @abstractmethod
    def leave_out(self) -> tuple[Tensor, Tensor]:
        """Return each training output's mean and variance, noise included, given other groups."""

    def marginal(self, x: Tensor, groups: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the mean and variance at each row, in chunks of bounded size."""
        means, variances = [], []
        for first in range(0, len(x), _CHUNK_ROWS):
            rows = slice(first, first + _CHUNK_ROWS)
            with self._process.at(self._raws):
                mean, variance = self._process.marginal(x[rows])
                cross = self._process.cross(self._basis, x[rows])
            shift, lost, regained, shared = self._explain(cross, self._if_shared(groups, rows))
            means.append(mean + shift)
            variances.append(variance + shared - lost.square().sum(0) + regained.square().sum(0))
        # Rounding can take a variance that is all but zero below it.
        return torch.cat(means, dim=-1), torch.cat(variances).clamp_min(0)

    def joint(self, x: Tensor, groups: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the mean and covariance at the rows."""
        with self._process.at(self._raws):
            (mean, covariance), cross = self._process.joint(x), self._process.cross(self._basis, x)
        shift, lost, regained, shared = self._explain(cross, groups := self._if_shared(groups))
        covariance = torch.addmm(covariance, lost.T, lost, alpha=-1)
        if groups is not None:
            covariance += shared * same_group(groups, groups)
        return mean + shift, covariance + regained.T @ regained if len(regained) else covariance

    def observe(
        self, x: Tensor, observed: Observations | None, jointly: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return new observations' mean, their (co)variance without noise, and their noise."""
        groups = None if observed is None else torch.as_tensor(observed.groups, device=x.device)
        mean, spread = (self.joint if jointly else self.marginal)(x, groups)
        with self._process.at(self._raws):
            noise = self.noise if observed is None else self._process.new_noise(mean, observed)
        return mean, spread, noise

    def _if_shared(self, groups: Tensor | None, rows: slice = slice(None)) -> Tensor | None:
        return None if groups is None or self._effect is None else groups[rows]

    def _in_row_order(self, parts: list[tuple[Tensor, Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
        """Join blocks of rows with their means and variances, and add the noise."""
        rows, means, variances = (
            torch.cat([part.flatten(-2) for part in column], dim=-1)
            for column in zip(*parts, strict=True)
        )
        order = rows.argsort()
        return means[..., order], variances[order].clamp_min(0) + self._observed.noise


class _Exact(Conditioned):
    def __init__(self, process: Process, raws: list[Tensor]) -> None:
        super().__init__(process, raws)
        with process.at(raws):
            mean, covariance = process.training_prior()
        self._factor, failed = factorize(covariance, self._observed.weighted_noise)
        if failed:
            raise NotPSDError(_NOT_POSITIVE)
        self._white = solve_vectors(self._factor, self._observed.y - mean)

    def _explain(self, cross: Tensor, groups: Tensor | None = None) -> _Explained:
        shared: Any = 0.0 if groups is None else self._effect
        if groups is not None:
            cross = cross + shared * same_group(self._rows.groups, groups)
        lost = solve_lower(self._factor, cross)
        return _Explained(self._white @ lost, lost, lost[:0], shared)

    def weights(self) -> Tensor:
        return solve_vectors(self._factor, self._white, transposed=True)

    def root(self) -> Tensor:
        return invert_lower(self._factor)

    def leave_out(self) -> tuple[Tensor, Tensor]:
        precision, weights = torch.cholesky_inverse(self._factor), self.weights()
        if self._process.row_noise is None:
            variance = 1 / precision.diagonal()
            return self._observed.y - weights * variance, variance
        with self._process.at(self._raws):
            mean, covariance = self._process.training_prior()
        fitted, parts = mean + weights @ covariance, []
        for rows in self._rows.blocks():
            # This is P⁻¹ less the noise, in a form that does not cancel if the noise is vast.
            factor = torch.linalg.cholesky(precision[rows[..., None], rows[:, None]])
            left = torch.cholesky_solve(precision[rows] @ covariance[rows].mT, factor)
            shift = (left @ weights[..., rows, None])[..., 0]
            parts.append((rows, fitted[..., rows] - shift, left.diagonal(dim1=-2, dim2=-1)))
        return self._in_row_order(parts)


class _Inducing(Conditioned):
    def __init__(self, process: Process, raws: list[Tensor]) -> None:
        self._sums = collapse(process, raws, torch.arange(len(process.y), device=process.device))
        if self._sums.bound.isnan():
            raise NotPSDError(_NOT_POSITIVE)
        super().__init__(process, raws)

    def _explain(self, cross: Tensor, groups: Tensor | None = None) -> _Explained:
        sums, lost = self._sums, solve_lower(self._sums.prior_factor, cross)
        if groups is None or sums.effects is None or self._effect is None:
            regained = solve_lower(sums.factor, lost)
            return _Explained(sums.white @ regained, lost, regained, 0.0)
        is_known = groups < self._rows.n_groups
        level, slopes, variance = (part[..., groups * is_known] for part in sums.effects)
        regained = solve_lower(sums.factor, lost - is_known * slopes)
        shift = sums.white @ regained + is_known * level
        return _Explained(shift, lost, regained, variance.where(is_known, self._effect))

    def weights(self) -> Tensor:
        whitened = solve_vectors(self._sums.factor, self._sums.white, transposed=True)
        return solve_vectors(self._sums.prior_factor, whitened, transposed=True)

    def root(self) -> Tensor:
        sizes, axes = torch.linalg.eigh(torch.cholesky_inverse(self._sums.factor))
        full = (axes * (1 - sizes).clamp_min(0).sqrt()).T @ invert_lower(self._sums.prior_factor)
        # QR of the reversed columns gives a triangle with the same RᵀR, even if that is singular.
        return torch.linalg.qr(full.flip(1), mode="r").R.flip(0, 1)

    def leave_out(self) -> tuple[Tensor, Tensor]:
        """Leave each group out of the sums, with the inducing inputs kept as they are."""
        return self._in_row_order([self._without(rows) for rows in self._rows.blocks()])

    def _without(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        process, x = self._process, self._process.x[rows.reshape(-1)]
        with process.at(self._raws):
            mean, variance = process.marginal(x)
            shift, lost, regained, _ = self._explain(process.cross(self._basis, x))
        fitted = (mean + shift).reshape(*shift.shape[:-1], *rows.shape)
        unexplained = (variance - lost.square().sum(0)).clamp_min(0).reshape(rows.shape)
        # A root T of each group's fitted covariance, with no more rows than it needs.
        root = regained.T.reshape(*rows.shape, -1).mT
        is_single = rows.shape[1] == 1
        root = root.norm(dim=1, keepdim=True) if is_single else torch.linalg.qr(root, mode="r").R
        # T Σ⁻¹, for the covariance Σ of the group's noise and effect.
        precisions, effect = 1 / self._observed.weighted_noise[rows][:, None], self._effect
        pull = root * precisions
        if effect is not None:
            shrinkage = effect / (1 + effect * precisions.sum(-1, keepdim=True))
            pull = pull - shrinkage * pull.sum(-1, keepdim=True) * precisions
            unexplained = unexplained + effect
        kept = -pull @ root.mT
        kept.diagonal(dim1=-2, dim2=-1).add_(1 + 1e-12)
        widened = torch.linalg.solve(kept, root)
        own = pull @ (self._observed.y[..., rows] - fitted)[..., None]
        return rows, fitted - (widened * own).sum(-2), unexplained + (widened * root).sum(1)


def condition(process: Process, raw_draws: Array) -> Iterator[Conditioned]:
    """Yield the conditioned process at each row of `draws x dimension` raw values, one by one."""
    process = process.fork()  # So that several threads can predict from one fit.
    kind = _Exact if process.inducing_rows is None else _Inducing
    for flat in raw_draws:
        yield kind(process, process.split(flat))


def marginals(
    process: Process, raw_draws: Array, x: Tensor, observed: Observations | None = None
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the `draws x rows` means, variances and noise variances, as `observe` does."""
    found = [one.observe(x, observed, jointly=False) for one in condition(process, raw_draws)]
    means, variances, noise = map(torch.stack, zip(*found, strict=True))
    return means, variances, noise.reshape(len(means), -1)


def new_noises(process: Process, raw_draws: Array, means: Tensor, observed: Observations) -> Tensor:
    """Return the `draws x rows` variances that rows of new groups add, with no factorisation."""
    process, found = process.fork(), []
    for at, flat in enumerate(raw_draws):
        with process.at(process.split(flat)):
            noise, effect = process.new_noise(means[at], observed), process.group_variance()
        found.append(noise if effect is None else noise + effect)
    return torch.stack(found)
