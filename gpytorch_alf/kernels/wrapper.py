"""The base class of the kernels that wrap a functional kernel: the filter and pooling."""

from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import BSpline
from torch import Tensor

from gpytorch_alf.errors import DataError
from gpytorch_alf.grid import closed_gaps, unit_index
from gpytorch_alf.kernels.distance import ScaledDistanceKernel
from gpytorch_alf.kernels.functional import FunctionalKernel


class WrappingKernel(ScaledDistanceKernel):
    """A kernel with the columns, `nu`, `active_dims` and batch shape of its `base_kernel`.

    What it lacks is the base kernel's, such as `weight()` and `index`. So are the base kernel's
    parameters and their priors, which can also be set through it.
    """

    def __init__(self, base_kernel: ScaledDistanceKernel) -> None:
        if not isinstance(unwrapped(base_kernel), FunctionalKernel):
            raise TypeError(
                f"{type(self).__name__} needs a kernel with a grid, such as ALFKernel or "
                f"SplineKernel, but got a {type(base_kernel).__name__}. Put a ScaleKernel outside."
            )
        columns = base_kernel.active_dims
        super().__init__(
            base_kernel.n_columns,
            nu=base_kernel.nu,
            batch_shape=base_kernel.batch_shape,
            active_dims=None if columns is None else columns.tolist(),
        )
        self.base_kernel = base_kernel

    @property
    def lengthscale(self) -> Tensor:
        """The base kernel's φ."""
        return self.base_kernel.lengthscale

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith(("_", "raw_")) or "base_kernel" not in self._modules:
                raise
        return getattr(self.base_kernel, name)

    def __setattr__(self, name: str, value: Any) -> None:
        base, stem = vars(self).get("_modules", {}).get("base_kernel"), name.removesuffix("_prior")
        if stem not in self._added and _has_parameter(base, stem):
            setattr(base, name, value)
        else:
            super().__setattr__(name, value)

    @property
    def _unit_index(self) -> NDArray[np.float64]:
        core = unwrapped(self.base_kernel)
        return closed_gaps(unit_index(core.exact_index, core.log_index))

    def _training_curves(self, curves: ArrayLike | Tensor) -> Tensor:
        """Return the kernel's columns of the training inputs, on the CPU in float64."""
        x = (
            curves.detach()
            if isinstance(curves, Tensor)
            else torch.from_numpy(np.array(curves, float))
        )
        x = self._own_columns(x.to("cpu", torch.float64))
        if x.ndim != 2 or not x.isfinite().all() or (x == x[:1]).all():
            raise DataError(
                f"{type(self).__name__} takes its scale from the training curves. Give them as "
                "n x k finite values, with at least two rows that differ."
            )
        return x


def _has_parameter(kernel: Any, name: str) -> bool:
    """Whether it or a kernel inside it has one of that name, be it free or fixed."""
    if hasattr(kernel, f"raw_{name}") or name in getattr(kernel, "_fixed", ()):
        return True
    return isinstance(kernel, WrappingKernel) and _has_parameter(kernel.base_kernel, name)


def unwrapped(kernel: Any) -> Any:
    """Return the kernel inside any filter and pooling."""
    return unwrapped(kernel.base_kernel) if isinstance(kernel, WrappingKernel) else kernel


def ramps(position: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """Return the `count x m` basis of a cubic spline on [0, 1], in its coefficients' steps."""
    knots = np.pad(np.linspace(0, 1, count - 1), 3, mode="edge")
    steps = np.tril(np.ones((count + 1, count)), -1)
    return BSpline(knots, steps, 3)(position).T
