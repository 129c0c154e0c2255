"""The posterior of an output that is a curve."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpytorch_alf.errors import warn_fit
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.memory import check_memory
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.observations import Observations
from gpytorch_alf.results.components import CurveOutputs
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.residuals import Mask, Residuals, extreme
from gpytorch_alf.results.scores import pooled, scores_over_draws

# Far above the limit for a row, since a curve has many points and their errors have heavy tails.
_SPIKE_Z = 12.0


def posterior_for(process: Process, raw: Array, **options: int) -> Posterior:
    """Return the posterior that suits the output."""
    return (Posterior if process.scores is None else CurvePosterior)(process, raw, **options)


class CurvePosterior(Posterior):
    """Results have a last axis, or for slopes a second, along the output's grid."""

    _rows_at_once = 2000

    @property
    def labels(self) -> pd.Index:
        return self.process.model.data.output_axis.labels

    @cached_property
    def outputs(self) -> CurveOutputs:
        with torch.inference_mode(False), torch.no_grad():
            return CurveOutputs(self.interface, self.process)

    def training_outputs(self) -> Tensor:
        return self.process.y.new_tensor(self.process.model.data.y)

    @cached_property
    def _left_out(self) -> pd.DataFrame:
        return self.leave_out(0.95).predictions

    @cached_property
    def _sizes(self) -> tuple[Array, Array, Array]:
        """Each row's root mean square z; its worst point; and, if that is a spike, how large."""
        table = self._left_out
        errors = np.square((table["actual"] - table["mean"]).to_numpy())
        squares, rows = errors / np.square(table["sd"].to_numpy()), np.arange(len(table))
        worst = errors.argmax(axis=1)
        own = squares[rows, worst]
        others = (squares.sum(axis=0)[worst] - own) / (len(rows) - 1)
        spikes = np.sqrt(own / others.clip(1e-300))
        is_spike = (spikes > _SPIKE_Z) & (errors[rows, worst] > _SPIKE_Z**2 * np.median(errors))
        return np.sqrt(squares.mean(axis=1)), worst, spikes * (is_spike & (len(rows) >= 8))

    @cached_property
    def outliers(self) -> tuple[Mask, Residuals]:
        """The curves that are extreme as a whole, or have one point that is wildly off."""
        (z, _, spikes), variance = self._sizes, self._left_out["sd"].pow(2).mean(axis=1)
        return extreme(z) | (spikes > 0), Residuals(np.zeros(len(z)), variance.to_numpy(), z)

    def outlier_table(self) -> pd.DataFrame:
        """Show each such row at the `output` where it is furthest off."""
        (z, worst, spikes), rows, table = self._sizes, self.outliers[0], self._left_out
        found = {"output": self.labels[worst]}
        found |= {k: table[k].to_numpy()[range(len(rows)), worst] for k in ("mean", "sd", "actual")}
        z = np.maximum(z / np.sqrt(np.mean(z[~rows] ** 2)), spikes)
        table = pd.DataFrame(found | {"z": z, "set_aside": False}, table.index)
        return table[rows].sort_values("z", ascending=False)

    def covariance(self, x: Tensor) -> tuple[Tensor, Tensor]:
        remedy = "Ask for fewer rows at a time."
        check_memory(len(x), 4 * len(self.labels), x.device, "A covariance matrix", remedy)
        return super().covariance(x)

    def jacobian(self, new: Any, budget: int) -> dict[str, Array]:
        predictor, kept = self.predictor(None), self.outputs.kept
        found = self._slopes(
            new, lambda rows: predictor.means(rows).mean(0)[kept].sum(1), len(kept)
        )
        loadings = self.outputs.loadings.cpu().numpy()
        return {
            name: np.einsum(
                "cn...,cp->np...", [one[name] for one in found], loadings, optimize=True
            )
            for name in found[0]
        }

    def score(
        self, variants: Sequence[Tensor], y: Tensor, observed: Observations | None = None
    ) -> list[pd.Series]:
        return [self._pooled(table, y) for table in self._score(variants, y, observed)]

    def score_by_output(self, x: Tensor, y: Tensor, observed: Observations | None) -> pd.DataFrame:
        return self._score([x], y, observed)[0]

    def _score(
        self, variants: Sequence[Tensor], y: Tensor, observed: Observations | None
    ) -> list[pd.DataFrame]:
        if bool((y == y[0]).all()):
            warn_fit("r2 is NaN, since the test outputs are all the same. Validate on more rows.")
        scores: list[list[Array]] = [[] for _ in range(len(variants))]
        for conditioned in self._conditioned():
            for x, so_far in zip(variants, scores, strict=True):
                mean, variance, noise = conditioned.observe(x, observed, jointly=False)
                so_far.append(self.outputs.terms(y, mean, variance + noise, 0).scores(y))
        return [scores_over_draws(by_draw, self.labels) for by_draw in scores]

    def _pooled(self, by_output: pd.DataFrame, y: Tensor) -> pd.Series:
        """The points share a unit, so R² is that of their summed variance."""
        spread = float(y.var(0, correction=0).sum()) if bool((y != y[0]).any()) else np.nan
        r2 = 1 - by_output["rmse"].pow(2).sum() / spread
        return pooled(by_output, np.ones(len(by_output)), r2)
