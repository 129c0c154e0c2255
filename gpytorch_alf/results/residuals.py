"""What the training rows' leave-group-out residuals say: gross errors, skew and spread."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.conditioning import condition
from gpytorch_alf.inference.target.process import Process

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

    A gross error spoils its neighbours' residuals too. So the worst go first, and the rest are
    judged again without them.
    """
    aside, residuals = process.observations.set_aside, Residuals.at(process, raw)
    for _ in range(_MOST_ROUNDS):
        found = extreme(sizes := np.abs(residuals.evened()))
        found &= aside | (sizes >= sizes[~aside].max() / 2)
        if np.array_equal(found, aside) or np.ptp(process.y.cpu().numpy()[~found]) == 0:
            break
        aside, residuals = found, Residuals.at(process.setting_aside(found), raw)
    return aside, residuals
