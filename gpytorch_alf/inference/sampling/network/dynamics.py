"""Hamiltonian moves of many walkers at once, each on its own power of a surrogate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.search.modes import Mode, jump

# From `n x d` points to log q, which is −inf where it fails, and its gradients.
Density = Callable[[Array], tuple[Array, Array]]

# In standard deviations. On a Gaussian, a path of π/2 gives an independent draw.
_PATH_LENGTH = 2.2
_MOST_LEAPFROGS = 30
_ACCEPTANCE = 0.8
_JUMPS = 2


def powers(count: int, dimension: int, reach: float) -> Array:
    """Return powers from 1 down. The last lowers the mean of log q by about 0.7 `reach` sds."""
    return 1 / (1 + np.linspace(0, reach, count) / dimension**0.5)


@dataclass
class Dynamics:
    """Moves that leave a power of q invariant. The inverse mass matrix is `scale scaleᵀ`."""

    surrogate: Density
    modes: list[Mode]
    scale: Array
    step_size: float

    def move(self, points: Array, power: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Return the points after a path and some jumps, and the paths' mean acceptance."""
        points, acceptance = self._path(points, power, rng)
        if len(self.modes) > 1:

            def tempered(at: Array) -> Array:
                return power * self.surrogate(at)[0]

            values = tempered(points)
            for _ in range(_JUMPS):
                points, values = jump(self.modes, tempered, points, values, rng)
        return points, acceptance

    def tune(self, points: Array, power: Array, moves: int, rng: np.random.Generator) -> Array:
        """Move several times, and adapt the step size."""
        for _ in range(moves):
            points, acceptance = self.move(points, power, rng)
            self.step_size *= float(np.exp(acceptance - _ACCEPTANCE))
        return points

    def _path(self, points: Array, power: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Make one Hamiltonian move, and return the points and their mean acceptance."""
        # Short steps now and then let a walker into narrow places, and out again.
        steps = self.step_size * rng.uniform(0.3, 1.3, (len(points), 1))
        count = min(int(np.ceil(_PATH_LENGTH / self.step_size)), _MOST_LEAPFROGS)
        ends, momenta = points, rng.normal(size=points.shape)
        with np.errstate(all="ignore"):
            values, gradients = self.surrogate(points)
            before = power * values - np.square(momenta).sum(1) / 2
            kick = power[:, None] * steps / 2 * _times(gradients, self.scale)
            for _ in range(count):
                momenta = momenta + kick
                ends = ends + steps * _times(momenta, self.scale.T)
                values, gradients = self.surrogate(ends)
                kick = power[:, None] * steps / 2 * _times(gradients, self.scale)
                momenta = momenta + kick
            gains = power * values - np.square(momenta).sum(1) / 2 - before
        chances = np.exp(np.minimum(np.where(np.isnan(gains), -np.inf, gains), 0))
        accepted = rng.random(len(points)) < chances
        return np.where(accepted[:, None], ends, points), float(chances.mean())


def _times(left: Array, right: Array) -> Array:
    """Multiply in torch, since NumPy's thread pool would compete with torch's for the cores."""
    return (as_tensor(left) @ as_tensor(right)).numpy()
