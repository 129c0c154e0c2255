"""What the training rows' leave-group-out residuals say: gross errors, skew and spread."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.conditioning import condition
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.models import interface_of

Mask = NDArray[np.bool_]

# The chance that any row of Gaussian data is called extreme, and the least z that ever is.
_FALSE_ALARMS, _LEAST_Z = 0.002, 4.5
_MOST_SHARE, _LEAST_ROWS, _MOST_ROUNDS = 0.15, 8, 8


@dataclass(frozen=True)
class Residuals:
    """Each training row as predicted from the other groups, on the scale where it is Gaussian."""

    mean: Array
    variance: Array
    z: Array

    @classmethod
    def at(cls, process: Process, raw: Array) -> "Residuals":
        """Return those at one set of raw parameter values."""
        mean, variance = next(condition(process, raw[None])).leave_out()
        with (own := process.fork()).at(own.split(raw)):
            z = (own.outputs().y - mean) / variance.sqrt()
        return cls(*(part.cpu().numpy() for part in (mean, variance, z)))

    def within_groups(self, process: Process, effect: float) -> "Residuals":
        """Return them given the rest of each row's group too, which tells of the group's effect."""
        rows = process.row_noise
        assert rows is not None
        error, own = self.z * np.sqrt(self.variance), (self.variance - effect).clip(1e-12 * effect)
        precisions = rows.weights.cpu().numpy() / own

        def over_others(terms: Array) -> NDArray[Any]:
            group, replicates = rows.observations.groups, rows.replicates
            return np.bincount(group, terms)[group] - np.bincount(replicates, terms)[replicates]

        left = 1 / (1 / effect + over_others(precisions))
        shift = left * over_others(precisions * error)
        return Residuals(self.mean + shift, own + left, (error - shift) / np.sqrt(own + left))

    def evened(self) -> Array:
        """Return z, shrunk where the rows with such predictions have large residuals anyway."""
        place = stats.rankdata(self.mean) / len(self.z) - 0.5
        if np.ptp(place) == 0:
            return self.z
        trend = stats.linregress(
            place, np.log(np.abs(self.z) + 0.1 * np.median(np.abs(self.z)) + 1e-300)
        )
        return self.z / np.exp(np.maximum(trend.slope * place, 0) * (trend.pvalue < 0.01))


def extreme(z: Array) -> Mask:
    """Mark the values that are too large for the rest.

    Each candidate is measured against the smaller ones alone, so that several cannot hide one
    another (Rosner 1983).
    """
    sizes, n = np.sort(np.abs(z)), len(z)
    rest = np.arange(n - max(int(_MOST_SHARE * n), 1), n)
    spreads = np.sqrt(np.cumsum(sizes**2) / np.arange(1, n + 1))
    limits = np.maximum(stats.t.isf(_FALSE_ALARMS / (2 * n), rest), _LEAST_Z)
    # Where the rest are all but exact, as at a floor of the output, they are no measure.
    is_large = (sizes[rest] > limits * spreads[rest - 1]) & (sizes[rest] > 2)
    if n < _LEAST_ROWS or not is_large.any():
        return np.zeros(n, dtype=bool)
    first = rest[is_large.argmax()]
    return np.abs(z) >= sizes[first]


def find_outliers(process: Process, raw: Array) -> tuple[Mask, Residuals]:
    """Return the rows with extreme residuals, and the residuals once those are left out.

    With a group effect, a row is also judged against the rest of its own group.
    """
    found, residuals = _peeled(process, partial(Residuals.at, raw=raw))
    with (own := process.fork()).at(own.split(raw)):
        effect = own.group_variance()
    if effect is None:
        return found, residuals
    inside, closer = _peeled(
        process, lambda view: Residuals.at(view, raw).within_groups(view, float(effect)), True
    )
    if (more := inside & ~found).any():
        # On one scale, since a row's z is read against the others'.
        scale = np.sqrt(np.mean(residuals.z[~found] ** 2) / np.mean(closer.z[~inside] ** 2))
        pairs = zip(astuple(replace(closer, z=scale * closer.z)), astuple(residuals), strict=True)
        residuals = Residuals(*(np.where(more, *pair) for pair in pairs))
    return found | inside, residuals


def _peeled(
    process: Process, judge: Callable[[Process], Residuals], one_a_group: bool = False
) -> tuple[Mask, Residuals]:
    """A gross error spoils its neighbours' residuals. So the worst go first, round by round."""
    aside, residuals = process.observations.set_aside, judge(process)
    # A wild value leaves the others no digits once they are standardised.
    y = process.y.cpu().numpy()
    if (data := interface_of(process.model).data) is not None and len(data) == len(y):
        y = np.asarray(data.y)
    for _ in range(_MOST_ROUNDS):
        found = extreme(sizes := np.abs(residuals.evened()))
        found &= aside | (sizes >= sizes[~aside].max() / 2)
        if one_a_group:
            worst = pd.Series(sizes * ~aside).groupby(process.observations.groups).transform("max")
            found &= aside | (sizes >= worst.to_numpy())
        if np.array_equal(found, aside) or np.ptp(y[~found]) == 0:
            break
        aside, residuals = found, judge(process.setting_aside(found))
    return aside, residuals
