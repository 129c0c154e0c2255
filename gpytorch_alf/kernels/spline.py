"""The spline weight."""

from typing import Any

import numpy as np
from gpytorch.priors import Prior
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import BSpline
from torch import Tensor

from gpytorch_alf.kernels.series import SeriesKernel
from gpytorch_alf.priors import RandomWalkPrior, as_default


class SplineKernel(SeriesKernel):
    """log ω is a cubic B-spline on equally spaced knots, with ∫ω = 1. It can have several peaks.

    Args:
        index: The k grid points in the user's units, ascending or descending, at any spacing.
        n_coefficients: The number of B-splines, at least 4. More allow narrower peaks.
        coefficients_prior: By default a random walk with steps of standard deviation 2.
        **options: The keywords of `FunctionalKernel`.

    Attributes:
        coefficients: `batch x 1 x n_coefficients`. Adding a constant to all leaves ω as it is.
    """

    def __init__(
        self,
        index: ArrayLike | Tensor,
        n_coefficients: int = 12,
        *,
        coefficients_prior: Prior | None = None,
        **options: Any,
    ) -> None:
        if n_coefficients < 4:
            raise ValueError(f"A cubic spline needs n_coefficients ≥ 4, but got {n_coefficients}.")
        super().__init__(index, **options)
        if coefficients_prior is None:
            coefficients_prior = as_default(RandomWalkPrior(n_coefficients, 2.0))
        self._add_series(n_coefficients, coefficients_prior)

    def _basis(self, t: NDArray[np.float64]) -> NDArray[Any]:
        knots = np.pad(np.linspace(0, 1, self.n_coefficients - 2), 3, mode="edge")
        return BSpline(knots, np.eye(self.n_coefficients), 3)(t).T
