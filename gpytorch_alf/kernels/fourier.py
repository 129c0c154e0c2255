"""The Fourier weight."""

from typing import Any

import numpy as np
from gpytorch.priors import Prior
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from gpytorch_alf.kernels.series import SeriesKernel
from gpytorch_alf.priors import NormalPrior, as_default


class FourierKernel(SeriesKernel):
    """log ω(t) = Σ c_g cos(π g t) + constant for g = 1, 2, …, with ∫ω = 1.

    It can have several peaks, and half-period cosines let ω(0) differ from ω(1).

    Args:
        index: The k grid points in the user's units, ascending or descending, at any spacing.
        n_coefficients: The number of cosines. More allow narrower peaks.
        coefficients_prior: By default c_g ~ Normal(0, 3/g), about as rough as `SplineKernel`'s.
        **options: The keywords of `FunctionalKernel`.

    Attributes:
        coefficients: `batch x 1 x n_coefficients`.
    """

    def __init__(
        self,
        index: ArrayLike | Tensor,
        n_coefficients: int = 8,
        *,
        coefficients_prior: Prior | None = None,
        **options: Any,
    ) -> None:
        if n_coefficients < 1:
            raise ValueError(f"n_coefficients must be at least 1, but is {n_coefficients}.")
        super().__init__(index, **options)
        if coefficients_prior is None:
            scales = 3 / np.arange(1, n_coefficients + 1)
            coefficients_prior = as_default(NormalPrior(0.0, scales))
        self._add_series(n_coefficients, coefficients_prior)

    def _basis(self, t: NDArray[np.float64]) -> NDArray[Any]:
        return np.cos(np.pi * np.outer(np.arange(1, self.n_coefficients + 1), t))
