"""The collapsed variational bound of Titsias (2009), with training rows as inducing points."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from linear_operator.utils.errors import NotPSDError
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from gpytorch_alf.linalg import LOG_TWO_PI, factorize, invert_lower, solve_lower, solve_vectors
from gpytorch_alf.memory import batch_elements, check_memory
from gpytorch_alf.solvers.base import (
    GP,
    NOT_POSITIVE,
    Conditioned,
    Solver,
    Update,
    group_blocks,
    in_row_order,
)
from gpytorch_alf.solvers.density import component_misfit
from gpytorch_alf.solvers.exact import Exact

# Relative to the kernel's variance. It makes the inducing values slightly noisy, which keeps the
# bound a bound, and lets inducing rows repeat.
_JITTER = 1e-10
_CHUNK_ELEMENTS = 1_200_000
_POOL_ROWS, _LEAST_SUBSET = 20_000, 600
# An update adds inducing rows until this share of the noise variance is left, or this many.
_NEGLIGIBLE, _MOST_ADDED = 0.1, 500


class Inducing(Solver):
    """O(NM²) time for M inducing `rows`, and memory that does not grow with N."""

    def __init__(self, rows: Tensor) -> None:
        self.rows = rows
        self.note = (
            f"Approximate: the likelihood is the variational bound with {len(rows)} inducing "
            "curves. Raise inducing= to check it."
        )

    def likelihood_terms(self, gp: GP, rows: Tensor | None = None) -> tuple[Tensor, ...]:
        return (_collapse(gp, self.basis(gp.x), rows).bound,)

    def log_likelihood(self, *terms: Tensor) -> Tensor:
        return terms[0]

    def condition(self, gp: GP) -> Conditioned:
        return _Conditioned(gp, self.basis(gp.x))

    def basis(self, x: Tensor) -> Tensor:
        return x[self.rows]

    def check_memory(self, x: Tensor, matrices: int) -> None:
        check_memory(len(self.rows), matrices, x.device, "An inducing set", "Lower inducing=.")

    def for_subset(self, rows: int, total: int) -> Solver:
        return self if rows >= min(total, _LEAST_SUBSET) else Exact()

    def tuned(self, gp: GP, rng: np.random.Generator) -> Self:
        """Pick the rows by a randomly pivoted Cholesky factor.

        Each is drawn in proportion to the variance that the earlier ones leave unexplained, which
        is what the bound's trace term charges for. Taking the largest would spend them on outliers.
        """
        pool = rng.permutation(len(gp.x))[: max(_POOL_ROWS, len(self.rows))]

        def pick(_: int, odds: NDArray[np.float64]) -> int:
            return int(rng.choice(len(pool), p=odds / odds.sum()))

        return self.restored(_pivots(gp, pool, len(self.rows), pick))

    def extended(self, gp: GP, first_new: int) -> tuple[Self, str]:
        """Add the new rows that are explained worst, which could not be learnt from otherwise."""
        old, enough = len(self.rows), _NEGLIGIBLE * float(gp.targets().noise.median())
        pool = np.append(self.state(), np.arange(first_new, len(gp.x)))

        def pick(step: int, odds: NDArray[np.float64]) -> int | None:
            return step if step < old else int(odds.argmax()) if odds.max() > enough else None

        rows = _pivots(gp, pool, min(old + _MOST_ADDED, len(pool)), pick)
        return self.restored(rows), f" {len(rows) - old:,} of them joined the inducing curves."

    def state(self) -> list[int]:
        return self.rows.cpu().tolist()

    def restored(self, state: list[int] | None) -> Self:
        return type(self)(torch.tensor(state, device=self.rows.device)) if state else self

    def buffers(self) -> dict[str, Tensor]:
        return {"inducing_rows": self.rows}

    def read_from(self, model: nn.Module) -> Self:
        return type(self)(model.get_buffer("inducing_rows"))


class _Effects(NamedTuple):
    """Given whitened inducing values u, a group's effect is N(`level` − `slopes`ᵀu, `variance`)."""

    level: Tensor
    slopes: Tensor
    variance: Tensor


class _Collapsed(NamedTuple):
    """The posterior of the inducing values, with A = L⁻¹ K_uf / σ.

    Attributes:
        prior_factor: L, the Cholesky factor of the inducing values' covariance.
        factor: The Cholesky factor of I + AAᵀ.
        white: factor⁻¹ A r / σ, for the residuals r.
        bound: The lower bound on the log likelihood; NaN if a factor failed.
        effects: The posterior of the groups' effects, if the model has those.
    """

    prior_factor: Tensor
    factor: Tensor
    white: Tensor
    bound: Tensor
    effects: _Effects | None


def row_chunks(rows: Tensor, width: int) -> Sequence[Tensor]:
    """Split rows so that a `width x rows` matrix stays small."""
    return rows.split(max(batch_elements(rows.device, _CHUNK_ELEMENTS) // width, 256))


def _collapse(gp: GP, points: Tensor, rows: Tensor | None = None) -> _Collapsed:
    """Sum over the given training rows, or all, a chunk at a time."""
    covariance, targets = gp.joint(points)[1], gp.targets(rows)
    prior_factor, prior_failed = factorize(covariance, _JITTER * covariance.diagonal().mean())
    groups = None if targets.effect is None else targets.groups
    n_groups, count = 0 if groups is None else int(groups.max()) + 1, len(targets.noise)

    def sums(chunk: Tensor) -> tuple[Tensor, ...]:
        x, noise = gp.x[chunk if rows is None else rows[chunk]], targets.noise[chunk]
        mean, variance = gp.marginal(x)
        residual, precision = targets.y[..., chunk] - mean, noise.rsqrt()
        scaled = solve_lower(prior_factor, gp.cross(x, points).mT) * precision
        shared, white = noise.log().sum() + (variance / noise).sum(), residual * precision
        found = [_Gram.apply(scaled), white @ scaled.mT, shared, white.square().sum(-1)]
        if groups is not None:
            for term in (scaled * precision, residual / noise, 1 / noise):
                by_group = term.new_zeros(*term.shape[:-1], n_groups)
                found.append(by_group.index_add(-1, groups[chunk], term))
        return tuple(found)

    chunks = row_chunks(torch.arange(count, device=points.device), len(points))
    # Recomputing each chunk in the backward pass costs a third more, and stores none of them.
    most_kept = 4 if points.device.type == "cuda" else 8
    recompute = len(chunks) > most_kept and (covariance.requires_grad | targets.noise.requires_grad)
    gram, projected, shared, squares, *by_group = _total(sums, chunks, recompute)
    explained, effects = gram.diagonal().sum(), None
    if targets.effect is not None:
        # The effects serve as further inducing values, and are integrated out group by group.
        crosses, residuals, precisions = by_group
        variances = targets.effect / (1 + targets.effect * precisions)
        effects = _Effects(variances * residuals, variances * crosses, variances)
        gram, projected = gram - effects.slopes @ crosses.T, projected - effects.level @ crosses.T
        shared = shared + (targets.effect * precisions).log1p().sum()
        squares = squares - (effects.level * residuals).sum(-1)
    factor, failed = factorize(gram, 1.0)
    white = solve_vectors(factor, projected)
    shared = count * LOG_TWO_PI + shared - explained + 2 * factor.diagonal().log().sum()
    misfit = squares - white.square().sum(-1)
    if misfit.ndim:
        misfit = component_misfit(misfit[: targets.fitted].clamp_min(0), targets.n_observed)
    bound = targets.fitted * (targets.offset - shared / 2) - misfit / 2
    bound = bound.masked_fill(prior_failed | failed, np.nan)
    return _Collapsed(prior_factor, factor, white, bound, effects)


class _Gram(torch.autograd.Function):
    """AAᵀ, whose gradient takes one product where autograd would take two."""

    @staticmethod
    def forward(ctx: torch.autograd.function.FunctionCtx, matrix: Tensor) -> Tensor:
        ctx.save_for_backward(matrix)
        return matrix @ matrix.mT

    @staticmethod
    def backward(ctx: torch.autograd.function.FunctionCtx, upstream: Tensor) -> Tensor:
        (matrix,) = ctx.saved_tensors  # type: ignore[attr-defined]
        return (matrix.mT @ (upstream + upstream.mT)).mT


def _total(
    sums: Callable[[Tensor], tuple[Tensor, ...]], chunks: Sequence[Tensor], recompute: bool
) -> list[Tensor]:
    totals: list[Tensor] = []
    for chunk in chunks:
        if recompute:
            parts = checkpoint(sums, chunk, use_reentrant=False, preserve_rng_state=False)
        else:
            parts = sums(chunk)
        totals = [a + b for a, b in zip(totals, parts, strict=True)] if totals else list(parts)
    return totals


def _pivots(
    gp: GP,
    pool: NDArray[np.int64],
    count: int,
    pick: Callable[[int, NDArray[np.float64]], int | None],
) -> list[int]:
    """Return up to `count` rows, each picked by the variances that the earlier ones leave."""
    x = gp.x[torch.as_tensor(pool, device=gp.x.device)]
    factor, unexplained = x.new_zeros(count, len(pool)), gp.marginal(x)[1].clone()
    floor = _JITTER * float(unexplained.mean())
    chosen: list[int] = []
    for step in range(count):
        odds = unexplained.clamp_min(floor).cpu().numpy()
        odds[chosen] = 0
        if (pivot := pick(step, odds)) is None:
            break
        chosen.append(pivot)
        column = gp.cross(x[pivot : pivot + 1], x)[0] - factor[:step, pivot] @ factor[:step]
        factor[step] = column / np.sqrt(odds[pivot] + floor)
        unexplained = unexplained - factor[step].square()
    return pool[chosen].tolist()


class _Conditioned(Conditioned):
    def __init__(self, gp: GP, basis: Tensor) -> None:
        super().__init__(gp, basis)
        self._sums = _collapse(gp, basis)
        if self._sums.bound.isnan():
            raise NotPSDError(NOT_POSITIVE)

    def update(self, cross: Tensor, groups: Tensor | None = None) -> Update:
        sums, lost = self._sums, solve_lower(self._sums.prior_factor, cross)
        if groups is None or sums.effects is None or self.targets.effect is None:
            regained = solve_lower(sums.factor, lost)
            return Update(sums.white @ regained, lost, regained)
        is_known = groups < len(sums.effects.variance)
        level, slopes, variance = (part[..., groups * is_known] for part in sums.effects)
        regained = solve_lower(sums.factor, lost - is_known * slopes)
        shift = sums.white @ regained + is_known * level
        return Update(shift, lost, regained, variance.where(is_known, self.targets.effect))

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
        groups = self.targets.groups
        if groups is None:
            groups = torch.arange(len(self.gp.x), device=self.basis.device)
        return in_row_order([self._without(rows) for rows in group_blocks(groups)])

    def _without(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        mean, variance = self.gp.marginal(x := self.gp.x[rows.reshape(-1)])
        shift, lost, regained, _ = self.update(self.gp.cross(self.basis, x))
        fitted = (mean + shift).reshape(*shift.shape[:-1], *rows.shape)
        unexplained = (variance - lost.square().sum(0)).clamp_min(0).reshape(rows.shape)
        # A root T of each group's fitted covariance, with no more rows than it needs.
        root = regained.T.reshape(*rows.shape, -1).mT
        is_single = rows.shape[1] == 1
        root = root.norm(dim=1, keepdim=True) if is_single else torch.linalg.qr(root, mode="r").R
        # T Σ⁻¹, for the covariance Σ of the group's noise and effect.
        precisions, effect = 1 / self.targets.noise[rows][:, None], self.targets.effect
        pull = root * precisions
        if effect is not None:
            shrinkage = effect / (1 + effect * precisions.sum(-1, keepdim=True))
            pull = pull - shrinkage * pull.sum(-1, keepdim=True) * precisions
            unexplained = unexplained + effect
        kept = -pull @ root.mT
        kept.diagonal(dim1=-2, dim2=-1).add_(1 + 1e-12)
        widened = torch.linalg.solve(kept, root)
        own = pull @ (self.targets.y[..., rows] - fitted)[..., None]
        return rows, fitted - (widened * own).sum(-2), unexplained + (widened * root).sum(1)
