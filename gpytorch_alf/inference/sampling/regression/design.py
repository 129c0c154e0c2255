"""The sequential design: rounds of exact values to which the regression is fitted."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.sampling.regression.mixture import Mixture
from gpytorch_alf.inference.sampling.regression.surrogate import (
    DEEPEST,
    POINTS_PER_DIMENSION,
    RegressionSurrogate,
)

_MOST_ROUNDS = 8
_GOOD_ACCEPTANCE = 0.85


class Design:
    """A surrogate, and the points and exact values so far.

    Args:
        evaluate: From a round's name and points to its points and values. A resumed run returns
            the points that it had, which another machine or batch size would not draw again.
    """

    def __init__(
        self, surrogate: RegressionSurrogate, evaluate: Callable[[str, Array], tuple[Array, Array]]
    ) -> None:
        self._surrogate, self._evaluate = surrogate, evaluate
        self._dimension = len(surrogate.modes[0].centre)
        self._points, self._values = (
            as_tensor(np.empty((0, self._dimension))),
            as_tensor(np.empty(0)),
        )

    def _round(self, name: str, proposed: Array) -> tuple[Tensor, Tensor]:
        points, values = map(as_tensor, self._evaluate(name, proposed))
        self._points = torch.cat([self._points, points])
        self._values = torch.cat([self._values, values])
        return points, values

    def explore(self, batched: bool, rng: np.random.Generator) -> float:
        """Add rounds until the surrogate predicts new values, and return the estimated acceptance.

        The first round draws from widened Laplace approximations. Each later one draws from the
        surrogate, to test it, and from its tempered form and its floor, to cover the tails.
        """
        surrogate = self._surrogate
        # Values that can be batched are cheap, so a round takes more of them.
        size = max(POINTS_PER_DIMENSION * self._dimension, 180 if batched else 80)
        around = Mixture.around(surrogate.modes, widen=1.2, degrees=10)
        first = around.draw(size * min(len(surrogate.modes), 3), rng)
        size = len(self._round("0", first.numpy())[0])
        history, checks = [0.0], 2 * size // 5
        for number in range(1, _MOST_ROUNDS):
            if (self._values > self._values.max() - DEEPEST).sum() < size / 2:
                break
            surrogate.learn(self._points, self._values, rng)
            drawn = [surrogate.draw(checks, rng, tempered=tempered) for tempered in (False, True)]
            proposed = torch.cat([*drawn, surrogate.floor.draw(size // 5, rng)])
            points, values = self._round(str(number), proposed.numpy())
            history.append(_expected_acceptance((values - surrogate(points))[:checks]))
            stalled = number >= 4 and max(history[-2:]) < max(history[:-2]) + 0.02
            if stalled or (number >= 2 and history[-1] >= _GOOD_ACCEPTANCE):
                break
        if len(history) > 1:
            surrogate.learn(self._points, self._values, rng)
        return max(history[-2:])


def _expected_acceptance(log_weights: Tensor) -> float:
    """Return the acceptance rate of independent proposals that have these importance weights."""
    weights = log_weights.softmax(0).nan_to_num(0.0)
    overlap = torch.minimum(weights[:, None], weights).sum() - weights.sum()
    return float(overlap) / (len(weights) - 1)
