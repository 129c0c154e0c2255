"""Gaussian approximations at the posterior's separate modes."""

from collections.abc import Callable, Sequence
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
_CURVATURE_GRADIENTS = 160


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
        return solve_triangular(self.scale, (point - self.centre).T, lower=True).T

    def unwhiten(self, white: Array) -> Array:
        return self.centre + white @ self.scale.T


def shares(modes: list[Mode]) -> Array:
    """Return each mode's share of the posterior, by Laplace's approximation."""
    return softmax([mode.value + mode.log_volume for mode in modes])


def log_memberships(modes: list[Mode], points: Array) -> Array:
    """Return each mode's log responsibility for each point, `modes x points`."""
    logs = [-np.square(mode.whiten(points)).sum(-1) / 2 - mode.log_volume for mode in modes]
    return np.array(logs) - np.logaddexp.reduce(logs)


def jump(
    modes: list[Mode],
    log_density: Callable[[Array], Array],
    points: Array,
    values: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Propose the same whitened point under another mode, and accept by Metropolis–Hastings."""
    here, rows = log_memberships(modes, points), np.arange(len(points))
    source = (here + rng.gumbel(size=here.shape)).argmax(0)
    target = (source + rng.integers(1, len(modes), len(points))) % len(modes)
    white = np.array([mode.whiten(points) for mode in modes])[source, rows]
    proposals = np.array([mode.unwhiten(white) for mode in modes])[target, rows]
    proposed, volumes = log_density(proposals), np.array([mode.log_volume for mode in modes])
    there = proposed + log_memberships(modes, proposals)[target, rows] + volumes[target]
    accepted = (
        values + here[source, rows] + volumes[source] - rng.exponential(size=len(rows)) < there
    )
    return np.where(accepted[:, None], proposals, points), np.where(accepted, proposed, values)


def find_modes(target: Target, optima: Array, known: Sequence[Mode] = ()) -> list[Mode]:
    """Return `known` and the optima that are high enough and 3 sds from the rest, best first."""
    values, modes = target.values(optima), list(known)
    best = max([values.max(), *(mode.value for mode in known)])
    for at in np.argsort(-values, kind="stable"):
        point, value = optima[at], float(values[at])
        if (
            sum(mode.value >= value for mode in modes) >= _MOST_MODES
            or value < best - _NEGLIGIBLE_GAP
        ):
            break
        if all(np.linalg.norm(mode.whiten(point)) > _SEPARATE_SDS for mode in modes):
            modes.append(Mode(point, curvature_scale(target, point), value))
    modes = sorted(modes, key=lambda mode: -mode.value)[:_MOST_MODES]
    return [mode for mode in modes if mode.value >= modes[0].value - _NEGLIGIBLE_GAP]


def curvature_scale(target: Target, point: Array) -> Array:
    """Return the Cholesky factor of the inverse curvature around `point`.

    A mode often sits on a kink, where the Hessian is infinite or misses the kink altogether. So
    the gradient is differenced over about one posterior standard deviation, along axes that
    each pass improves.
    """
    steps = 0.05 * np.eye(len(point))
    passes_left = max(_CURVATURE_GRADIENTS // (2 * len(point)), 2)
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
        passes_left -= 1
        if not passes_left or (np.abs(np.log(np.abs(np.diag(along_steps)) + 1e-300)) < 1.5).all():
            break
    # QR gives the factor of stepsᵀ steps without squaring its condition number.
    upper = np.linalg.qr(steps).R
    return upper.T * np.sign(np.diag(upper))
