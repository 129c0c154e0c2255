"""Prediction, simulation and validation over posterior draws, in the output's units."""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpytorch_alf.errors import warn_fit
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.conditioning import Conditioned, condition, marginals, new_noises
from gpytorch_alf.inference.target.likelihood import square_root
from gpytorch_alf.inference.target.memory import check_memory
from gpytorch_alf.inference.target.process import Process, chunks
from gpytorch_alf.models import interface_of
from gpytorch_alf.observations import Observations
from gpytorch_alf.results.novelty import Novelty
from gpytorch_alf.results.outputs import Outputs, outputs_of, with_actual
from gpytorch_alf.results.prediction.emulator import output_mean
from gpytorch_alf.results.prediction.predictor import Predictor
from gpytorch_alf.results.quantities import Quantities, tail_probabilities
from gpytorch_alf.results.record import LeaveOneOut
from gpytorch_alf.results.residuals import Mask, Residuals, find_outliers
from gpytorch_alf.results.reweighting import left_out_weights
from gpytorch_alf.results.scores import SCORES, Terms, joint_misfit, scores_over_draws

_THINNED_DRAWS = 100
_TABLE_ROWS = 1000
_MOST_JOINT_ROWS = 5000
_GRAPH_ELEMENTS = 4_000_000


class Posterior:
    """A process and the draws of its parameters. Predictions use up to `thinned`, evenly spaced."""

    _rows_at_once = 20_000

    def __init__(self, process: Process, raw: Array, thinned: int = _THINNED_DRAWS) -> None:
        self.process, self.raw, self.interface = process, raw, interface_of(process.model)
        count = min(len(raw), thinned)
        self._thinned = raw[np.arange(count) * len(raw) // count]
        self._predictor: Predictor | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Process, Array, int]]:
        # A copy or a pickle leaves out what is kept, which is large and can be made again.
        return type(self), (self.process, self.raw, len(self._thinned))

    @property
    def labels(self) -> pd.Index:
        """What the outputs are called."""
        return pd.Index([self.interface.output_name], name="output")

    @cached_property
    def quantities(self) -> Quantities:
        return Quantities(self.process, self.raw)

    @cached_property
    def outputs(self) -> Outputs:
        with torch.inference_mode(False):
            return outputs_of(self.process, self._thinned, self.interface)

    @cached_property
    def novelty(self) -> Novelty:
        return Novelty(self.process, self.interface.columns())

    @cached_property
    def at_mode(self) -> "Posterior":
        """The same with one draw: the values that the process holds."""
        return type(self)(self.process, self.process.present_raw()[None])

    @cached_property
    def outliers(self) -> tuple[Mask, Residuals]:
        """The rows that are set aside or extreme at the first draw, and the residuals without."""
        found, residuals = find_outliers(self.process, self.raw[0])
        return found | self.process.observations.set_aside, residuals

    def outlier_table(self) -> pd.DataFrame:
        """Return those rows as the others predict them, the worst first."""
        (rows, residuals), y = self.outliers, self.training_outputs()
        mean, variance = (y.new_tensor(part[None]) for part in (residuals.mean, residuals.variance))
        table = self.outputs.table(mean, variance, tail_probabilities(0.95))
        table = table[["mean", "sd"]].assign(
            actual=y.cpu().numpy(),
            z=residuals.z / np.sqrt(np.mean(residuals.z[~rows] ** 2)),
            set_aside=self.process.observations.set_aside,
        )
        table = table.set_axis(self.interface.ids())[rows]
        return table.sort_values("z", key=np.abs, ascending=False)

    def _conditioned(self, raw: Array | None = None) -> Iterator[Conditioned]:
        return condition(self.process, self._thinned if raw is None else raw)

    def predictor(self, budget: int | None) -> Predictor:
        """Return what prediction keeps, made on first use. No budget asks for means alone."""
        with self._lock, torch.inference_mode(False), torch.no_grad():
            if self._predictor is None or budget not in (None, self._predictor.budget):
                self._predictor = None  # So that two are never held at once.
                self._predictor = Predictor(self.process, self._thinned, budget)
            return self._predictor

    def predict(
        self,
        x: Tensor,
        level: float,
        noise: bool,
        budget: int | None,
        observed: Observations | None = None,
    ) -> pd.DataFrame:
        """Summarise the mixture over draws. With no budget, keep nothing and use every draw."""
        frames, tails, observed = [], tail_probabilities(level), observed if noise else None
        for start in range(0, len(x), self._rows_at_once):
            rows = x[start : start + self._rows_at_once]
            own = observed and observed[start : start + self._rows_at_once]
            if budget is None or (own and self._has_known_groups(own)):
                means, variances, noises = marginals(self.process, self._thinned, rows, own)
            else:
                predictor = self.predictor(budget)
                means, variances = predictor.moments(rows, checked=True)
                noises = predictor.noise[:, None]
                noises = new_noises(self.process, self._thinned, means, own) if own else noises
            variances = variances + noise * noises
            for first in range(0, len(rows), _TABLE_ROWS):
                some = slice(first, first + _TABLE_ROWS)
                frames.append(self.outputs.table(means[..., some], variances[:, some], tails))
        if not frames:
            return pd.DataFrame(columns=self.outputs.columns, dtype=float)
        return pd.concat(frames, ignore_index=True)

    def _has_known_groups(self, observed: Observations) -> bool:
        """Whether an effect that the training rows tell of is in any of these."""
        has_effect = self.process.group_variance() is not None
        return has_effect and observed.groups.min() <= self.process.observations.groups.max()

    def covariance(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mixture's mean and covariance, noise included."""
        check_memory(len(x), 6, x.device, "A covariance matrix", "Ask for fewer rows at a time.")
        means: list[Tensor] = []
        total: Any = 0
        for draw, conditioned in enumerate(self._conditioned()):
            mean, covariance = conditioned.joint(x)
            covariance.diagonal().clamp_min_(0).add_(conditioned.noise)
            mean, covariance = self.outputs.joint_moments(mean, covariance, draw)
            means.append(mean)
            total += covariance
        centred = torch.stack(means) - (centre := torch.stack(means).mean(0))
        return centre, (total + torch.einsum("di...,dj...->ij...", centred, centred)) / len(means)

    def mean(self, x: Tensor, budget: int) -> Tensor:
        """Return the posterior mean at each row, with no work on variances unless it needs them."""
        predictor = self.predictor(None if self.outputs.is_linear else budget)
        parts = chunks(x, _TABLE_ROWS) or [x]
        return torch.cat([output_mean(predictor, self.outputs, rows) for rows in parts])

    def jacobian(self, new: Any, budget: int) -> dict[str, Array]:
        """Return the slopes of the mean along each input, in bounded memory."""
        found = self._slopes(new, lambda rows: self.mean(rows, budget).sum()[None], 1)
        return found[0]

    def _slopes(
        self, new: Any, totals: Callable[[Tensor], Tensor], count: int
    ) -> list[dict[str, Array]]:
        """Differentiate each of `count` sums over rows along each input."""
        with torch.inference_mode(False), torch.enable_grad():
            x = self.interface.encode(new)
            found = [[x[:0]] for _ in range(count)]
            size = _GRAPH_ELEMENTS // (len(self._thinned) * sum(self.process.basis.shape))
            for rows in chunks(x, max(size, 1)):
                sums = totals(rows := rows.clone().requires_grad_())
                for at, so_far in enumerate(found):
                    so_far += torch.autograd.grad(sums[at], rows, retain_graph=at < count - 1)
            return [self.interface.slopes(new, torch.cat(parts)) for parts in found]

    def leave_out(self, level: float) -> LeaveOneOut:
        """Predict each group from the others. The scores are of the rows not set aside."""
        tails, y = tail_probabilities(level), self.training_outputs()
        moments, observations = (
            [one.leave_out() for one in self._conditioned()],
            self.process.observations,
        )
        weights = y.new_ones(1, len(y))
        if len(moments) > 1:
            logs = [t.log_density.reshape(len(y), -1).mean(1) for t in self._terms(y, moments)]
            seen = getattr(self.process.model, "scaling_rows", len(y))
            weights = y.new_tensor(
                left_out_weights(torch.stack(logs).cpu().numpy(), observations, seen)
            )
        sums: Any = [0.0] * 4
        density = torch.full_like(y, -torch.inf)
        for draw, terms in enumerate(self._terms(y, moments)):
            share = weights[draw].reshape(-1, *[1] * (y.ndim - 1))
            sums = [total + share * term for total, term in zip(sums, terms, strict=True)]
            density = density.logaddexp(share.log() + terms.log_density)
        kept = np.flatnonzero(~observations.set_aside).tolist()
        scores = np.atleast_2d(Terms(*(total[kept] for total in sums)).scores(y[kept]))
        by_output = pd.DataFrame(scores, self.labels, list(SCORES))
        by_output["neg_ppld"] = -density[kept].sum(0).cpu().numpy()
        means, variances = map(torch.stack, zip(*moments, strict=True))
        table = with_actual(self.outputs.table(means, variances, tails, weights), y.cpu().numpy())
        total = self._pooled(by_output, y[kept])
        return LeaveOneOut(
            table.set_axis(self.interface.ids()), total, len(y) - len(kept), by_output
        )

    def _terms(self, y: Tensor, moments: list[tuple[Tensor, Tensor]]) -> Iterator[Terms]:
        return (self.outputs.terms(y, *pair, draw) for draw, pair in enumerate(moments))

    def _pooled(self, by_output: pd.DataFrame, y: Tensor) -> pd.Series:
        return by_output.iloc[0].rename(None)

    def training_outputs(self) -> Tensor:
        """Return them in the user's units."""
        return self.interface.offset + self.interface.unit * self.process.y

    def simulate(
        self,
        x: Tensor,
        count: int,
        noise: bool,
        rng: np.random.Generator,
        observed: Observations | None = None,
    ) -> Array:
        """Return `count x rows` joint draws, each under a parameter draw picked at random."""
        remedy = "Simulate fewer rows at a time, or use predict."
        check_memory(len(x), 5, x.device, "A joint draw", remedy)
        picks = rng.integers(len(self._thinned), size=count)
        samples = np.empty((count, len(x), *self.training_outputs().shape[1:]))
        used = np.unique(picks) if len(x) else picks[:0]
        for pick, conditioned in zip(used, self._conditioned(self._thinned[used]), strict=True):
            mean, covariance, own = conditioned.observe(x, observed if noise else None, True)
            covariance.diagonal().add_(noise * own)
            size = int((picks == pick).sum())
            drawn = self.outputs.sample(mean, square_root(covariance), size, int(pick), rng)
            samples[picks == pick] = drawn.cpu().numpy()
        return samples

    def score(
        self, variants: Sequence[Tensor], y: Tensor, observed: Observations | None = None
    ) -> list[pd.Series]:
        """Score each version of the test inputs against `y`, factorising once for each draw."""
        if len(y) > _MOST_JOINT_ROWS:
            warn_fit(
                f"With more than {_MOST_JOINT_ROWS:,} test rows, neg_ppld and dawid_sebastiani "
                "treat blocks of that many as independent. Validate on fewer for exact values."
            )
        if bool((y == y[0]).all()):
            warn_fit("r2 is NaN, since the test outputs are all the same. Validate on more rows.")
        scores: list[list[Array]] = [[] for _ in range(len(variants))]
        for draw, conditioned in enumerate(self._conditioned()):
            for x, so_far in zip(variants, scores, strict=True):
                w = self.outputs.to_model(y, draw)[0]
                moments = _joint_moments(conditioned, x, w, observed)
                so_far.append(self.outputs.scores(y, *moments, draw))
        return [scores_over_draws(by_draw) for by_draw in scores]

    def score_by_output(self, x: Tensor, y: Tensor, observed: Observations | None) -> pd.DataFrame:
        """Return a row of scores for each output."""
        (scores,) = self.score([x], y, observed)
        table = pd.DataFrame([scores], self.labels)
        table.attrs = scores.attrs
        return table

    def log_scores(self, x: Tensor, y: Tensor, observed: Observations | None) -> Array:
        """Return −log of the mixture's density at each value of `y`."""
        total = torch.full_like(y, -torch.inf)
        for draw, conditioned in enumerate(self._conditioned()):
            mean, variance, noise = conditioned.observe(x, observed, jointly=False)
            total = total.logaddexp(self.outputs.terms(y, mean, variance + noise, draw).log_density)
        return np.log(len(self._thinned)) - total.cpu().numpy()


def _joint_moments(
    conditioned: Conditioned, x: Tensor, w: Tensor, observed: Observations | None
) -> tuple[Tensor, Tensor, float]:
    """Return the means, the variances with noise, and log det S + D² of the outputs `w`."""
    means, variances, misfit = [], [], 0.0
    for first in range(0, len(x), _MOST_JOINT_ROWS):
        rows = slice(first, first + _MOST_JOINT_ROWS)
        mean, covariance, noise = conditioned.observe(x[rows], observed and observed[rows], True)
        misfit += joint_misfit(w[rows] - mean, covariance, noise)
        means.append(mean)
        variances.append(covariance.diagonal().clamp_min(0) + noise)
    return torch.cat(means), torch.cat(variances), misfit
