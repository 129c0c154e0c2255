"""Weights whose logarithm is a series of fixed basis functions."""

from typing import Any, cast

import numpy as np
import torch
from gpytorch.priors import Prior
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.grid import unit_index
from gpytorch_alf.kernels.functional import FunctionalKernel


class SeriesKernel(FunctionalKernel):
    """log ω(t) = Σ cⱼ bⱼ(t) − log Z, where Z makes ∫ω = 1 by the trapezoid rule on the grid."""

    def _add_series(self, n_coefficients: int, prior: Prior) -> None:
        self.n_coefficients = n_coefficients
        self.add_parameter("coefficients", np.zeros(n_coefficients), prior=prior)
        basis = self._basis(unit_index(self.exact_index, self.log_index))
        self.grid.register_exact("basis", basis, persistent=False)

    def _basis(self, t: NDArray[np.float64]) -> NDArray[Any]:
        """Return the basis functions at m points, `n_coefficients x m`."""
        raise NotImplementedError

    def log_weight(self, t: Tensor) -> Tensor:
        """Return log ω at m points `t` of [0, 1], `batch x 1 x m`. It has no gradient in `t`."""
        grid, coefficients = self.grid, self.coefficients
        on_grid = cast(Tensor, grid.basis)
        series = coefficients @ on_grid
        log_total = torch.add(series, grid.log_root_quadrature, alpha=2).logsumexp(-1, keepdim=True)
        if t is not grid.unit_index:
            basis = self._basis(np.ravel(t.tolist()))
            series = coefficients @ torch.as_tensor(basis).to(on_grid)
        return series - log_total

    def softmax_terms(self) -> dict[str, tuple[Tensor, Tensor]]:
        """Declare the softmax that is each grid point's share of ∫ω."""
        return {"coefficients": (cast(Tensor, self.grid.basis), 2 * self.grid.log_root_quadrature)}

    def extra_repr(self) -> str:
        return f"n_coefficients={self.n_coefficients}, {super().extra_repr()}"
