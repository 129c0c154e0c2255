"""A mixture of multivariate Student-t densities, to propose from."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gpytorch_alf.inference.arrays import as_tensor
from gpytorch_alf.inference.search.modes import Mode
from gpytorch_alf.linalg import solve_lower

_WIDE_SHARE = 0.25


@dataclass(frozen=True)
class Mixture:
    """Components with `c` shares, `c x d` centres and `c x d x d` Cholesky factors as scales."""

    shares: Tensor
    centres: Tensor
    scales: Tensor
    degrees: float

    @classmethod
    def around(cls, modes: list[Mode], widen: float, degrees: float) -> "Mixture":
        """Give each mode an equal share, and its scale times `widen`."""
        return cls(
            as_tensor(np.full(len(modes), 1 / len(modes))),
            as_tensor(np.array([mode.centre for mode in modes])),
            as_tensor(np.array([widen * mode.scale for mode in modes])),
            degrees,
        )

    def divided(self, parts: int, rng: np.random.Generator) -> "Mixture":
        """Replace each component by several near it, which `refitted` can then pull apart."""
        scales = self.scales.repeat_interleave(parts, 0)
        offsets = scales @ as_tensor(0.4 * rng.normal(size=(*scales.shape[:2], 1)))
        centres = self.centres.repeat_interleave(parts, 0) + offsets.squeeze(-1)
        return Mixture(self.shares.repeat_interleave(parts) / parts, centres, scales, self.degrees)

    def joined(self, other: "Mixture") -> "Mixture":
        """Give half the mass to the other's components, with this one's tails."""
        return Mixture(
            torch.cat([self.shares, other.shares]) / 2,
            torch.cat([self.centres, other.centres]),
            torch.cat([self.scales, other.scales]),
            self.degrees,
        )

    def component_log_densities(self, points: Tensor) -> Tensor:
        """Return the log of share times density, `c x n`."""
        d, degrees = points.shape[-1], self.degrees
        white = solve_lower(self.scales, (points - self.centres[:, None]).mT)
        constant = math.lgamma((degrees + d) / 2) - math.lgamma(degrees / 2)
        constant -= d / 2 * math.log(degrees * math.pi)
        heights = constant + self.shares.log() - self.scales.diagonal(0, -2, -1).log().sum(-1)
        return heights[:, None] - (degrees + d) / 2 * (white.square().sum(-2) / degrees).log1p()

    def log_density(self, points: Tensor) -> Tensor:
        return self.component_log_densities(points).logsumexp(0)

    def draw(self, count: int, rng: np.random.Generator) -> Tensor:
        chosen = rng.choice(len(self.shares), size=count, p=self.shares.numpy())
        stretch = np.sqrt(self.degrees / rng.chisquare(self.degrees, size=(count, 1)))
        points = as_tensor(stretch * rng.normal(size=(count, self.centres.shape[1])))
        for component, (centre, scale) in enumerate(zip(self.centres, self.scales, strict=True)):
            rows = torch.from_numpy(chosen == component)
            points[rows] = centre + points[rows] @ scale.T
        return points

    def refitted(self, points: Tensor, weights: Tensor, steps: int = 4) -> "Mixture":
        """Fit to weighted points by EM, shrinking each component towards its present values."""
        mixture, d = self, points.shape[-1]
        weights = weights / weights.sum()
        before = self.scales @ self.scales.mT
        for _ in range(steps):
            owned = mixture.component_log_densities(points).softmax(0) * weights + 1e-100
            mass = owned.sum(1)
            owned = owned / mass[:, None]
            effective = torch.minimum(1 / owned.square().sum(1), mass / weights.square().sum())
            trust = (effective / (effective + 2 * d))[:, None]
            centres = owned @ points
            offsets = points - centres[:, None]
            spread = (offsets * owned[..., None]).mT @ offsets
            mixture = replace(
                mixture,
                shares=0.95 * mass / mass.sum() + 0.05 / len(mass),
                centres=self.centres.lerp(centres, trust),
                scales=torch.linalg.cholesky(before.lerp(spread, trust[..., None])),
            )
        return mixture


@dataclass(frozen=True)
class DefensiveMixture:
    """¾ `main` + ¼ `wide`. The wide part keeps importance weights bounded."""

    main: Mixture
    wide: Mixture

    def log_density(self, points: Tensor) -> Tensor:
        return torch.logaddexp(
            self.main.log_density(points) + math.log(1 - _WIDE_SHARE),
            self.wide.log_density(points) + math.log(_WIDE_SHARE),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Tensor:
        points = self.main.draw(count, rng)
        from_wide = torch.from_numpy(rng.random(count) < _WIDE_SHARE)
        points[from_wide] = self.wide.draw(int(from_wide.sum()), rng)
        return points


def effective_share(log_weights: Tensor) -> float:
    """Return the effective sample size of importance weights, as a share of their number."""
    return float(1 / log_weights.softmax(0).square().sum()) / len(log_weights)
