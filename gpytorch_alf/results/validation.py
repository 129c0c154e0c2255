"""Scoring a posterior on test rows, and on its training rows by leaving groups out."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpytorch_alf.errors import warn_fit
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.predictive import Predictive
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.quantities import tail_probabilities
from gpytorch_alf.results.record import LeaveOneOut
from gpytorch_alf.results.reweighting import left_out_shapes, left_out_weights, shape_limit
from gpytorch_alf.results.scores import (
    INTERVAL_COVERAGE,
    SCORES,
    Terms,
    inside_interval,
    mixture_terms,
    pooled_points,
    scores_over_draws,
)
from gpytorch_alf.results.tables import prediction_table, statistics, with_actual

_MOST_JOINT_ROWS = 5000


def score(
    posterior: Posterior, variants: Sequence[Tensor], y: Tensor, rows: Observations | None
) -> list[pd.DataFrame]:
    """Score each version of the test inputs by output, factorising once for each draw.

    A lone version also gets `interval_coverage`, which PFDI's many have no use for.
    """
    # The points of a curve have no joint density, so each value is scored alone.
    jointly = posterior.response.transform.is_elementwise
    if jointly and len(y) > _MOST_JOINT_ROWS:
        warn_fit(
            f"With more than {_MOST_JOINT_ROWS:,} test rows, neg_ppld and dawid_sebastiani "
            "treat blocks of that many as independent. Validate on fewer for exact values."
        )
    if bool((y == y[0]).all()):
        warn_fit("r2 is NaN, since the test outputs are all the same. Validate on more rows.")
    blocks = [slice(at, at + _MOST_JOINT_ROWS) for at in range(0, len(y), _MOST_JOINT_ROWS)]
    scores: list[list[Array]] = [[] for _ in range(len(variants))]
    mixed = y.new_zeros(3, *y.shape) if len(variants) == 1 else None
    for draw, one in posterior.conditioned():
        for x, so_far in zip(variants, scores, strict=True):
            parts, joint = [], []
            for some in blocks:
                found = posterior.observe(draw, one, x[some], rows and rows[some], jointly)
                parts.append(Terms.of(found, y[some]))
                joint += [found.joint_log_density(y[some])] if jointly else []
                if mixed is not None:
                    mixed[:, some] += mixture_terms(found, y[some])
            terms = Terms(*map(torch.cat, zip(*parts, strict=True)))
            so_far.append(terms.scores(y, torch.stack(joint).sum() if jointly else None))
    tables = [scores_over_draws(by_draw, posterior.interface.labels()) for by_draw in scores]
    if mixed is not None:
        tables[0][INTERVAL_COVERAGE] = inside_interval(mixed / len(scores[0])).mean(0)
    return tables


def log_scores(posterior: Posterior, x: Tensor, y: Tensor, rows: Observations | None) -> Array:
    """Return −log of the mixture's density at each value of `y`."""
    total = torch.full_like(y, -torch.inf)
    for draw, one in posterior.conditioned():
        total = total.logaddexp(posterior.observe(draw, one, x, rows, False).normal_scores(y)[1][0])
    return np.log(len(posterior.thinned)) - total.cpu().numpy()


def left_out(posterior: Posterior) -> Predictive:
    """Return each training row's distribution given the other groups, under the first draw."""
    latent = Predictive.of_draw(*next(posterior.conditioned())[1].leave_out())
    return _as_observed(posterior, latent, 0)


def _as_observed(posterior: Posterior, latent: Predictive, draw: int | None = None) -> Predictive:
    rows, y = posterior.process.observations, posterior.training_outputs
    return posterior.response(latent, rows, draw, actual=y)


def leave_out(posterior: Posterior, level: float = 0.95) -> LeaveOneOut:
    """Predict each group from the others. The scores are of the rows not set aside."""
    tails, y = tail_probabilities(level), posterior.training_outputs
    rows, labels = posterior.process.likelihood.rows, posterior.interface.labels()
    moments = [one.leave_out() for _, one in posterior.conditioned()]

    def each_draw() -> Iterator[Predictive]:
        for draw, pair in enumerate(moments):
            yield _as_observed(posterior, Predictive.of_draw(*pair), draw)

    weights, shapes = y.new_ones(1, len(y)), np.full(len(y), np.nan)
    if len(moments) > 1:
        logs = torch.stack([p.normal_scores(y)[1].reshape(len(y), -1).mean(1) for p in each_draw()])
        given = logs.cpu().numpy(), rows.observations.groups, rows.is_fitted
        weights, shapes = y.new_tensor(left_out_weights(*given)), left_out_shapes(*given)
    mixed = y.new_zeros(3, *y.shape)
    sums, density = [torch.zeros_like(y)] * 4, torch.full_like(y, -torch.inf)
    for draw, predictive in enumerate(each_draw()):
        share, terms = weights[draw].reshape(-1, *[1] * (y.ndim - 1)), Terms.of(predictive, y)
        sums = [total + share * term for total, term in zip(sums, terms, strict=True)]
        density = density.logaddexp(share.log() + terms.log_density)
        mixed = mixed + share * mixture_terms(predictive, y)
    kept = np.flatnonzero(~rows.observations.set_aside).tolist()
    by_output = pd.DataFrame(Terms(*(t[kept] for t in sums)).scores(y[kept]), labels, list(SCORES))
    by_output["neg_ppld"] = -density[kept].sum(0).cpu().numpy()
    by_output[INTERVAL_COVERAGE] = inside_interval(mixed)[kept].mean(0)
    means, variances = map(torch.stack, zip(*moments, strict=True))
    mixture = _as_observed(posterior, Predictive(means, variances, weights=weights))
    table = with_actual(prediction_table(statistics(mixture, tails), labels), y.cpu().numpy())
    total, ids = pooled_points(by_output, y[kept]), posterior.interface.ids()
    k, limit = pd.Series(shapes, ids, name="pareto_k"), shape_limit(len(moments))
    return LeaveOneOut(table.set_axis(ids), total, len(y) - len(kept), by_output, k, limit)


def warn_of_large_k(left: LeaveOneOut) -> None:
    """Say so if the draws could not be reweighted reliably for some rows."""
    if left.unreliable:
        warn_fit(
            f"Pareto k is above {left.pareto_limit:.2f} in {left.unreliable:,} of "
            f"{len(left.predictions):,} rows (see .pareto_k), so loo is unreliable there, and "
            "may be too kind. Use fit.cross_validate(), which fits again without each fold."
        )
