"""A surrogate for the log posterior, from a regression on exact values."""

import math

import numpy as np
import torch
from torch import Tensor

from gpytorch_alf.inference.arrays import as_tensor
from gpytorch_alf.inference.sampling.regression.likelihood import (
    LikelihoodRegression,
    regression_inputs,
)
from gpytorch_alf.inference.sampling.regression.mixture import (
    DefensiveMixture,
    Mixture,
    effective_share,
)
from gpytorch_alf.inference.search.modes import Mode, shares
from gpytorch_alf.inference.target.target import Target

POINTS_PER_DIMENSION = 20
_DEFENSIVE_SHARE = 0.03
_LEAST_MODE_SHARE = 1e-3
DEEPEST = 500.0
_POOL = 4000
_CHUNK = 500


class RegressionSurrogate:
    """q = prior × exp(regression of the log likelihood) + floor, with a regression for each mode.

    The floor holds 3% of the mass. It is a Student-t mixture around every mode and around a
    tempered q, so the chain can reach places where the regression is too low.

    Attributes:
        efficiency: The proposal's effective sample size per draw.
    """

    def __init__(self, target: Target, modes: list[Mode], rng: np.random.Generator) -> None:
        self._target = target.on_cpu()
        self.modes = [m for m, s in zip(modes, shares(modes), strict=True) if s > _LEAST_MODE_SHARE]
        self._regions = Mixture.around(self.modes, widen=1.0, degrees=10)
        self.floor = self._around_modes = Mixture.around(modes, widen=1.5, degrees=4)
        self._log_floor_mass = -math.inf
        self._regressions: list[LikelihoodRegression] = []
        parts = 6 if target.dimension <= 8 else 3
        self._fitted = Mixture.around(self.modes, widen=1.2, degrees=12).divided(parts, rng)
        self._tempered = self._fitted
        self._power = 1 / (1 + 2.5 / math.sqrt(target.dimension))
        self.efficiency = 0.0

    def __call__(self, points: Tensor) -> Tensor:
        """Return the differentiable log density at `n x d` points."""
        floor = self._log_floor_mass + self.floor.log_density(points)
        return torch.logaddexp(self._without_floor(points), floor)

    def _without_floor(self, points: Tensor) -> Tensor:
        return torch.cat([self._chunk(chunk) for chunk in points.split(_CHUNK)])

    def _chunk(self, points: Tensor) -> Tensor:
        prior, scales, rest = regression_inputs(self._target, points.squeeze(0))
        scales, rest = torch.atleast_2d(scales), torch.atleast_2d(rest)
        if len(self._regressions) == 1:
            likelihood = self._regressions[0](scales, rest)
        else:
            region, likelihood = self._region(points), points.new_zeros(len(points))
            for number in region.unique().tolist():
                rows = region == number
                likelihood[rows] = self._regressions[number](scales[rows], rest[rows])
        return (prior + likelihood).nan_to_num(-1e300, posinf=-1e300, neginf=-1e300)

    def _region(self, points: Tensor) -> Tensor:
        return self._regions.component_log_densities(points.detach()).argmax(0)

    def learn(self, points: Tensor, values: Tensor, rng: np.random.Generator) -> None:
        """Fit to exact log posterior values, and move the proposal to the result."""
        usable = values > values.max() - DEEPEST
        points, values = points[usable], values[usable]
        prior, scales, rest = regression_inputs(self._target, points)
        nearness = self._regions.component_log_densities(points)
        self._regressions = []
        for near in nearness - nearness.max(0).values:
            # Include points just outside the mode's region, and the nearest if it has too few.
            least = min(POINTS_PER_DIMENSION * points.shape[1] // 2, len(near))
            rows = near >= min(-2.0, float(near.topk(least).values[-1]))
            depths = values[rows].max() - values[rows]
            likelihoods = values[rows] - prior[rows]
            self._regressions.append(
                LikelihoodRegression(scales[rows], rest[rows], likelihoods, depths, points.shape[1])
            )
        # The tempered mixture is fitted first, since it finds long tails for the proposal.
        self._tempered = self._adapted(self._tempered, self._power, rng)[0]
        self.floor = self._around_modes.joined(self._tempered)
        self._fitted, log_weights = self._adapted(self._fitted, 1.0, rng)
        self.efficiency = effective_share(log_weights)
        self._log_floor_mass = float(log_weights.logsumexp(0)) + math.log(_DEFENSIVE_SHARE / _POOL)

    @property
    def proposal(self) -> DefensiveMixture:
        """A mixture that is close to the surrogate."""
        return DefensiveMixture(self._fitted, self.floor)

    def _weighted_pool(
        self, mixture: Mixture, power: float, size: int, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        source = DefensiveMixture(mixture, self.floor)
        pool = source.draw(size, rng)
        return pool, power * self._without_floor(pool) - source.log_density(pool)

    def _adapted(
        self, mixture: Mixture, power: float, rng: np.random.Generator
    ) -> tuple[Mixture, Tensor]:
        """Fit the mixture to a power of the regression, by adaptive importance sampling."""
        before = 0.0
        for _ in range(6):
            pool, log_weights = self._weighted_pool(mixture, power, _POOL, rng)
            share, softened = effective_share(log_weights), log_weights
            for _ in range(30):
                if effective_share(softened) < 0.08:
                    softened = 0.7 * softened
            mixture = mixture.refitted(pool, softened.softmax(0))
            if share > 0.45 or 0.05 < share < 1.2 * before:
                break
            before = share
        return mixture, log_weights

    def draw(self, count: int, rng: np.random.Generator, *, tempered: bool = False) -> Tensor:
        """Return distinct, nearly independent draws from the regression or its tempered form."""
        mixture, power = (self._tempered, self._power) if tempered else (self._fitted, 1.0)
        pool, log_weights = self._weighted_pool(mixture, power, max(1000, 20 * count), rng)
        # The Gumbel trick: weighted sampling without replacement.
        return pool[(log_weights + as_tensor(rng.gumbel(size=len(pool)))).topk(count).indices]
