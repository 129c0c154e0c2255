"""The predictive distribution: a mixture, over draws, of transformed Gaussians."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Protocol, Self

import numpy as np
import torch
from linear_operator.utils.errors import NotPSDError
from scipy.special import factorial, ndtri
from torch import Tensor

from gpytorch_alf.linalg import LOG_TWO_PI, factorize, solve_lower, square_root

_NEWTON_STEPS, _HALVINGS = 10, 34
# In standard deviations: nothing lies beyond.
_REACH = 8.0
_CHUNK_ELEMENTS = 4_000_000
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
# It solves an eigenproblem, and PFDI asks once for each draw and permutation.
_legendre = cache(np.polynomial.legendre.leggauss)


class Increasing(Protocol):
    """An `OutputTransform` that acts on each value alone."""

    is_affine: bool

    def forward(self, y: Tensor, log_slopes: Tensor) -> tuple[Tensor, Tensor]: ...

    def inverse(self, w: Tensor) -> Tensor: ...

    def inverse_slopes(self, change: Tensor) -> Tensor: ...


@dataclass(frozen=True, eq=False)
class Predictive:
    """Under each draw, the `transforms` of the output are Gaussian.

    Attributes:
        means: `draws x rows`. An output curve adds a last axis of points, or before its transform
            has been pushed through, a second axis of components.
        variances: `draws x rows`, and any axis of points.
        covariance: For one draw, the rows' covariance off the diagonal; None if not asked for.
        weights: Each draw's weight at each row; None if they are equal.
        noise: The part of `variances` that is independent between values.
        noise_factors: How noisy each row is, as a multiple of a row of mean weight.
        widening: The factor that `widened` has put on the variances.
        transforms: In order, from the output to the Gaussian.
    """

    means: Tensor
    variances: Tensor
    covariance: Tensor | None = None
    weights: Tensor | None = None
    noise: Tensor | float = 0.0
    noise_factors: Tensor | None = None
    widening: float = 1.0
    transforms: tuple[Increasing, ...] = ()

    @classmethod
    def of_draw(cls, mean: Tensor, spread: Tensor) -> "Predictive":
        """Return one Gaussian, from its mean and its variances or covariance."""
        if spread.ndim == 1:
            return cls(mean[None], spread[None])
        return cls(mean[None], spread.diagonal().clamp_min(0)[None], spread)

    def with_noise(self, variances: Tensor, factors: Tensor | None = None) -> Self:
        """Return it with independent noise added to the Gaussians, and those `noise_factors`."""
        total, noise = self.variances + variances, variances + self.noise
        return replace(self, variances=total, noise=noise, noise_factors=factors)

    def widened(self, factor: float) -> Self:
        """Return it with the Gaussians' sds times the factor."""
        if (square := factor**2) == 1:
            return self
        covariance = None if self.covariance is None else square * self.covariance
        scaled: Any = {"variances": square * self.variances, "noise": square * self.noise}
        return replace(self, covariance=covariance, widening=square, **scaled)

    def to_gaussian(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """Return outputs on the Gaussians' scale, and the log of that map's slope at each."""
        log_slopes = torch.zeros_like(y)
        for transform in self.transforms:
            y, log_slopes = transform.forward(y, log_slopes)
        return y, log_slopes

    def to_output(self, w: Tensor) -> Tensor:
        """Invert `to_gaussian`."""
        for transform in reversed(self.transforms):
            w = transform.inverse(w)
        return w

    def _slope(self) -> Tensor | None:
        """Return the slope of `to_output`, if that is affine."""
        if not all(transform.is_affine for transform in self.transforms):
            return None
        slope = self.means.new_ones(())
        for transform in self.transforms:
            slope = transform.inverse_slopes(slope)
        return slope

    def moments(self) -> tuple[Tensor, Tensor]:
        """Return each draw's mean and variance, if need be by Gauss–Hermite quadrature.

        Widening leaves the mean alone, since a convex transform would inflate it.
        """
        if (slope := self._slope()) is not None:
            return self.to_output(self.means), slope.square() * self.variances
        nodes, weights = _hermite(self.means)
        sds = self.variances.clamp_min(1e-300).sqrt()
        values = self.to_output(torch.addcmul(self.means, nodes, sds))
        centres = (weights * values).sum(0)
        spreads = (weights * (values - centres).square()).sum(0)
        if self.widening != 1:
            narrow = torch.addcmul(self.means, nodes, sds / self.widening**0.5)
            centres = (weights * self.to_output(narrow)).sum(0)
        return centres, spreads

    def mean_and_sd(self) -> tuple[Tensor, Tensor]:
        """Return those of the mixture."""
        centres, spreads = self.moments()
        if centres.shape[0] == 1:
            return centres[0], spreads[0].sqrt()
        mean = self._averaged(centres)
        return mean, self._averaged(spreads + (centres - mean).square()).sqrt()

    def _averaged(self, values: Tensor, dim: int = 0) -> Tensor:
        return values.mean(dim) if self.weights is None else (values * self.weights).sum(dim)

    def quantiles(self, probabilities: Sequence[float]) -> Tensor:
        """Return `probabilities x rows` quantiles, by Newton's method, or else by bisection."""
        means, sds = self.means, self.variances.sqrt().clamp_min(1e-300)
        own = self.to_output(means + _leading(ndtri(probabilities), means) * sds)
        # The draws' own quantiles bracket the mixture's.
        low, high, found, widths = own.amin(1), own.amax(1), own.mean(1), sds * math.sqrt(2)
        wanted = means.new_tensor(probabilities)[:, None]
        for step in range(_NEWTON_STEPS + _HALVINGS if len(means) > 1 else 0):
            w, log_slopes = self.to_gaussian(found[:, None])
            z = (means - w).div_(widths)
            excess = self._averaged(z.erfc(), 1) / 2 - wanted
            if bool((is_found := excess.abs() <= 1e-10 * wanted * (1 - wanted)).all()):
                break
            low, high = found.where(excess < 0, low), high.where(excess < 0, found)
            density = self._averaged((log_slopes - z.square_()).exp_().div_(widths), 1)
            newton = found - excess * math.sqrt(math.pi) / density
            is_safe = (low < newton) & (newton < high) & (step < _NEWTON_STEPS)
            found = found.where(is_found, newton.where(is_safe, (low + high) / 2))
        return found

    def normal_scores(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """Return each draw's standardised residual at each output, and its log density there."""
        w, log_slopes = self.to_gaussian(y)
        z = (w - self.means) / self.variances.sqrt()
        return z, log_slopes - (z.square() + self.variances.log() + LOG_TWO_PI) / 2

    def crps(self, y: Tensor, z: Tensor) -> Tensor:
        """Return each draw's CRPS at outputs with the normal scores `z`.

        Under a transform, it is twice the mean pinball loss, integrated on either side of y.
        """
        sds = self.variances.sqrt()
        if (slope := self._slope()) is not None:
            gaussian = z * torch.erf(z / math.sqrt(2)) + 2 * _density(z) - 1 / math.sqrt(math.pi)
            return slope * sds * gaussian
        nodes, weights = (_leading(part, z) for part in _legendre(48))
        total, z = torch.zeros_like(z), z.clamp(-_REACH, _REACH)
        for first in range(0, len(nodes), step := max(_CHUNK_ELEMENTS // z.numel(), 1)):
            for side in (-1, 1):
                half = (_REACH - side * z) / 2
                at = z + side * half * (nodes[first : first + step] + 1)
                errors = (self.to_output(self.means + sds * at) - y).abs()
                loss = (side * at / math.sqrt(2)).erfc() * errors
                total += (half * weights[first : first + step] * _density(at) * loss).sum(0)
        return total

    def joint_log_density(self, y: Tensor) -> Tensor:
        """Return one draw's log density at all the outputs together."""
        factor, failed = factorize(self.gaussian_covariance(), 0.0)
        if failed:
            raise NotPSDError(
                "The predictive covariance of the test rows is not positive definite. "
                "Raise the lower bound on the noise and fit again."
            )
        w, log_slopes = self.to_gaussian(y)
        squares = solve_lower(factor, (w - self.means).T).square().sum()
        return (
            log_slopes.sum() - factor.diagonal().log().sum() - (squares + len(y) * LOG_TWO_PI) / 2
        )

    def joint_moments(self) -> tuple[Tensor, Tensor]:
        """Return one draw's mean and `rows x rows` covariance, each with any axis of points last.

        Under a transform it sums Mehler's series: Hermite terms of order k correlate as ρᵏ.
        """
        mean, covariance = self.means[0], self.gaussian_covariance()
        if (slope := self._slope()) is not None:
            return self.to_output(mean), slope.square() * covariance
        sds, (nodes, weights) = self.variances[0].sqrt(), _hermite(mean)
        hermite = np.polynomial.hermite_e.hermevander(_NODES, len(_NODES) - 1)
        basis = mean.new_tensor(hermite / np.sqrt(factorial(np.arange(len(_NODES)))))
        terms = torch.tensordot(basis.T, weights * self.to_output(mean + nodes * sds), 1)
        correlation, total = covariance / sds / sds[:, None], torch.zeros_like(covariance)
        for order in range(len(_NODES) - 1, 0, -1):
            total = total.addcmul_(terms[order], terms[order, :, None]).mul_(correlation)
        return self.moments()[0][0], total

    def sample(self, count: int, rng: np.random.Generator) -> Tensor:
        """Return `count x rows` joint samples under one draw."""
        white = self.means.new_tensor(rng.normal(size=(count, self.means.shape[1])))
        return self.to_output(self.means + white @ square_root(self.gaussian_covariance()).T)

    def gaussian_covariance(self) -> Tensor:
        """Return the covariance of one draw's Gaussian, with the noise."""
        assert self.covariance is not None
        return self.covariance.diagonal_scatter(self.variances[0])


def _leading(values: Sequence[float] | np.ndarray, like: Tensor) -> Tensor:
    """Return the values along a new first axis, which broadcasts against `like`."""
    return like.new_tensor(values).reshape(-1, *[1] * like.ndim)


def _hermite(like: Tensor) -> tuple[Tensor, Tensor]:
    return _leading(_NODES, like), _leading(_WEIGHTS / _WEIGHTS.sum(), like)


def _density(z: Tensor) -> Tensor:
    return torch.exp(-(z.square() + LOG_TWO_PI) / 2)
