"""The collapsed variational bound of Titsias (2009), and the choice of its inducing rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.likelihood import (
    LOG_TWO_PI,
    component_misfit,
    factorize,
    solve_lower,
    solve_vectors,
)
from gpytorch_alf.inference.target.memory import batch_elements
from gpytorch_alf.inference.target.process import Process

# Relative to the kernel's variance. It makes the inducing values slightly noisy, which keeps the
# bound a bound, and lets inducing rows repeat.
_JITTER = 1e-10
_CHUNK_ELEMENTS = 1_200_000
_POOL_ROWS = 20_000
# An update adds inducing rows until this share of the noise variance is left, or this many.
_NEGLIGIBLE, _MOST_ADDED = 0.1, 500


@dataclass
class Collapsed:
    """What the rows say about the inducing values, with A = L⁻¹ K_uf / σ.

    Attributes:
        prior_factor: L, the Cholesky factor of the inducing values' covariance.
        factor: The Cholesky factor of I + AAᵀ.
        white: factor⁻¹ A r / σ, for the residuals r.
        bound: The lower bound on the log likelihood; NaN if a factor failed.
        effects: What they say about the groups' effects, if the model has those.
    """

    prior_factor: Tensor
    factor: Tensor
    white: Tensor
    bound: Tensor
    effects: "Effects | None"


class Effects(NamedTuple):
    """Given whitened inducing values u, a group's effect is N(`level` − `slopes`ᵀu, `variance`)."""

    level: Tensor
    slopes: Tensor
    variance: Tensor


def row_chunks(rows: Tensor, width: int) -> Sequence[Tensor]:
    """Split rows so that a `width x rows` matrix stays small."""
    return rows.split(max(batch_elements(rows.device, _CHUNK_ELEMENTS) // width, 256))


def collapse(process: Process, raws: Sequence[Tensor], rows: Tensor) -> Collapsed:
    """Sum over the given training rows, in memory that does not grow with their number."""
    points = process.basis
    with process.at(raws):
        covariance, of_groups = process.joint(points)[1], process.group_variance()
    prior_factor, prior_failed = factorize(covariance, _JITTER * covariance.diagonal().mean())

    def sums(chunk: Tensor) -> tuple[Tensor, ...]:
        x = process.x[chunk]
        with process.at(raws):
            mean, variance = process.marginal(x)
            cross, (y, _, noise, offset) = process.cross(x, points).mT, process.outputs(chunk)
        residual, precision = y - mean, noise.rsqrt()
        scaled = solve_lower(prior_factor, cross) * precision
        shared = noise.log().sum() + (variance / noise).sum() - 2 * offset
        white = residual * precision
        found = _Gram.apply(scaled), white @ scaled.mT, shared, white.square().sum(-1)
        if process.row_noise is None or of_groups is None:
            return found
        terms = scaled * precision, residual / noise, 1 / noise
        return *found, *(process.row_noise.by_group(term, chunk) for term in terms)

    chunks = row_chunks(rows, len(points))
    # Recomputing each chunk in the backward pass costs a third more, and stores none of them.
    most_kept = 4 if process.device.type == "cuda" else 8
    recompute = len(chunks) > most_kept and any(raw.requires_grad for raw in raws)
    gram, projected, shared, squares, *by_group = _total(sums, chunks, recompute)
    explained, effects = gram.diagonal().sum(), None
    if of_groups is not None:
        # The effects serve as further inducing values, and are integrated out group by group.
        crosses, residuals, precisions = by_group
        variances = of_groups / (1 + of_groups * precisions)
        effects = Effects(variances * residuals, variances * crosses, variances)
        gram, projected = gram - effects.slopes @ crosses.T, projected - effects.level @ crosses.T
        shared = shared + (of_groups * precisions).log1p().sum()
        squares = squares - (effects.level * residuals).sum(-1)
    factor, failed = factorize(gram, 1.0)
    white = solve_vectors(factor, projected)
    shared = len(rows) * LOG_TWO_PI + shared - explained + 2 * factor.diagonal().log().sum()
    misfit = squares - white.square().sum(-1)
    if process.scores is not None:
        misfit = component_misfit(misfit[: process.fitted].clamp_min(0), process.count(rows))
    bound = (-0.5 * (process.fitted * shared + misfit)).masked_fill(prior_failed | failed, np.nan)
    return Collapsed(prior_factor, factor, white, bound, effects)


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


def choose_rows(process: Process, raws: Sequence[Tensor], rng: np.random.Generator) -> Tensor:
    """Pick inducing rows under the kernel at `raws`, by a randomly pivoted Cholesky factor.

    Each row is drawn in proportion to the variance that the earlier ones leave unexplained, which
    is what the bound's trace term charges for. Taking the largest would spend them on outliers.
    """
    assert process.inducing_rows is not None
    count = len(process.inducing_rows)
    pool = rng.permutation(len(process.y))[: max(_POOL_ROWS, count)]

    def pick(_: int, odds: Array) -> int:
        return int(rng.choice(len(pool), p=odds / odds.sum()))

    return _pivots(process, raws, pool, count, pick)


def with_more_rows(process: Process, raws: Sequence[Tensor], first_new: int) -> Tensor:
    """Return the inducing rows, and those rows from `first_new` on that they explain worst.

    A row that they explain badly could not be learnt from, and would bend the fit elsewhere.
    """
    assert process.inducing_rows is not None
    old = process.inducing_rows.cpu().numpy()
    pool = np.append(old, np.arange(first_new, len(process.y)))
    with process.at(raws):
        enough = _NEGLIGIBLE * float(process.new_noise(process.y[:1]))

    def pick(step: int, odds: Array) -> int | None:
        return step if step < len(old) else int(odds.argmax()) if odds.max() > enough else None

    return _pivots(process, raws, pool, min(len(old) + _MOST_ADDED, len(pool)), pick)


def _pivots(
    process: Process,
    raws: Sequence[Tensor],
    pool: NDArray[np.int64],
    count: int,
    pick: Callable[[int, Array], int | None],
) -> Tensor:
    """Return up to `count` rows, each picked by the variances that the earlier ones leave."""
    x = process.x[torch.as_tensor(pool, device=process.device)]
    factor = x.new_zeros(count, len(pool))
    chosen: list[int] = []
    with process.at(raws):
        unexplained = process.marginal(x)[1].clone()
        floor = _JITTER * float(unexplained.mean())
        for step in range(count):
            odds = unexplained.clamp_min(floor).cpu().numpy()
            odds[chosen] = 0
            if (pivot := pick(step, odds)) is None:
                break
            chosen.append(pivot)
            column = (
                process.cross(x[pivot : pivot + 1], x)[0] - factor[:step, pivot] @ factor[:step]
            )
            factor[step] = column / np.sqrt(odds[pivot] + floor)
            unexplained = unexplained - factor[step].square()
    return torch.as_tensor(pool[chosen], device=process.device)
