"""Converting arrays, tensors, lists and pandas objects to checked float64 arrays."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpytorch_alf.errors import DataError
from gpytorch_alf.grid import Floats


def untensor(values: Any) -> Any:
    """Return a tensor, from any device, as an array, and anything else as it is."""
    if not hasattr(values, "detach"):
        return values
    tensor = values.detach().cpu()
    # NumPy has no bfloat16.
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy()


def unmasked(values: Any) -> Any:
    """Return tensors as arrays and masked values as NaN, in a list of rows too."""
    if isinstance(values, list | tuple):
        return [row if isinstance(row, float) else unmasked(row) for row in values]
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        is_text = values.dtype.kind in "US"
        return np.where(values.mask, np.nan, values.data.astype(object) if is_text else values.data)
    return untensor(values)


def as_floats(values: Any, name: str) -> Floats:
    """Copy an array, tensor, list or pandas object to float64. Missing values become NaN."""
    values = unmasked(values)
    try:
        array = np.asarray(values)
    except ValueError:
        sizes = np.array([len(row) if hasattr(row, "__len__") else 1 for row in values])
        row = int(np.argmax(sizes != sizes[0]))
        raise DataError(
            f"{name} is not a rectangular table: row {row} has {sizes[row]} value(s) and row 0 "
            f"has {sizes[0]}. For curves on different grids use Curves.from_ragged."
        ) from None
    if array.dtype.kind in "cmM":
        raise DataError(f"{name} holds {array.dtype} values. Convert them to real numbers.")
    if array.dtype == object:
        array = np.where(pd.isna(array), np.nan, array)
    try:
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        at, cell = next((at, cell) for at, cell in np.ndenumerate(array) if not is_number(cell))
        raise DataError(
            f"{name} holds {str(cell)[:40]!r}{f' in row {at[0]}' if at else ''}, "
            "which is not a number. Correct it. A scalar input that is a category with such "
            "levels can be given as pandas.Categorical."
        ) from None


def is_number(cell: Any) -> bool:
    """Whether `float` takes the cell."""
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return np.ndim(cell) == 0


def as_column(values: Any, name: str, remedy: str) -> Floats:
    """Copy one finite number per row to a 1-D array; `remedy` is the advice for other shapes."""
    column = as_floats(values, name)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        raise DataError(
            f"{name} must hold one number for each row, but has shape {column.shape}. {remedy}"
        )
    bad = np.flatnonzero(~np.isfinite(column))
    if len(bad):
        raise DataError(
            f"{name} is {column[bad[0]]} in row {bad[0]} ({len(bad)} of {len(column)} rows are "
            "not finite). Correct or drop those rows."
        )
    return column


def as_sizes(values: Any, name: str, rows: int, *, may_be_zero: bool) -> Floats:
    """Copy a positive number for each row, or repeat one for all."""
    sizes = as_floats(values, name)
    sizes = as_column(np.full(rows, sizes) if sizes.ndim == 0 else sizes, name, "Or give just one.")
    if len(bad := np.flatnonzero(sizes < 0 if may_be_zero else sizes <= 0)):
        wanted = "0 or more" if may_be_zero else "positive"
        raise DataError(
            f"{name} is {sizes[bad[0]]:g} in row {bad[0]}, but must be {wanted}. Correct or drop "
            "the row."
        )
    return sizes


def row_positions(rows: Any, n: int) -> NDArray[np.intp]:
    """Return the positions that an integer, slice, mask or index array picks from `n` rows."""
    if isinstance(rows, slice):
        return np.arange(n)[rows]
    picked = np.atleast_1d(untensor(rows))
    if picked.size == 0:
        picked = picked.astype(np.intp)
    if isinstance(rows, tuple) or picked.ndim != 1 or picked.dtype.kind not in "biu":
        raise TypeError(
            "Pick rows with an integer, a slice, a boolean mask or a 1-D array of integers. "
            "Dataset.select picks inputs."
        )
    return np.arange(n)[picked]
