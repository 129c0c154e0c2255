"""L-BFGS that hands out one trial point at a time, so that many runs can share a batch.

SciPy's and torch's optimisers own their loop, and neither steps back from a point where the
model fails. The line search asks only for the weak Wolfe conditions, which a kink can meet.
"""

from collections import deque
from collections.abc import Generator, Iterable

import numpy as np

from gpytorch_alf.inference.arrays import Array

_MEMORY = 20
_LONGEST_STEP = 2.0
_LINE_SEARCH_TRIALS = 12
_STALL_ITERATIONS = 4

Evaluation = tuple[float, Array]


class Ascent:
    """One maximisation: evaluate `trial`, pass the result to `tell`, and repeat until it is None.

    Args:
        start: The first trial point.
        tolerance: Stop when the last few iterations gain less than this.
        memory: Pairs of steps and decreases in the gradient, from a run on a similar function.

    Attributes:
        metric: A guess at the inverse curvature, if one is known. The memory corrects it.
    """

    def __init__(
        self,
        start: Array,
        tolerance: float,
        memory: Iterable[tuple[Array, Array]] = (),
        max_iterations: int = 500,
    ) -> None:
        self.metric: Array | None = None
        self.point, self.value, self.converged = start, -np.inf, False
        self.memory = deque(memory, maxlen=_MEMORY)
        self.trace: list[float] = []
        self._steps = self._optimise(tolerance, max_iterations)
        self.trial: Array | None = next(self._steps)

    def tell(self, value: float, gradient: Array) -> None:
        try:
            self.trial = self._steps.send((value, gradient))
        except StopIteration:
            self.trial = None

    def _optimise(
        self, tolerance: float, max_iterations: int
    ) -> Generator[Array, Evaluation, None]:
        self.value, gradient = yield self.point
        if not np.isfinite(self.value):
            return
        for _ in range(max_iterations):
            self.trace.append(self.value)
            direction = self._direction(gradient)
            slope = float(gradient @ direction)
            stalled = self.recent_gain() < tolerance
            if stalled or slope <= 0 or (slope < tolerance / 10 and len(self.trace) > 2):
                break
            found = yield from self._line_search(direction, slope)
            if found is None:
                if not self.memory:
                    break
                self.memory.clear()
                continue
            point, value, new_gradient = found
            step, fall = point - self.point, gradient - new_gradient
            if step @ fall > 1e-10 * np.linalg.norm(step) * np.linalg.norm(fall):
                self.memory.append((step, fall))
            self.point, self.value, gradient = point, value, new_gradient
        else:
            return
        self.converged = True

    def recent_gain(self) -> float:
        """Return the gain over the last few iterations, or infinity before there are enough."""
        if len(self.trace) <= _STALL_ITERATIONS:
            return np.inf
        return self.trace[-1] - self.trace[-1 - _STALL_ITERATIONS]

    def _direction(self, gradient: Array) -> Array:
        if not self.memory:
            if self.metric is not None:
                return self.metric @ gradient
            return gradient / max(float(np.linalg.norm(gradient)), 1.0)
        direction, shares = gradient.copy(), []
        for step, fall in reversed(self.memory):
            shares.append(step @ direction / (step @ fall))
            direction -= shares[-1] * fall
        step, fall = self.memory[-1]
        if self.metric is None:
            direction *= step @ fall / (fall @ fall)
        else:
            direction = self.metric @ direction * (step @ fall) / (fall @ self.metric @ fall)
        for (step, fall), share in zip(self.memory, reversed(shares), strict=True):
            direction += (share - fall @ direction / (step @ fall)) * step
        return direction

    def _line_search(
        self, direction: Array, slope: float
    ) -> Generator[Array, Evaluation, tuple[Array, float, Array] | None]:
        longest = _LONGEST_STEP / np.abs(direction).max()
        low, high, length, found = 0.0, np.inf, min(1.0, longest), None
        for _ in range(_LINE_SEARCH_TRIALS):
            point = self.point + length * direction
            value, gradient = yield point
            if value < self.value + 1e-4 * length * slope:
                high = length
            else:
                low, found = length, (point, value, gradient)
                if gradient @ direction <= 0.9 * slope or length >= longest:
                    break
            if np.isinf(high):
                length = min(3 * length, longest)
            elif low > 0:
                length = (low + high) / 2
            else:
                # Quadratic interpolation, kept within 0.1 to 0.5 of the step.
                shortfall = self.value + length * slope - value
                length *= np.clip(length * slope / (2 * shortfall), 0.1, 0.5)
        return found
