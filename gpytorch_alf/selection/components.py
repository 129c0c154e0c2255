"""Choosing the transform of an output curve, and the components that the kernel is learnt from."""

import numpy as np
from gpytorch.models import ExactGP

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.models.outputs import fit_basis, kept_rows, use_basis
from gpytorch_alf.parts import parts_of, set_parts
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.validation import left_out
from gpytorch_alf.selection.trials import optimize
from gpytorch_alf.solvers.exact import Exact
from gpytorch_alf.transforms.components import MOST_FITTED

_SCREENING_ROWS, _LEAST_R2 = 300, 0.1
# In standard errors over the groups, the gain that a warp must show.
_CLEAR_Z = 2.0
# The share of the variance that the dominant components hold, and that of the squared error which
# they must save for the others to be left out of the likelihood.
_DOMINANT_SHARE, _CLEAR_SAVING = 0.9, 0.25


def best_warp(model: ExactGP, seed: int) -> list[float] | None:
    """Return the raw values in the warp's grid with the best leave-group-out density, if any."""
    if (warp := parts_of(model).warp) is None or not warp.raw_grid:
        return None
    few = _fitted(_screening_model(model, seed), seed).export()

    def log_density(values: tuple[float, ...]) -> Array:
        fit_basis(few, values)
        posterior = Posterior.at_present(Process(few))
        y, shares = posterior.training_outputs, posterior.process.likelihood.rows.weights
        # A point that never varies would reward any stretching, without bound.
        varies = (y != y[0]).any(0)
        by_row = shares * (left_out(posterior).normal_scores(y)[1][0] * varies).sum(1)
        return np.bincount(posterior.process.observations.groups, by_row.cpu().numpy()).astype(
            float
        )

    densities = np.array([log_density(values) for values in warp.raw_grid])
    gains = densities[best := int(densities.sum(axis=1).argmax())] - densities[0]
    is_clear = gains.sum() > _CLEAR_Z * np.sqrt(np.square(gains).sum())
    return list(warp.raw_grid[best if is_clear else 0])


def predictable_components(model: ExactGP, seed: int) -> list[int]:
    """Return the leading components that a quick fit to some of the rows can predict.

    They share one ratio of noise to signal, which those that are mere noise would drag up. And
    each counts the same, so slight ones can draw the kernel away from those that matter.
    """
    few, basis = _screening_model(model, seed), parts_of(model).basis
    assert basis is not None

    def r2_from(count: int) -> Array:
        use_basis(few, basis.choosing(range(count)))
        process = _fitted(few, seed)
        errors = process.likelihood.left_out(next(process.condition()))
        return process.likelihood.transform.stages[-1].r2(errors).cpu().numpy().clip(0)

    components, count = basis.components.cpu().numpy(), min(len(basis.components), MOST_FITTED)
    shares = np.square(components / np.abs(components).max()).sum(axis=1)
    shares, r2 = shares / shares.sum(), r2_from(count)
    is_slight = shares.cumsum() - shares >= _DOMINANT_SHARE
    # Another fit is worth its time only if the dominant ones lose more than the slight ones gain.
    lost, gained = (shares * (1 - r2))[~is_slight].sum(), (shares * r2)[is_slight].sum()
    if is_slight[:count].any() and lost > gained:
        alone = r2_from(int((~is_slight).sum()))
        if shares @ (1 - alone) < (1 - _CLEAR_SAVING) * shares @ (1 - r2):
            r2 = alone * ~is_slight
    return np.flatnonzero(r2 > _LEAST_R2)[:MOST_FITTED].tolist() or [0]


def _screening_model(model: ExactGP, seed: int) -> ExactGP:
    """Return an exact copy of the model, on some of the rows that are not set aside."""
    process, parts = Process(model), parts_of(model)
    order = process.likelihood.rows.shuffled(stream(seed, "screening rows"))
    rows, few = np.sort(order[kept_rows(model)[order]][:_SCREENING_ROWS]), process.export()
    few.set_train_data(process.x[rows.tolist()], process.y[rows.tolist()], strict=False)
    assert parts.curves is not None
    observations = parts.observations and parts.observations[rows]
    set_parts(few, solver=Exact(), curves=parts.curves[rows], observations=observations)
    return few


def _fitted(model: ExactGP, seed: int) -> Process:
    target = Target(model)
    return target.process_at(optimize(target, None, seed).points[0])
