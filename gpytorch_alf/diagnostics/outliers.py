"""Gross errors among the training rows, by their leave-group-out residuals."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.models.outputs import setup_of
from gpytorch_alf.predictive import Predictive
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.validation import left_out

Mask = NDArray[np.bool_]

# The chance that any row of Gaussian data is called extreme, and the least z that ever is.
_FALSE_ALARMS, _LEAST_Z = 0.002, 4.5
_MOST_SHARE, _LEAST_ROWS, _MOST_ROUNDS = 0.15, 8, 8


@dataclass(frozen=True)
class Residuals:
    """Each training row as predicted from the other groups, on the scale where it is Gaussian.

    An output curve is taken at its `worst` point. Its z is the root mean square over its points,
    or if that is more, its error there over what 85% of the rows stay within at theirs.
    """

    mean: Array
    variance: Array
    z: Array
    worst: NDArray[np.intp] | int = 0

    @classmethod
    def at(cls, process: Process) -> "Residuals":
        """Return those at the values that the process holds."""
        posterior = Posterior.at_present(process)
        predictive, y = left_out(posterior), posterior.training_outputs
        found = predictive.means, predictive.variances, predictive.normal_scores(y)[0]
        mean, variance, z = (part[0].cpu().numpy() for part in found)
        if z.ndim == 1:
            return cls(mean, variance, z)
        errors, kept = np.abs(z) * np.sqrt(variance), ~process.observations.set_aside
        worst = np.arange(len(z)), errors.argmax(axis=1)
        # A wrong curve widens every row's interval where it is wrong, which hides it in z.
        peaks = errors[worst] / np.sqrt(variance.mean(axis=1))
        usual = max(np.quantile(peaks[kept], 1 - _MOST_SHARE), 1e-300)
        sizes = np.maximum(np.sqrt((z**2).mean(axis=1)), peaks / usual)
        return cls(mean[worst], variance[worst], sizes, worst[1])

    def within_groups(self, process: Process, effect: float) -> "Residuals":
        """Return them given the rest of each row's group too, which tells of the group's effect."""
        rows = process.likelihood.rows
        error, own = self.z * np.sqrt(self.variance), (self.variance - effect).clip(1e-12 * effect)
        precisions = rows.weights.cpu().numpy() / own

        def over_others(terms: Array) -> NDArray[Any]:
            group, replicates = rows.observations.groups, rows.replicates
            return np.bincount(group, terms)[group] - np.bincount(replicates, terms)[replicates]

        left = 1 / (1 / effect + over_others(precisions))
        shift = left * over_others(precisions * error)
        z = (error - shift) / np.sqrt(own + left)
        return replace(self, mean=self.mean + shift, variance=own + left, z=z)

    def evened(self) -> Array:
        """Return z, shrunk where the rows with such predictions have large residuals anyway."""
        place = stats.rankdata(self.mean) / len(self.z) - 0.5
        if np.ptp(place) == 0 or np.ndim(self.worst):  # A curve has no one prediction to rank.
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


class Outliers(NamedTuple):
    """The `rows` with extreme residuals, and the `residuals` once those are left out."""

    rows: Mask
    residuals: Residuals

    @classmethod
    def of(cls, process: Process) -> "Outliers":
        """Return the rows that are extreme, or already set aside."""
        found = find_outliers(process)
        return cls(found.rows | process.observations.set_aside, found.residuals)

    def worst_first(self, among: Mask | None = None) -> list[int]:
        """Return the positions of the rows, or of those that are marked."""
        rows = np.flatnonzero(self.rows if among is None else among)
        return rows[np.argsort(-np.abs(self.residuals.z[rows]), kind="stable")].tolist()

    def table(self, posterior: Posterior) -> pd.DataFrame:
        """Return the rows as the others predict them under the posterior's one draw."""
        residuals, y, labels = (
            self.residuals,
            posterior.training_outputs,
            posterior.interface.labels(),
        )
        mean, variance = (y.new_tensor(part[None]) for part in (residuals.mean, residuals.variance))
        predictive = posterior.response.transform.elementwise().push(Predictive(mean, variance))
        actual = y.cpu().numpy().reshape(len(y), -1)[range(len(y)), residuals.worst]
        centre, sd = (moment.cpu().numpy() for moment in predictive.mean_and_sd())
        table = pd.DataFrame({"mean": centre, "sd": sd, "actual": actual}).assign(
            z=residuals.z / np.sqrt(np.mean(residuals.z[~self.rows] ** 2)),
            set_aside=posterior.process.observations.set_aside,
        )
        if y.ndim == 2:
            table.insert(0, "output", labels[residuals.worst])
        return table.set_axis(posterior.interface.ids()).iloc[self.worst_first()]


def find_outliers(process: Process) -> Outliers:
    """Return those at the values that the process holds.

    With a group effect, a row of one output is also judged against the rest of its own group.
    """
    (found, residuals), targets = _peeled(process, Residuals.at), process.gp().targets()
    if targets.effect is None or targets.y.ndim > 1:
        return Outliers(found, residuals)
    effect = float(targets.effect)
    inside, closer = _peeled(
        process, lambda view: Residuals.at(view).within_groups(view, effect), True
    )
    if (more := inside & ~found).any():
        # On one scale, since a row's z is read against the others'.
        scale = np.sqrt(np.mean(residuals.z[~found] ** 2) / np.mean(closer.z[~inside] ** 2))
        pairs = zip(astuple(replace(closer, z=scale * closer.z)), astuple(residuals), strict=True)
        residuals = Residuals(*(np.where(more, *pair) for pair in list(pairs)[:3]))
    return Outliers(found | inside, residuals)


def _peeled(
    process: Process, judge: Callable[[Process], Residuals], one_a_group: bool = False
) -> tuple[Mask, Residuals]:
    """A gross error spoils its neighbours' residuals. So the worst go first, round by round."""
    aside, residuals = process.observations.set_aside, judge(process)
    # A wild value leaves the others no digits once they are standardised.
    y = process.y.cpu().numpy()
    if (setup := setup_of(process.model)) is not None and len(setup.data) == len(y):
        y = setup.data.y
    for _ in range(_MOST_ROUNDS):
        found = extreme(sizes := np.abs(residuals.evened()))
        found &= aside | (sizes >= sizes[~aside].max() / 2)
        if one_a_group:
            worst = pd.Series(sizes * ~aside).groupby(process.observations.groups).transform("max")
            found &= aside | (sizes >= worst.to_numpy())
        if np.array_equal(found, aside) or not np.ptp(y[~found], axis=0).any():
            break
        aside, residuals = found, judge(process.excluding(found))
    return aside, residuals
