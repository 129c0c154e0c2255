"""What a solver is given, and what it must provide."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import torch
from torch import Tensor, nn

_CHUNK_ROWS = 1500
NOT_POSITIVE = (
    "The covariance of the training rows is not positive definite at one of the draws. "
    "Raise the lower bound on the noise and fit again."
)


class Targets(NamedTuple):
    """Gaussian observations of the process: y = f + a group's effect + noise.

    Attributes:
        y: A value for each row, or `components x rows`.
        noise: Each row's variance.
        offset: What to add to the Gaussian log density of one component, for the log likelihood.
        groups: Each row's group, as a code from 0; None if the rows are independent and alike.
        effect: The variance of the groups' effects; None if there are none.
        fitted: How many components, from the first, are in the likelihood.
        n_observed: For components, the number of observations: see `component_misfit`.
    """

    y: Tensor
    noise: Tensor
    offset: Tensor | float = 0.0
    groups: Tensor | None = None
    effect: Tensor | None = None
    fitted: int = 1
    n_observed: Tensor | float = 0.0


class GP(Protocol):
    """A prior and its training rows, at one set of hyperparameter values."""

    x: Tensor

    def joint(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the prior mean and covariance at `x`."""

    def marginal(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the prior mean and variance at `x`."""

    def cross(self, left: Tensor, right: Tensor) -> Tensor:
        """Return the prior covariance between two sets of rows."""

    def targets(self, rows: Tensor | None = None) -> Targets:
        """Return the observations of those training rows, or of all."""


class Solver(ABC):
    """Computes the log marginal likelihood, and conditions a `GP` on its training rows.

    Attributes:
        note: What a fit should say of the approximation; empty if there is none.
        is_batched: Whether to evaluate many sets of hyperparameters at once, under `vmap`.
    """

    note = ""
    is_batched = False

    @abstractmethod
    def likelihood_terms(self, gp: GP, rows: Tensor | None = None) -> tuple[Tensor, ...]:
        """Return the arguments of `log_likelihood`, for those training rows or for all."""

    @abstractmethod
    def log_likelihood(self, *terms: Tensor) -> Tensor:
        """Return it from the terms, which may have a batch axis. NaN if a factorisation fails."""

    @abstractmethod
    def condition(self, gp: GP) -> "Conditioned":
        """Return the posterior given all training rows, or raise `NotPSDError`."""

    @abstractmethod
    def basis(self, x: Tensor) -> Tensor:
        """Return the training inputs whose covariances with a new row give its prediction."""

    @abstractmethod
    def check_memory(self, x: Tensor, matrices: int) -> None:
        """Raise `DataError` unless that many of its kernel matrices fit in memory."""

    def for_subset(self, rows: int, total: int) -> "Solver":
        """Return the solver for a search on that many of the training rows."""
        return self

    def tuned(self, gp: GP, rng: np.random.Generator) -> Self:
        """Return the solver with its approximation adapted to the kernel."""
        return self

    def extended(self, gp: GP, first_new: int) -> tuple[Self, str]:
        """Return the solver for a `gp` that has gained rows, and a sentence on what changed."""
        return self, ""

    def state(self) -> Any:
        """Return what `tuned` chose, as JSON values."""
        return None

    def restored(self, state: Any) -> Self:
        """Return the solver with what `state` returned."""
        return self

    def buffers(self) -> dict[str, Tensor]:
        """Return the state as buffers of the model, which are moved and saved with it."""
        return {}

    def read_from(self, model: nn.Module) -> Self:
        """Return the solver with the state in the model's buffers."""
        return self


class Update(NamedTuple):
    """The mean gains `shift`. The covariance gains VᵀV − UᵀU, and `shared` within each group."""

    shift: Tensor
    lost: Tensor
    regained: Tensor
    shared: Tensor | float = 0.0


class Conditioned(ABC):
    """The posterior of the noise-free function. With components, variances are the first's."""

    def __init__(self, gp: GP, basis: Tensor) -> None:
        self.gp, self.basis, self.targets = gp, basis, gp.targets()

    @abstractmethod
    def update(self, cross: Tensor, groups: Tensor | None = None) -> Update:
        """Return the change from prior to posterior, given `basis x rows` covariances."""

    @abstractmethod
    def weights(self) -> Tensor:
        """Return w: covariances k with the basis shift the mean by kᵀw."""

    @abstractmethod
    def root(self) -> Tensor:
        """Return the lower triangular R: those covariances lower the variance by ‖R k‖²."""

    @abstractmethod
    def leave_out(self) -> tuple[Tensor, Tensor]:
        """Return each training row's mean and variance, with its effect, given the other groups."""

    def predict(
        self, x: Tensor, groups: Tensor | None = None, jointly: bool = False
    ) -> tuple[Tensor, Tensor]:
        """Return the mean, and the variance or the covariance. With `groups`, add their effects."""
        groups = None if self.targets.effect is None else groups
        if not jointly and len(x) > _CHUNK_ROWS:
            spans = (slice(at, at + _CHUNK_ROWS) for at in range(0, len(x), _CHUNK_ROWS))
            parts = [self.predict(x[s], None if groups is None else groups[s]) for s in spans]
            means, variances = zip(*parts, strict=True)
            return torch.cat(means, dim=-1), torch.cat(variances)
        mean, spread = self.gp.joint(x) if jointly else self.gp.marginal(x)
        shift, lost, regained, shared = self.update(self.gp.cross(self.basis, x), groups)
        if not jointly:
            variance = spread + shared - lost.square().sum(0) + regained.square().sum(0)
            return mean + shift, variance.clamp_min(0)  # Rounding can take it below zero.
        covariance = torch.addmm(spread, lost.T, lost, alpha=-1)
        if groups is not None:
            covariance += shared * same_group(groups, groups)
        return mean + shift, covariance + regained.T @ regained if len(regained) else covariance


def same_group(left: Tensor, right: Tensor) -> Tensor:
    """Return the matrix of ones where two rows share a group, and zeros elsewhere."""
    return (left[:, None] == right).to(torch.float64)


def group_blocks(groups: Tensor) -> Iterator[Tensor]:
    """Yield the groups' rows as `groups x size` tables, a few groups of one size at a time."""
    codes = groups.cpu().numpy()
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    for size in np.unique(sizes[sizes > 0]).tolist():
        table = order[sizes[codes[order]] == size].reshape(-1, size)
        for first in range(0, len(table), step := max(_CHUNK_ROWS // size, 1)):
            yield torch.as_tensor(table[first : first + step], device=groups.device)


def in_row_order(blocks: list[tuple[Tensor, Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """Join the rows, means and variances of such blocks."""
    rows, means, variances = (
        torch.cat([block.flatten(-2) for block in column], dim=-1)
        for column in zip(*blocks, strict=True)
    )
    order = rows.argsort()
    return means[..., order], variances[order].clamp_min(0)
