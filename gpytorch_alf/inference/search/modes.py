"""Gaussian approximations at the posterior's separate modes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.target import Target

_MOST_MODES = 5
_NEGLIGIBLE_GAP = 14.0
_SEPARATE_SDS = 3.0
# No direction gets a standard deviation above 3, on a log or logit scale.
_LEAST_CURVATURE = 1 / 9


@dataclass
class Mode:
    """N(centre, scale scaleᵀ), with a lower triangular `scale`, under a peak of height `value`."""

    centre: Array
    scale: Array
    value: float

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.scale)).sum())

    def whiten(self, point: Array) -> Array:
        return solve_triangular(self.scale, point - self.centre, lower=True)

    def unwhiten(self, white: Array) -> Array:
        return self.centre + self.scale @ white


def shares(modes: list[Mode]) -> Array:
    """Return each mode's share of the posterior, by Laplace's approximation."""
    return softmax([mode.value + mode.log_volume for mode in modes])


def find_modes(target: Target, optima: Array) -> list[Mode]:
    """Keep the optima that could hold mass and lie apart from all better ones, best first."""
    values = target.values(optima)
    modes: list[Mode] = []
    for at in np.argsort(-values, kind="stable"):
        point, value = optima[at], float(values[at])
        if len(modes) == _MOST_MODES or value < values.max() - _NEGLIGIBLE_GAP:
            break
        if all(np.linalg.norm(mode.whiten(point)) > _SEPARATE_SDS for mode in modes):
            modes.append(Mode(point, curvature_scale(target, point), value))
    return modes


def curvature_scale(target: Target, point: Array) -> Array:
    """Return the Cholesky factor of the inverse curvature around `point`.

    A mode often sits on a kink, where the Hessian is infinite or misses the kink altogether. So
    the gradient is differenced over about one posterior standard deviation, along axes that
    each pass improves.
    """
    steps = 0.05 * np.eye(len(point))
    for _ in range(5):
        values, gradients = target.gradients(np.concatenate([point + steps, point - steps]))
        failed = ~np.isfinite(values).reshape(2, -1).all(axis=0)
        if failed.any():
            steps[failed] /= 4
            continue
        ahead, behind = np.split(gradients, 2)
        along_steps = steps @ (behind - ahead).T / 2
        along_steps = (along_steps + along_steps.T) / 2
        curvature = np.linalg.solve(steps, np.linalg.solve(steps, along_steps).T)
        sizes, axes = np.linalg.eigh(curvature)
        steps = axes.T / np.sqrt(np.maximum(np.abs(sizes), _LEAST_CURVATURE))[:, None]
        if (np.abs(np.log(np.abs(np.diag(along_steps)) + 1e-300)) < 1.5).all():
            break
    # QR gives the factor of stepsᵀ steps without squaring its condition number.
    upper = np.linalg.qr(steps).R
    return upper.T * np.sign(np.diag(upper))
