"""The rounds of exact gradients that the network is learnt from.

In each round, 160 to 240 walkers move on the network, and it learns from where they end. A few are
thrown 3 to 12 standard deviations along one coordinate, to find plateaus such as that of little
noise. There are at most 8 rounds, or 20 for few rows.
"""

from collections.abc import Callable

import numpy as np

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.sampling.dynamics import Dynamics, powers
from gpytorch_alf.inference.sampling.features import Term
from gpytorch_alf.inference.sampling.network import Network
from gpytorch_alf.inference.search.modes import Mode, shares

# From a round's number and points to its points, values and gradients.
Evaluate = Callable[[int, Array], tuple[Array, Array, Array]]

_FIRST_WIDTH = 0.7
_AFRESH_AT = 3
_STEPS, _LAST_STEPS = 250, 1500
_MOVES = 6
_REACH = 2.5
# Where gradients are cheap, more rounds are allowed, and a smaller error is worth having.
_LEAST_ROUNDS, _MOST_ROUNDS, _ROUNDS_TIMES_ROWS = 8, 20, 3000
_GOOD_ERROR = 0.6
# Above 1, walkers stray further than the posterior does, and show the network its tails.
_LENIENCE = 3.0
# Probes for each lone coordinate, their range in its sds, and the error that shows a missed tail.
_PROBES, _PROBE_RANGE, _MISSED = 6, (3.0, 12.0), 4.0


def learn_dynamics(
    terms: list[Term], modes: list[Mode], evaluate: Evaluate, rows: int, rng: np.random.Generator
) -> tuple[Dynamics, Array] | None:
    """Let walkers spread from the modes over the posterior, and learn from all that they try.

    Each round fits the network, moves every walker on a power of it, and evaluates where they end.
    A place where it is too high is thus visited and corrected, and the flatter powers find those
    where it is too low. The likelihood can also level off along one coordinate, as it does for
    little noise, far beyond where a walker would go. So a few are thrown there as probes.

    Returns:
        The tuned dynamics and the walkers, or None if the model fails at most of the points.
    """
    d, scale = len(modes[0].centre), modes[0].scale
    size = int(np.clip(4 * d, 160, 240))
    homes = rng.choice(len(modes), size, p=(shares(modes) + 1 / len(modes)) / 2)
    first = np.array([modes[at].unwhiten(_FIRST_WIDTH * rng.normal(size=d)) for at in homes])
    seen = list(evaluate(0, first))
    if (is_finite := np.isfinite(seen[1])).mean() < 0.5:
        return None
    chosen, power = np.resize(np.flatnonzero(is_finite), size), powers(size, d, _REACH)
    walkers, heights, typical = seen[0][chosen], seen[1][chosen], seen[0][chosen]
    dynamics = Dynamics(network := Network(terms, typical, scale, rng), modes, scale, 0.3)

    lone = [at for at in range(d) if not any(term.basis[at].any() for term in terms)]
    probes = np.arange(size - min(_PROBES * len(lone), size // 5), size)

    def floor() -> float:
        return float(np.median(heights)) - 8 - 3 * d**0.5

    def learn(steps: int) -> None:
        points, values, gradients = seen
        network.learn(points, values, gradients, floor(), steps, rng)

    rounds = int(np.clip(_ROUNDS_TIMES_ROWS / rows, _LEAST_ROUNDS, _MOST_ROUNDS))
    for number in range(1, rounds + 1):
        if number == _AFRESH_AT:
            # By now the walkers know the posterior's shape better than the curvature did.
            dynamics.standin = network = Network(terms, typical, dynamics.scale, rng)
        learn(_STEPS * (1 + (number == _AFRESH_AT)))
        points = dynamics.tune(walkers, power, _MOVES, rng)
        points[probes] = _thrown(points[: len(probes)], lone, dynamics.scale, rng)
        points, values, _ = found = evaluate(number, points)
        seen = [np.concatenate(pair) for pair in zip(seen, found, strict=True)]
        errors = values - network(points)[0]
        moves = -_LENIENCE * rng.exponential(size=size) < errors - heights + network(walkers)[0]
        # Under the floor the network may be any amount too low, and would hold a walker for good.
        moves = (moves | (heights < floor())) & (values > floor())
        walkers = np.where(moves[:, None], points, walkers)
        heights = np.where(moves, values, heights)
        typical = np.concatenate([typical, walkers])[-3 * size :]
        dynamics.scale = _spread(typical, dynamics.scale)
        error = np.diff(np.percentile(np.delete(errors, probes).clip(-1e9, 1e9), [16, 84]))[0] / 2
        matter = probes[values[probes] > np.percentile(heights, 5)]
        is_whole = not (errors[matter] > np.median(errors) + _MISSED).any()
        if (
            number > _AFRESH_AT
            and is_whole
            and error <= _GOOD_ERROR * (_LEAST_ROUNDS / rounds) ** 0.5
        ):
            break
    learn(_LAST_STEPS)
    dynamics.tune(walkers, power, _MOVES, rng)
    return dynamics, walkers[heights > floor()]


def _thrown(points: Array, lone: list[int], scale: Array, rng: np.random.Generator) -> Array:
    """Move each point far along one coordinate, taking each in turn both ways."""
    ways = np.resize(rng.permutation(2 * len(lone)), len(points))
    least, most = np.log(_PROBE_RANGE)
    lengths = np.exp(rng.uniform(least, most, len(points))) * (-1.0) ** ways
    axes = np.diag(np.linalg.norm(scale, axis=1))[np.array(lone, dtype=int)[ways // 2]]
    return points + lengths[:, None] * axes


def _spread(points: Array, scale: Array) -> Array:
    """Return the Cholesky factor of the points' covariance, shrunk towards the one so far."""
    white = np.linalg.solve(scale, (points - points.mean(0)).T)
    d, count = white.shape
    return scale @ np.linalg.cholesky((white @ white.T + 2 * d * np.eye(d)) / (count + 2 * d))
