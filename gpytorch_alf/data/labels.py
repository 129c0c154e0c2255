"""The labels that pandas and xarray objects carry along their rows and their grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.data.interpolation import describe_mismatch, matching_order
from gpytorch_alf.errors import DataError, warn_of_change
from gpytorch_alf.grid import unit_index
from gpytorch_alf.times import comparable, from_times

_MOST_CUT_OFF = 20


def _labels(values: Any, axis: int) -> pd.Index | None:
    if isinstance(values, pd.DataFrame | pd.Series):
        return values.axes[axis]
    dims = getattr(values, "dims", None)
    return getattr(values, "indexes", {}).get(dims[axis]) if dims else None


def row_labels(values: Any) -> pd.Index | None:
    """Return the labels of the first axis, if there are any."""
    return _labels(values, 0)


def grid_labels(values: Any) -> Floats | None:
    """Return the labels of the last axis, if they are times, or numbers but not 0, 1, 2, …"""
    labels = _labels(values, -1)
    if labels is None or len(labels) < 2:
        return None
    if times := from_times(labels):
        return times[0]
    try:
        numbers = np.array(labels.tolist(), dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return None if numbers.ndim != 1 or np.array_equal(numbers, range(len(numbers))) else numbers


def in_grid_order(values: Any, grid: Floats, name: str, *, relabel: bool = False) -> Any:
    """Return values with their columns matched to the grid by any numeric labels.

    Args:
        values: A table, one curve, or a list of curves.
        grid: The points that the columns must stand for.
        name: Their name in messages.
        relabel: Whether the user gave this grid along with the values. Labels that are not its
            points then get a warning. Otherwise they get an error, unless they are times with the
            grid's spacing.
    """
    if isinstance(values, list | tuple) and values and grid_labels(values[0]) is not None:
        return [in_grid_order(row, grid, name, relabel=relabel) for row in values]
    labels = grid_labels(values)
    if labels is None or len(labels) != len(grid):
        return values
    if times := from_times(_labels(values, -1)):
        labels = comparable(*times, grid)
        # A grid of 0, 1, 2, … hours may well stand for these times.
        relabel |= matching_order(unit_index(labels), unit_index(grid)) == slice(None)
    if matching_order(np.sort(labels), np.sort(grid)) is not None:
        order = np.argsort(labels)[np.argsort(np.argsort(grid))]
        if isinstance(values, pd.DataFrame | pd.Series):
            return values.take(order, axis=values.ndim - 1)
        return values[..., order]
    # Labels such as 3, 4, 5, … are default column numbers after the first columns were dropped.
    only_count = not times and 0 < labels[0] <= _MOST_CUT_OFF and (np.diff(labels) == 1).all()
    if only_count and not np.allclose(np.abs(np.diff(grid)), 1):
        return values
    problem = f"The labels of {name} are not its grid: {describe_mismatch(labels, grid)}."
    remedy = "If the columns are in the grid's order anyway, pass them as a plain array."
    if not relabel:
        raise DataError(f"{problem} Build Curves on those labels, and regrid them. {remedy}")
    warn_of_change(f"{problem} They were taken in the order given. {remedy}")
    return values


def check_row_order(parts: Mapping[str, pd.Index | None]) -> None:
    """Warn if two parts of the same rows have the same labels in different orders."""
    labelled = [(name, labels) for name, labels in parts.items() if labels is not None]
    for at, (name, labels) in enumerate(labelled):
        for other, earlier in labelled[:at]:
            if len(labels) == len(earlier) and not labels.equals(earlier):  # noqa: SIM102
                if set(labels) == set(earlier):
                    warn_of_change(
                        f"{name} has the row labels of {other} in another order, but rows are "
                        "paired by position. Align them first, as with b.loc[a.index]."
                    )
                    return
