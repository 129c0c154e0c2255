"""Cross-validation in which each fold is fitted afresh, and the widening of intervals by it."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import torch
from gpytorch.models import ExactGP
from numpy.typing import NDArray
from scipy import stats

from gpytorch_alf.errors import DataError, message_of
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.store import State
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.likelihoods.gaussian import fixed_noise
from gpytorch_alf.models import set_up_again
from gpytorch_alf.models.outputs import setup_of
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.quantities import tail_probabilities
from gpytorch_alf.results.scores import (
    INTERVAL_COVERAGE,
    SCORES,
    Terms,
    inside_interval,
    mixture_terms,
    pooled_points,
)
from gpytorch_alf.results.tables import prediction_table, with_actual
from gpytorch_alf.results.validation import left_out

Rows = NDArray[np.intp]
# Fits a model with a seed.
Refit = Callable[[ExactGP, int], Posterior]

_LEAST_TRAINING_ROWS = 4


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Each training row as predicted by a new fit without its fold.

    Attributes:
        predictions: `mean`, `sd`, `lower`, `upper` and `actual`, a row for each training row.
        scores: Those of `Fit.validate`, without the rows that `robust=True` set aside. `neg_ppld`
            and `dawid_sebastiani` are sums over rows.
        by_output: The scores again, with a row for each output.
        folds: Each row's fold, from 0; for named outputs, a column for each.
    """

    predictions: pd.DataFrame
    scores: pd.Series
    by_output: pd.DataFrame
    folds: pd.Series | pd.DataFrame

    @classmethod
    def of(cls, state: State, posterior: Posterior) -> "CrossValidation":
        """Name and score what `Folds.state` returned."""
        rows, labels = slice(len(state["folds"])), posterior.interface.labels()
        y, ids = posterior.training_outputs.cpu()[rows], posterior.interface.ids()[rows]
        kept = np.flatnonzero(~posterior.process.observations.set_aside[rows]).tolist()
        *terms, inside = torch.as_tensor(state["terms"], device="cpu")[:, kept]
        by_output = pd.DataFrame(Terms(*terms).scores(y[kept]), labels, list(SCORES))
        by_output[INTERVAL_COVERAGE] = inside.mean(0).numpy()
        table = with_actual(prediction_table(state["statistics"], labels), y.numpy()).set_axis(ids)
        folds = pd.Series(state["folds"], ids, name="fold")
        return cls(table, pooled_points(by_output, y[kept]), by_output, folds)

    def __repr__(self) -> str:
        count, rows = int(np.nanmax(self.folds)) + 1, len(self.predictions)
        return f"Cross-validation of {rows:,} rows in {count} folds\n{self.scores.to_string()}"


class Folds:
    """A fit without each fold of a process's rows.

    Args:
        asked: The model's options before the `Trainer` decided any, as `Specification.arguments`.
    """

    def __init__(
        self, process: Process, asked: Any, refit: Refit, count: int, seed: int, progress: bool
    ) -> None:
        self._whole, rng = Posterior.at_present(process), stream(seed, "folds")
        self._folds, self._fits = _assigned(process.observations.groups, count, rng), []
        with progress_bar("Cross-validating", count, progress) as bar:
            for fold in range(count):
                held = np.flatnonzero(self._folds == fold)
                try:
                    model = _on_rows(process, np.flatnonzero(self._folds != fold), asked)
                    posterior = refit(model, int(rng.integers(2**32)))
                    self._fits.append((held, posterior, *_held_out(process, held, posterior)))
                except DataError as error:
                    raise DataError(
                        f"In fold {fold + 1} of {count}: " + message_of(error)
                    ) from None
                bar.update()

    def widening(self) -> float:
        """Return the factor on the sd that the folds' errors call for: 1 or more.

        The errors are measured in two sds: the fold's own, and that which the whole fit gives the
        row when it is left out. The first misses a whole fit that is more overconfident than its
        folds, and the second blames it for their fewer rows. So the factor is the geometric mean of
        the two root mean squares. That is itself an estimate, so the 95% bound is Student's.
        """
        (statistics, _, z), y = self._predicted(0.95, None), self._whole.training_outputs
        whole, weights = left_out(self._whole), self._whole.process.likelihood.rows.weights.cpu()
        errors = whole.to_gaussian(y)[0] - whole.to_gaussian(y.new_tensor(statistics[0]))[0]
        own = (errors / whole.variances[0].sqrt()).cpu().numpy()
        # A fold may predict what has no logarithm.
        both = np.square([z, np.where(np.isfinite(own), own, z)]).reshape(2, len(z), -1)
        squares = np.average(both.mean(axis=2), axis=1, weights=weights)
        allowance = stats.t.ppf(0.975, float(weights.sum())) / stats.norm.ppf(0.975)
        return max(float(allowance * squares.prod() ** 0.25), 1.0)

    def state(self, level: float = 0.95, widening: float | None = None) -> State:
        """Return the predictions and the scores' terms, with that widening or each fit's own."""
        statistics, terms, _ = self._predicted(level, widening)
        return {"folds": self._folds, "statistics": statistics, "terms": terms}

    def _predicted(self, level: float, widening: float | None) -> tuple[Any, Any, Any]:
        """Return each row's `statistics`, its `Terms` and if it is covered, and its z."""
        y = self._whole.training_outputs
        statistics, terms, z = np.empty((4, *y.shape)), np.empty((5, *y.shape)), np.empty(y.shape)
        for held, fit, x, rows in self._fits:
            fit = fit if widening is None else Posterior(fit.process, fit.raw, widening=widening)
            statistics[:, held] = fit.predict(x, tail_probabilities(level), True, None, rows)
            each = [fit.observe(draw, one, x, rows, False) for draw, one in fit.conditioned()]
            own = y[held.tolist()]
            found = torch.stack([torch.stack(Terms.of(one, own)) for one in each])
            terms[:4, held] = found.mean(0).cpu().numpy()
            terms[4, held] = inside_interval(
                torch.stack([mixture_terms(p, own) for p in each]).mean(0)
            )
            terms[1, held] = found[:, 1].logsumexp(0).cpu().numpy() - np.log(len(each))
            z[held] = each[0].normal_scores(own)[0][0].cpu().numpy()
        terms[0] = np.square(statistics[0] - y.cpu().numpy())
        return statistics, terms, z


def check_folds(groups: NDArray[Any], count: int) -> None:
    """Raise now if rows in those groups cannot be cut into that many folds."""
    _assigned(groups, count, np.random.default_rng(0))


def _assigned(groups: NDArray[np.int64], count: int, rng: np.random.Generator) -> Rows:
    """Return each row's fold. Each group in turn, the largest first, joins the smallest fold."""
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 2:
        raise ValueError(f"folds must be a whole number, 2 or more, not {count!r}.")
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    order, folds, totals = rng.permutation(len(sizes)), np.empty_like(sizes), np.zeros(count)
    for group in order[np.argsort(-sizes[order], kind="stable")]:
        folds[group] = totals.argmin()
        totals[folds[group]] += sizes[group]
    kind = "rows" if len(sizes) == len(groups) else "groups"
    if len(sizes) < count:
        raise DataError(f"{len(sizes)} {kind} cannot fill {count} folds. Ask for fewer folds.")
    if (least := len(groups) - int(totals.max())) < _LEAST_TRAINING_ROWS:
        raise DataError(
            f"With {count} folds of {len(sizes)} {kind}, a fit would have {least} row(s), and "
            f"needs {_LEAST_TRAINING_ROWS} or more. Ask for more folds, or add {kind}."
        )
    return folds[codes]


def _on_rows(process: Process, rows: Rows, asked: Any) -> ExactGP:
    """Return a copy of the model on those rows, with all that the Trainer decided open again."""
    model, picked = process.export(), rows.tolist()
    if (setup := setup_of(model)) is not None and len(setup.data) != len(process.y):
        raise DataError("Rows were added to the model's tensors alone. Add them with fit.update.")
    model.set_train_data(process.x[picked], model.train_targets[picked], strict=False)
    if (noise := fixed_noise(model.likelihood)) is not None:
        model.likelihood.noise_covar.noise = noise[picked]
    if setup is not None:
        setup.data, families = setup.data[rows], setup.specification.model | asked["model"]
        setup.specification = type(setup.specification)(**asked | {"model": families})
        set_up_again(model)
    return model


def _held_out(process: Process, held: Rows, fit: Posterior) -> tuple[torch.Tensor, Any]:
    """Return the inputs of held-out rows as the fold's model sees them, and their observations."""
    setup, interface = setup_of(process.model), fit.interface
    rows = None if setup is None else setup.data[held]
    x = process.x[held.tolist()] if interface.data is None else interface.encode(rows)
    return x, interface.observed(rows)
