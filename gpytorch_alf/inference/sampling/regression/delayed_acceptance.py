"""Delayed acceptance, or the surrogate transition method (Liu 2001).

A move from x to y that is reversible for the surrogate q is accepted with probability
min(1, p(y) q(x) / (p(x) q(y))). The chain then targets the posterior p whatever q is, at the cost
of one exact value and no gradient for each draw.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.sampling.chains import Statistics
from gpytorch_alf.inference.sampling.pyro_nuts import WhitenedNuts
from gpytorch_alf.inference.sampling.regression.surrogate import RegressionSurrogate
from gpytorch_alf.inference.store import State
from gpytorch_alf.inference.target.target import Target

_TUNING_ITERATIONS, _BURN_IN = 25, 25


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
    """Delayed acceptance, whose move on q is multiple-try Metropolis with independent proposals.

    Some moves are the sequence multiple-try, NUTS on q, multiple-try, which is symmetric and so
    reversible too. Their share grows as the proposals' effective sample size falls.
    """

    def __init__(self, target: Target, surrogate: RegressionSurrogate) -> None:
        self._target, self._surrogate = target, surrogate
        self._proposals = int(np.clip(10 / surrogate.efficiency, 24, 128))
        useful = self._proposals * surrogate.efficiency
        self._nuts_share = float(np.clip(1 - useful / 4, 0.01, 1.0))
        proposal = surrogate.proposal.main
        spread = (proposal.shares[:, None, None] * proposal.scales @ proposal.scales.mT).sum(0)
        self._scale = torch.linalg.cholesky(spread).numpy()

    def warmup_phases(self, warmup: int) -> list[int]:
        # The chain starts from a draw of the surrogate, so little is left to warm up.
        tuning = _TUNING_ITERATIONS if self._nuts_share > 0.1 else 8
        return [min(warmup, tuning), min(warmup, _BURN_IN)] if warmup else []

    def start(self, chain: int, rng: np.random.Generator) -> State:
        point = self._surrogate.draw(1, rng).numpy()[0]
        if not np.isfinite(value := self._target.value(point)):
            point, value = self._surrogate.modes[0].centre, self._surrogate.modes[0].value
        return {"point": point, "value": value, "step_size": 0.3}

    def warm_up(
        self, state: State, phase: int, count: int, rng: np.random.Generator
    ) -> Iterator[object]:
        if phase > 0:
            yield from self.draw(state, count, rng)
            return
        point, nuts = state["point"], self._nuts(state, rng, adapt=count)
        for _ in range(count):
            point = nuts.step(point)[0]
            yield point
        state["step_size"] = nuts.step_size

    def draw(self, state: State, count: int, rng: np.random.Generator) -> Iterator[Statistics]:
        with_nuts = rng.random(count) < self._nuts_share
        nuts = self._nuts(state, rng, adapt=0) if with_nuts.any() else None
        offers = self._offers(count + int(with_nuts.sum()), rng)
        last_offers, first_offers = offers[:count], iter(offers[count:])
        if self._target.batch_size > 1:
            # Most of these will be needed, and they cost far less together.
            values = self._target.values(np.array([offer.pick.point for offer in last_offers]))
            for offer, value in zip(last_offers, values, strict=True):
                offer.pick.exact = float(value)
        current = self._score(state["point"], state["value"])
        for uses_nuts, offer in zip(with_nuts, last_offers, strict=True):
            proposed = current
            if uses_nuts and nuts is not None:
                proposed = next(first_offers).taken_from(proposed, rng)
                proposed = self._score(nuts.step(proposed.point)[0])
            proposed = offer.taken_from(proposed, rng)
            if math.isnan(proposed.exact):
                proposed.exact = self._target.value(proposed.point)
            log_ratio = (proposed.exact - proposed.surrogate) - (current.exact - current.surrogate)
            if -rng.exponential() < log_ratio:
                current = proposed
            state.update(point=current.point, value=current.exact)
            yield {"log_posterior": current.exact, "acceptance": float(np.exp(min(log_ratio, 0)))}

    def _nuts(self, state: State, rng: np.random.Generator, adapt: int) -> WhitenedNuts:
        def log_density(point: Tensor) -> Tensor:
            return self._surrogate(point[None])[0]

        point, step_size = state["point"], state["step_size"]
        # Its errors cost only efficiency, so short trees with long steps will do.
        return WhitenedNuts(
            log_density, point, self._scale, step_size, rng, adapt=adapt, target_accept=0.6, depth=4
        )

    def _weigh(self, points: Tensor) -> tuple[Array, Array]:
        values = self._surrogate(points)
        return values.numpy(), (values - self._surrogate.proposal.log_density(points)).numpy()

    def _score(self, point: Array, exact: float = math.nan) -> _Scored:
        surrogates, log_weights = self._weigh(as_tensor(point[None]))
        return _Scored(point, surrogates[0], log_weights[0], exact)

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
