"""Delayed acceptance, or the surrogate transition method (Liu 2001).

A move from x to y that is reversible for the surrogate q is accepted with probability
min(1, p(y) q(x) / (p(x) q(y))). The chain then targets the posterior p whatever q is, at the cost
of one exact value and no gradient for each draw.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.sampling.chains import Statistics, burn_in_phases
from gpytorch_alf.inference.sampling.regression.surrogate import RegressionSurrogate
from gpytorch_alf.inference.store import State
from gpytorch_alf.inference.target.target import Target


@dataclass
class _Scored:
    """A point's surrogate value, its log importance weight and, once known, its exact value."""

    point: Array
    surrogate: float
    log_weight: float
    exact: float = math.nan


@dataclass
class _Offer:
    """The proposal picked from a batch, and the log of the others' total weight."""

    pick: _Scored
    rivals: float

    def taken_from(self, current: _Scored, rng: np.random.Generator) -> _Scored:
        """Move to the pick, or stay, by the rule of multiple-try Metropolis."""
        there, here = np.logaddexp(self.rivals, [self.pick.log_weight, current.log_weight])
        return self.pick if -rng.exponential() < there - here else current


class DelayedAcceptanceSampler:
    """Delayed acceptance, whose move on q is multiple-try Metropolis with independent proposals."""

    def __init__(self, target: Target, surrogate: RegressionSurrogate) -> None:
        self._target, self._surrogate = target, surrogate
        self._proposals = int(np.clip(10 / surrogate.efficiency, 24, 128))

    def warmup_phases(self, warmup: int) -> list[int]:
        return burn_in_phases(warmup)

    def start(self, chain: int, rng: np.random.Generator) -> State:
        point = self._surrogate.draw(1, rng).numpy()[0]
        if not np.isfinite(value := self._target.value(point)):
            point, value = self._surrogate.modes[0].centre, self._surrogate.modes[0].value
        return {"point": point, "value": value}

    def warm_up(
        self, state: State, phase: int, count: int, rng: np.random.Generator
    ) -> Iterator[object]:
        return self.draw(state, count, rng)

    def draw(self, state: State, count: int, rng: np.random.Generator) -> Iterator[Statistics]:
        offers = self._offers(count, rng)
        if self._target.batch_size > 1:
            # Most of these will be needed, and they cost far less together.
            values = self._target.values(np.array([offer.pick.point for offer in offers]))
            for offer, value in zip(offers, values, strict=True):
                offer.pick.exact = float(value)
        (surrogate,), (log_weight,) = self._weigh(as_tensor(state["point"][None]))
        current = _Scored(state["point"], surrogate, log_weight, state["value"])
        for offer in offers:
            proposed = offer.taken_from(current, rng)
            if math.isnan(proposed.exact):
                proposed.exact = self._target.value(proposed.point)
            log_ratio = (proposed.exact - proposed.surrogate) - (current.exact - current.surrogate)
            if -rng.exponential() < log_ratio:
                current = proposed
            state.update(point=current.point, value=current.exact)
            yield {"log_posterior": current.exact, "acceptance": float(np.exp(min(log_ratio, 0)))}

    def _weigh(self, points: Tensor) -> tuple[Array, Array]:
        values = self._surrogate(points)
        return values.numpy(), (values - self._surrogate.proposal.log_density(points)).numpy()

    def _offers(self, count: int, rng: np.random.Generator) -> list[_Offer]:
        """Pick by weight from each of `count` batches of proposals. None depends on the chain."""
        total = count * self._proposals
        points = self._surrogate.proposal.draw(total, rng)
        surrogates, log_weights = self._weigh(points)
        keys = (log_weights + rng.gumbel(size=total)).reshape(count, -1)
        picks = keys.argmax(axis=1) + np.arange(count) * self._proposals
        picked = zip(points.numpy()[picks], surrogates[picks], log_weights[picks], strict=True)
        log_weights[picks] = -np.inf
        rivals = np.logaddexp.reduce(log_weights.reshape(count, -1), axis=1)
        return [_Offer(_Scored(*row), rest) for row, rest in zip(picked, rivals, strict=True)]
