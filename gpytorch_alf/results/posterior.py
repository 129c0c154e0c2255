"""Prediction, simulation and validation over posterior draws, in the output's units."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import torch
from scipy.special import ndtri
from torch import Tensor

from gpytorch_alf.errors import warn_fit
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.checks import check_memory
from gpytorch_alf.inference.target.conditioning import Conditioned, condition
from gpytorch_alf.inference.target.process import Process, chunks
from gpytorch_alf.models import interface_of
from gpytorch_alf.results.quantities import Quantities, tail_probabilities
from gpytorch_alf.results.scores import draw_scores, joint_misfit, over_draws

_THINNED_DRAWS = 100
_ROWS_AT_ONCE = 20_000
_MOST_JOINT_ROWS = 5000


class Posterior:
    """A process and the draws of its parameters. Predictions use up to `thinned`, evenly spaced."""

    def __init__(self, process: Process, raw: Array, thinned: int = _THINNED_DRAWS) -> None:
        self.process, self.raw, self.interface = process, raw, interface_of(process.model)
        count = min(len(raw), thinned)
        self._thinned = raw[np.arange(count) * len(raw) // count]

    @cached_property
    def quantities(self) -> Quantities:
        return Quantities(self.process, self.raw)

    def _conditioned(self, raw: Array | None = None) -> Iterator[Conditioned]:
        return condition(self.process, self._thinned if raw is None else raw)

    def predict(self, x: Tensor, level: float, noise: bool) -> pd.DataFrame:
        """Summarise the mixture over draws, for a bounded number of rows at a time."""
        frames, tails = [], tail_probabilities(level)
        for rows in chunks(x, _ROWS_AT_ONCE):
            moments = []
            for conditioned in self._conditioned():
                mean, variance = conditioned.marginal(rows)
                moments.append(self.interface.to_user(mean, variance + noise * conditioned.noise))
            frames.append(_mixture_summary(moments, tails))
        if not frames:
            return pd.DataFrame(columns=["mean", "sd", "lower", "upper"], dtype=float)
        return pd.concat(frames, ignore_index=True)

    def leave_one_out(self, level: float) -> tuple[pd.DataFrame, pd.Series]:
        """Return the leave-one-out predictions and their pointwise scores."""
        tails = tail_probabilities(level)
        y = self.interface.offset + self.interface.unit * self.process.y
        moments = [self.interface.to_user(*one.leave_one_out()) for one in self._conditioned()]
        scores = over_draws([draw_scores(y, mean, variance, None) for mean, variance in moments])
        return _mixture_summary(moments, tails).assign(actual=y.cpu().numpy()), scores

    def simulate(self, x: Tensor, count: int, noise: bool, rng: np.random.Generator) -> Array:
        """Return `count x rows` joint draws, each under a parameter draw picked at random."""
        remedy = "Simulate fewer rows at a time, or use predict."
        check_memory(len(x), 5, x.device, "A joint draw", remedy)
        picks, samples = rng.integers(len(self._thinned), size=count), np.empty((count, len(x)))
        used = np.unique(picks) if len(x) else picks[:0]
        for pick, conditioned in zip(used, self._conditioned(self._thinned[used]), strict=True):
            mean, covariance = conditioned.joint(x)
            covariance.diagonal().add_(noise * conditioned.noise)
            white = x.new_tensor(rng.normal(size=(int((picks == pick).sum()), len(x))))
            samples[picks == pick] = (mean + white @ _root(covariance).T).cpu().numpy()
        return self.interface.offset + self.interface.unit * samples

    def score(self, variants: Sequence[Tensor], y: Tensor) -> list[pd.Series]:
        """Score each version of the test inputs against `y`, factorising once for each draw."""
        if len(y) > _MOST_JOINT_ROWS:
            warn_fit(
                f"With more than {_MOST_JOINT_ROWS:,} test rows, neg_ppld and dawid_sebastiani "
                "treat blocks of that many as independent. Validate on fewer for exact values."
            )
        if bool((y == y[0]).all()):
            warn_fit("r2 is NaN, since the test outputs are all the same. Validate on more rows.")
        scores: list[list[list[float]]] = [[] for _ in range(len(variants))]
        for conditioned in self._conditioned():
            for x, so_far in zip(variants, scores, strict=True):
                so_far.append(self._score_draw(conditioned, x, y))
        return [over_draws(by_draw) for by_draw in scores]

    def _score_draw(self, conditioned: Conditioned, x: Tensor, y: Tensor) -> list[float]:
        means, variances, misfit = [], [], 0.0
        noise = self.interface.unit**2 * conditioned.noise
        for rows, outputs in zip(*(chunks(part, _MOST_JOINT_ROWS) for part in (x, y)), strict=True):
            mean, covariance = self.interface.to_user(*conditioned.joint(rows))
            misfit += joint_misfit(outputs - mean, covariance, noise)
            means.append(mean)
            variances.append(covariance.diagonal().clamp_min(0) + noise)
        return draw_scores(y, torch.cat(means), torch.cat(variances), misfit)


def _root(covariance: Tensor) -> Tensor:
    """Return a square root of a covariance, which without noise may be singular."""
    factor, failed = torch.linalg.cholesky_ex(covariance)
    if not failed:
        return factor
    sizes, axes = torch.linalg.eigh(covariance)
    return axes * sizes.clamp_min(0).sqrt()


def _mixture_summary(
    moments: Sequence[tuple[Tensor, Tensor]], tails: tuple[float, float]
) -> pd.DataFrame:
    """Return the mean, sd and quantiles of an equal mixture of Gaussians, for each row."""
    means, variances = (torch.stack(column) for column in zip(*moments, strict=True))
    mean = means.mean(0)
    columns = {"mean": mean, "sd": (variances.mean(0) + (means - mean).square().mean(0)).sqrt()}
    sds = variances.sqrt().clamp_min(1e-300)
    for name, probability in zip(("lower", "upper"), tails, strict=True):
        # The components' own quantiles bracket the mixture's.
        own = means + ndtri(probability) * sds
        low, high = own.min(0).values, own.max(0).values
        for _ in range(32 if len(means) > 1 else 0):
            middle = (low + high) / 2
            below = ((means - middle) / sds).mul_(0.5**0.5).erfc_().mean(0) < 2 * probability
            low, high = middle.where(below, low), high.where(below, middle)
        columns[name] = (low + high) / 2
    return pd.DataFrame({name: column.cpu().numpy() for name, column in columns.items()})
