"""Training the network in rounds, on exact gradients at the points that walkers visit."""

from collections.abc import Callable

import numpy as np

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.sampling.network.dynamics import Dynamics, powers
from gpytorch_alf.inference.sampling.network.features import Term
from gpytorch_alf.inference.sampling.network.surrogate import NetworkSurrogate
from gpytorch_alf.inference.search.modes import Mode, shares

# From a round's number and points to its points, values and gradients.
Evaluate = Callable[[int, Array], tuple[Array, Array, Array]]

_FIRST_WIDTH = 0.7
_RESTART_ROUND = 3
_STEPS, _LAST_STEPS = 250, 1500
_MOVES = 6
_REACH = 2.5
# Where gradients are cheap, more rounds are allowed, and a smaller error is worth having.
_LEAST_ROUNDS, _MOST_ROUNDS, _ROUNDS_TIMES_ROWS = 8, 20, 3000
_GOOD_ERROR = 0.6
# Of the walkers' accept step. Above 1, they go further into the tails than the posterior does.
_TEMPERATURE = 3.0
# Probes for each coordinate outside the terms, their range in sds, and the error of a missed tail.
_PROBES, _PROBE_RANGE, _MISSED = 6, (3.0, 12.0), 4.0


def learn_dynamics(
    terms: list[Term], modes: list[Mode], evaluate: Evaluate, rows: int, rng: np.random.Generator
) -> tuple[Dynamics, Array] | None:
    """Train the network and tune the dynamics, in at most 8 rounds, or 20 for few rows.

    Each round trains the network, moves 160 to 240 walkers on powers of it, and evaluates the
    posterior where they end. Walkers gather where the network is too high, and the lower powers
    find where it is too low. The likelihood can also level off far along one coordinate, as it
    does for small noise. So a few points, the probes, are displaced 3 to 12 sds along one.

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
    dynamics = Dynamics(network := NetworkSurrogate(terms, typical, scale, rng), modes, scale, 0.3)

    plain = [at for at in range(d) if not any(term.basis[at].any() for term in terms)]
    probes = np.arange(size - min(_PROBES * len(plain), size // 5), size)

    def floor() -> float:
        return float(np.median(heights)) - 8 - 3 * d**0.5

    def learn(steps: int) -> None:
        points, values, gradients = seen
        network.learn(points, values, gradients, floor(), steps, rng)

    rounds = int(np.clip(_ROUNDS_TIMES_ROWS / rows, _LEAST_ROUNDS, _MOST_ROUNDS))
    for number in range(1, rounds + 1):
        if number == _RESTART_ROUND:
            # Whiten by the walkers' covariance, which is now better than the curvature.
            dynamics.surrogate = network = NetworkSurrogate(terms, typical, dynamics.scale, rng)
        learn(_STEPS * (1 + (number == _RESTART_ROUND)))
        points = dynamics.tune(walkers, power, _MOVES, rng)
        points[probes] = _displaced(points[: len(probes)], plain, dynamics.scale, rng)
        points, values, _ = found = evaluate(number, points)
        seen = [np.concatenate(pair) for pair in zip(seen, found, strict=True)]
        errors = values - network(points)[0]
        moves = -_TEMPERATURE * rng.exponential(size=size) < errors - heights + network(walkers)[0]
        # Under the floor the network may be any amount too low, and would hold a walker for good.
        moves = (moves | (heights < floor())) & (values > floor())
        walkers = np.where(moves[:, None], points, walkers)
        heights = np.where(moves, values, heights)
        typical = np.concatenate([typical, walkers])[-3 * size :]
        dynamics.scale = _spread(typical, dynamics.scale)
        error = np.diff(np.percentile(np.delete(errors, probes).clip(-1e9, 1e9), [16, 84]))[0] / 2
        relevant = probes[values[probes] > np.percentile(heights, 5)]
        has_tails = not (errors[relevant] > np.median(errors) + _MISSED).any()
        if (
            number > _RESTART_ROUND
            and has_tails
            and error <= _GOOD_ERROR * (_LEAST_ROUNDS / rounds) ** 0.5
        ):
            break
    learn(_LAST_STEPS)
    dynamics.tune(walkers, power, _MOVES, rng)
    return dynamics, walkers[heights > floor()]


def _displaced(points: Array, plain: list[int], scale: Array, rng: np.random.Generator) -> Array:
    """Move each point far along one coordinate, taking each in turn both ways."""
    ways = np.resize(rng.permutation(2 * len(plain)), len(points))
    least, most = np.log(_PROBE_RANGE)
    lengths = np.exp(rng.uniform(least, most, len(points))) * (-1.0) ** ways
    axes = np.diag(np.linalg.norm(scale, axis=1))[np.array(plain, dtype=int)[ways // 2]]
    return points + lengths[:, None] * axes


def _spread(points: Array, scale: Array) -> Array:
    """Return the Cholesky factor of the points' covariance, shrunk towards the one so far."""
    white = np.linalg.solve(scale, (points - points.mean(0)).T)
    d, count = white.shape
    return scale @ np.linalg.cholesky((white @ white.T + 2 * d * np.eye(d)) / (count + 2 * d))
