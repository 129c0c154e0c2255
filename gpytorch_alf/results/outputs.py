"""From each draw's Gaussian, on the model's scale, to the output in the user's units."""

import math
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.special import factorial
from torch import Tensor

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.likelihood import LOG_TWO_PI
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.models import Interface
from gpytorch_alf.models.tensors import Tables
from gpytorch_alf.results.prediction.mixture import averaged, mixture_quantiles, mixture_sd
from gpytorch_alf.results.scores import Terms, gaussian_crps, quantile_crps

COLUMNS = ["mean", "sd", "lower", "upper"]
_NODES = 24


def checked_noise(noise: object) -> bool:
    """Return the flag. GPyTorch's keyword of that name is a variance, which would scale ours."""
    if not isinstance(noise, bool | np.bool_):
        raise TypeError(
            f"noise must be True or False, not {noise!r}. To add a variance of your own, pass "
            "noise=False and add it to the square of the sd."
        )
    return bool(noise)


def with_actual(table: pd.DataFrame, y: Array) -> pd.DataFrame:
    """Return a table of predictions with the `actual` outputs beside them."""
    if y.ndim == 1:
        return table.assign(actual=y)
    actual = pd.DataFrame(y, table.index, table["mean"].columns)
    return pd.concat([table, pd.concat({"actual": actual}, axis=1)], axis=1)


def outputs_of(process: Process, raw: Array, interface: Interface) -> "Outputs":
    """Return the map for those draws."""
    return Outputs(interface) if process.warp is None else WarpedOutputs(interface, process, raw)


class Outputs(Tables):
    """Undoes the scaling. Tensors are `draws x rows`, or for one `draw`, `rows`.

    Attributes:
        is_linear: Whether the output's mean follows from the model's mean alone.
        unit: What a step of 1 on the model's scale is in the user's units, at the mean output.
    """

    is_linear = True
    columns: Any = COLUMNS

    def __init__(self, interface: Interface, **tables: Tensor) -> None:
        super().__init__(**tables)
        self._offset, self._unit = interface.offset, interface.unit
        self.unit = interface.unit

    def to_user(self, w: Tensor, draw: int | slice = slice(None)) -> Tensor:
        return self._offset + self._unit * w

    def to_model(self, y: Tensor, draw: int | slice = slice(None)) -> tuple[Tensor, Tensor]:
        """Return the outputs on the model's scale, and the log of that map's slope at each."""
        return (y - self._offset) / self._unit, torch.full_like(y, -math.log(self._unit))

    def moments(
        self, means: Tensor, variances: Tensor, draw: int | slice = slice(None)
    ) -> tuple[Tensor, Tensor]:
        """Return each draw's mean and variance of the output."""
        return self.to_user(means), self._unit**2 * variances

    def joint_moments(self, mean: Tensor, covariance: Tensor, draw: int) -> tuple[Tensor, Tensor]:
        """Return one draw's mean and covariance of the outputs."""
        return self.to_user(mean), self._unit**2 * covariance

    def mean_and_sd(
        self, means: Tensor, variances: Tensor, weights: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return those of the mixture over draws."""
        centres, spreads = self.moments(means, variances)
        return averaged(centres, weights), mixture_sd(centres, spreads, weights)

    def table(
        self,
        means: Tensor,
        variances: Tensor,
        tails: tuple[float, float],
        weights: Tensor | None = None,
    ) -> pd.DataFrame:
        """Return the mixture's `mean`, `sd`, `lower` and `upper` for each row."""
        moments = torch.stack(self.mean_and_sd(means, variances, weights))
        columns = torch.cat([moments, self._quantiles(means, variances, tails, weights)])
        return pd.DataFrame(columns.T.cpu().numpy(), columns=COLUMNS)

    def sample(
        self, mean: Tensor, root: Tensor, count: int, draw: int, rng: np.random.Generator
    ) -> Tensor:
        """Return joint samples under one draw, given a square root of the rows' covariance."""
        return self.to_user(
            mean + mean.new_tensor(rng.normal(size=(count, len(root)))) @ root.T, draw
        )

    def terms(self, y: Tensor, mean: Tensor, variance: Tensor, draw: int) -> Terms:
        """Score one draw at each output."""
        w, log_slopes = self.to_model(y, draw)
        error, crps = (
            y - self.moments(mean, variance, draw)[0],
            self._crps(y, mean, variance.sqrt(), draw),
        )
        return Terms.of(error, (w - mean) / variance.sqrt(), log_slopes - variance.log() / 2, crps)

    def scores(self, y: Tensor, mean: Tensor, variance: Tensor, misfit: float, draw: int) -> Array:
        """Score one draw. `misfit` is log det S + D² on the model's scale."""
        log_density = float(self.to_model(y, draw)[1].sum()) - (misfit + len(y) * LOG_TWO_PI) / 2
        return self.terms(y, mean, variance, draw).scores(y, log_density)

    def _quantiles(
        self,
        means: Tensor,
        variances: Tensor,
        tails: tuple[float, float],
        weights: Tensor | None = None,
    ) -> Tensor:
        return self.to_user(mixture_quantiles(means, variances, tails, weights=weights))

    def _crps(self, y: Tensor, mean: Tensor, sd: Tensor, draw: int) -> Tensor:
        return gaussian_crps(y - self.to_user(mean), self._unit * sd)


class WarpedOutputs(Outputs):
    """Undoes each draw's transform too. Moments come from Gauss–Hermite quadrature."""

    is_linear = False

    def __init__(self, interface: Interface, process: Process, raw: Array) -> None:
        process, constants = process.fork(), []
        for flat in raw:
            with process.at(process.split(flat)):
                constants.append(process.warp.constants())
        nodes, weights = map(process.y.new_tensor, np.polynomial.hermite_e.hermegauss(_NODES))
        by_draw = torch.stack(constants, dim=1)[..., None]
        super().__init__(interface, constants=by_draw, nodes=nodes, weights=weights / weights.sum())
        self._warp = type(process.warp)
        self.unit /= float(self._warp.warped(nodes.new_zeros(()), constants[0])[1].exp())

    def to_user(self, w: Tensor, draw: int | slice = slice(None)) -> Tensor:
        return super().to_user(self._warp.unwarped(w, self.constants[:, draw]))

    def to_model(self, y: Tensor, draw: int | slice = slice(None)) -> tuple[Tensor, Tensor]:
        scaled, log_slopes = super().to_model(y)
        w, more = self._warp.warped(scaled, self.constants[:, draw])
        return w, log_slopes + more

    def moments(
        self, means: Tensor, variances: Tensor, draw: int | slice = slice(None)
    ) -> tuple[Tensor, Tensor]:
        nodes, weights = (t.reshape(-1, *[1] * means.ndim) for t in (self.nodes, self.weights))
        values = self.to_user(torch.addcmul(means, nodes, variances.clamp_min(1e-300).sqrt()), draw)
        centres = (weights * values).sum(0)
        return centres, (weights * (values - centres).square()).sum(0)

    def joint_moments(self, mean: Tensor, covariance: Tensor, draw: int) -> tuple[Tensor, Tensor]:
        """Sum Mehler's series: the Hermite terms of order k of two outputs correlate as ρᵏ."""
        sds = covariance.diagonal().sqrt()
        values = self.to_user(torch.addcmul(mean, self.nodes[:, None], sds), draw)
        norms = np.sqrt(factorial(np.arange(_NODES)))
        basis = np.polynomial.hermite_e.hermevander(self.nodes.cpu().numpy(), _NODES - 1) / norms
        terms = (mean.new_tensor(basis).T * self.weights) @ values
        correlation, total = covariance / sds / sds[:, None], torch.zeros_like(covariance)
        for order in range(_NODES - 1, 0, -1):
            total = total.addr_(terms[order], terms[order]).mul_(correlation)
        return terms[0], total

    def _quantiles(
        self,
        means: Tensor,
        variances: Tensor,
        tails: tuple[float, float],
        weights: Tensor | None = None,
    ) -> Tensor:
        return mixture_quantiles(means, variances, tails, (self.to_model, self.to_user), weights)

    def _crps(self, y: Tensor, mean: Tensor, sd: Tensor, draw: int) -> Tensor:
        z = (self.to_model(y, draw)[0] - mean) / sd
        return quantile_crps(y, z, lambda scores: self.to_user(mean + sd * scores, draw))
