"""Derivatives on any grid, from local quadratic fits."""

from numbers import Integral

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.errors import DataError


def check_derivative(order: int, smoothing: int | None) -> None:
    """Raise `ValueError` unless these are a derivative's order and window."""
    if not isinstance(order, Integral) or order not in (0, 1, 2):
        raise ValueError(f"The derivative must be 0, 1 or 2, not {order!r}.")
    if smoothing is not None and (
        not isinstance(smoothing, Integral) or smoothing < 3 or smoothing % 2 == 0
    ):
        raise ValueError(
            "smoothing is the number of grid points in each local fit: give an odd integer "
            f"of 3 or more, such as 7, or None, not {smoothing!r}."
        )


def derivative_matrix(
    index: Floats, order: int, smoothing: int | None, *, log_index: bool, name: str
) -> sparse.csr_array:
    """Return the sparse k x k matrix D for which `values @ D` is the derivative.

    Column j differentiates the least-squares parabola through the points around j. Three points
    give the usual finite differences, and more give a Savitzky–Golay filter.
    """
    check_derivative(order, smoothing)
    k = len(index)
    if order == 0 and smoothing is None:
        return sparse.eye_array(k, format="csr")
    needed = smoothing or order + 1
    if k < needed:
        raise DataError(
            f"{name} has {k} grid points, but derivative={order} with smoothing={smoothing} "
            f"needs {needed}. Use a lower order or less smoothing."
        )
    windows, weights = derivative_stencil(index, order, smoothing, log_index)
    columns = np.repeat(np.arange(k), windows.shape[1])
    return sparse.csr_array((weights.ravel(), (windows.ravel(), columns)), shape=(k, k))


def derivative_stencil(
    index: Floats, order: int, smoothing: int | None, log_index: bool
) -> tuple[NDArray[np.intp], Floats]:
    """Return the `k x width` positions that each derivative reads, and their weights."""
    k = len(index)
    width = smoothing or min(3, k)
    position = np.log(index) if log_index else index
    windows = np.clip(np.arange(k) - width // 2, 0, k - width)[:, None] + np.arange(width)
    offsets = position[windows] - position[:, None]
    # Offsets of about one keep the fit well conditioned in any units.
    reach = np.abs(offsets).max(axis=1, keepdims=True)
    powers = (offsets / reach)[..., None] ** np.arange(min(3, width))
    return windows, np.linalg.pinv(powers)[:, order] * (2 if order == 2 else 1) / reach**order
