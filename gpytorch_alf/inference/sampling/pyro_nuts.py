"""Pyro's NUTS, one transition at a time, in whitened coordinates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pyro.infer.mcmc import NUTS
from scipy.linalg import solve_triangular
from torch import Tensor

from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.randomness import torch_seeded
from gpytorch_alf.inference.sampling.chains import Statistics

MAX_TREE_DEPTH = 10


class _RecordingNUTS(NUTS):
    """Keeps each leapfrog step's outcome, which Pyro does not report."""

    leaves: list[tuple[float, bool]]
    energy: float

    def _build_basetree(self, *args: Any) -> Any:
        tree = super()._build_basetree(*args)
        self.leaves.append((float(tree.sum_accept_probs), bool(tree.diverging)))
        self.energy = float(args[-1])
        return tree


class WhitenedNuts:
    """NUTS with the dense inverse mass matrix `scale scaleᵀ`.

    Args:
        log_density: Differentiable, of one point. A value that is not finite is a divergence.
        adapt: For how many transitions to tune the step size.
    """

    def __init__(
        self,
        log_density: Callable[[Tensor], Tensor],
        start: Array,
        scale: Array,
        step_size: float,
        rng: np.random.Generator,
        *,
        adapt: int = 0,
        target_accept: float = 0.8,
        depth: int = MAX_TREE_DEPTH,
    ) -> None:
        self._log_density, self._rng = log_density, rng
        self._origin, self._scale = as_tensor(start), as_tensor(scale)
        self._point = start
        self._white = {"z": torch.zeros_like(self._origin)}
        self._kernel = _RecordingNUTS(
            potential_fn=self._potential,
            step_size=step_size,
            adapt_step_size=adapt > 0,
            adapt_mass_matrix=False,
            target_accept_prob=target_accept,
            max_tree_depth=depth,
        )
        self._kernel.initial_params = self._white
        with torch_seeded(rng), torch.enable_grad():
            self._kernel.setup(adapt)

    @property
    def step_size(self) -> float:
        return float(self._kernel.step_size)

    def _potential(self, white: dict[str, Tensor]) -> Tensor:
        value = self._log_density(torch.addmv(self._origin, self._scale, white["z"]))
        return -value if math.isfinite(value.item()) else white["z"].nan_to_num().sum() * 0 + np.inf

    def step(self, point: Array) -> tuple[Array, Statistics]:
        """Make one transition from `point`, which is cheapest if it is the last one returned."""
        kernel = self._kernel
        if point is not self._point:
            offset = point - self._origin.numpy()
            self._white = {
                "z": as_tensor(solve_triangular(self._scale.numpy(), offset, lower=True))
            }
            kernel.clear_cache()
        kernel.leaves = []
        with torch_seeded(self._rng), torch.enable_grad():
            self._white = kernel.sample(self._white)
        self._point = torch.addmv(self._origin, self._scale, self._white["z"].detach()).numpy()
        acceptance, diverging = zip(*kernel.leaves, strict=True)
        return self._point, {
            "log_posterior": -float(kernel._potential_energy_last),
            "acceptance": float(np.mean(acceptance)),
            "diverging": float(any(diverging)),
            "tree_depth": float(len(acceptance).bit_length()),
            "leapfrogs": float(len(acceptance)),
            "energy": kernel.energy,
            "step_size": self.step_size,
        }
