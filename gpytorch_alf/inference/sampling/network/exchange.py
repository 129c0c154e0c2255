"""Replica exchange between the chain, on the posterior, and walkers on a surrogate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.sampling.chains import Statistics
from gpytorch_alf.inference.sampling.network.dynamics import Dynamics, powers
from gpytorch_alf.inference.store import State
from gpytorch_alf.inference.target.target import Target

_WALKERS = 100
_REACH = 1.2
_MOVES, _FIRST_MOVES = 2, 10
_BURN_IN = 25


@dataclass
class ExchangeSampler:
    """Samples p(x) ∏ q(yⱼ)^βⱼ, for the chain x, the posterior p, the walkers yⱼ and surrogate q.

    The walkers make Hamiltonian moves together, on q alone. Then each in turn offers to swap with
    x, by the Metropolis rule. That takes one exact value and no gradient, and x follows p whatever
    q is. The powers βⱼ fall from 1, so some walkers reach the places where q is too low.

    Attributes:
        starts: Points to start the walkers from.
        thinning: The number of proposed swaps for each draw that is kept.
    """

    target: Target
    dynamics: Dynamics
    starts: Array
    thinning: int = 1

    def warmup_phases(self, warmup: int) -> list[int]:
        # Learning the surrogate has tuned the dynamics, and brought the starts to the posterior.
        return [min(count, _BURN_IN) for count in (warmup // 2, (warmup + 1) // 2) if warmup]

    def start(self, chain: int, rng: np.random.Generator) -> State:
        point, walkers = rng.choice(self.starts), rng.choice(self.starts, _WALKERS)
        walkers = self._moved(walkers, _FIRST_MOVES, rng)
        return {"point": point, "value": self.target.value(point), "walkers": walkers}

    def warm_up(
        self, state: State, phase: int, count: int, rng: np.random.Generator
    ) -> Iterator[object]:
        return self.draw(state, count, rng)

    def draw(self, state: State, count: int, rng: np.random.Generator) -> Iterator[Statistics]:
        offers = self._offers(state, count * self.thinning, rng)
        for _ in range(count):
            chance = np.mean([next(offers) for _ in range(self.thinning)])
            yield {"log_posterior": state["value"], "acceptance": float(chance)}

    def _powers(self, walkers: Array) -> Array:
        return powers(len(walkers), walkers.shape[1], _REACH)

    def _moved(self, walkers: Array, moves: int, rng: np.random.Generator) -> Array:
        for _ in range(moves):
            walkers = self.dynamics.move(walkers, self._powers(walkers), rng)[0]
        return walkers

    def _offers(self, state: State, count: int, rng: np.random.Generator) -> Iterator[float]:
        """Test `count` swaps, and yield the chance of each."""
        power = self._powers(state["walkers"])
        for done in range(0, count, len(power)):
            state["walkers"] = walkers = self._moved(state["walkers"], _MOVES, rng)
            order = rng.permutation(len(walkers))[: count - done]
            points = np.vstack([state["point"], walkers[order]])
            here, *surrogates = self.dynamics.surrogate(points)[0]
            values = self.target.values(walkers[order])
            for at, value, surrogate in zip(order, values, surrogates, strict=True):
                with np.errstate(invalid="ignore"):
                    log_ratio = value - state["value"] + power[at] * (here - surrogate)
                chance = float(np.exp(min(np.nan_to_num(log_ratio, nan=-np.inf), 0)))
                if rng.random() < chance:
                    state["point"], walkers[at] = walkers[at].copy(), state["point"]
                    state["value"], here = float(value), surrogate
                yield chance
