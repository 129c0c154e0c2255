"""Comparing grids, and moving curves from one to another."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpytorch_alf.data.arrays import Floats, as_floats
from gpytorch_alf.errors import DataError, warn_of_change
from gpytorch_alf.grid import check_index, describe_span, from_unit_index
from gpytorch_alf.times import from_times, spelt

# Index values closer than this share of the local spacing differ only by rounding.
ROUNDING = 0.01


def _tolerance(index: Floats) -> Floats:
    steps = np.abs(np.diff(index))
    return ROUNDING * np.minimum(np.append(steps[0], steps), np.append(steps, steps[-1]))


def matching_order(index: Floats, target: Floats) -> slice | None:
    """Return the slice that turns `index` into `target`, or None if they are different grids."""
    if len(index) == len(target):
        for order in (slice(None), slice(None, None, -1)):
            if (np.abs(index[order] - target) <= _tolerance(target)).all():
                return order
    return None


def describe_grid(index: Floats, label: str | None) -> str:
    """Format a grid's size and range."""
    return f"{len(index)} points from {describe_span(index[0], index[-1], label)}"


def describe_mismatch(
    index: Floats, target: Floats, label: str | None = None, target_label: str | None = None
) -> str:
    """Say how `index` differs from `target`."""
    found, wanted = describe_grid(index, label), describe_grid(target, target_label)
    if found != wanted:
        return f"it has {found}, not {wanted}"
    at = np.argmax(np.abs(index - target) > _tolerance(target))
    found, wanted = spelt(index[at], label, 10), spelt(target[at], target_label, 10)
    return f"its point {at} is at {found}, not {wanted}"


def as_pair(curve: Any) -> Any:
    """Return a Series as its index and values, and any other iterable as a tuple."""
    if isinstance(curve, pd.Series):
        return curve.index, curve
    return tuple(curve) if isinstance(curve, Iterable) else curve


def observed_points(curve: Any, name: str, log_index: bool) -> tuple[Floats, Floats]:
    """Return the ascending index and the values of a pair, without its gaps."""
    try:
        raw_index, raw_values = curve
    except (TypeError, ValueError):
        raise DataError(
            f"{name} must be a pair of arrays, (index, values), or a pandas Series. "
            "For a list of points, pass zip(*points)."
        ) from None
    if times := from_times(raw_index):
        raw_index = times[0]
    index, values = as_floats(raw_index, f"The index of {name}"), as_floats(raw_values, name)
    if index.ndim != 1 or index.shape != values.shape:
        raise DataError(
            f"{name} has an index of shape {index.shape} and values of shape {values.shape}. "
            "Give one value for each index point."
        )
    if np.isinf(values).any():
        raise DataError(
            f"{name} is infinite at index {index[np.isinf(values)][0]:g}. "
            "Correct the value, or set it to NaN to have it filled."
        )
    seen = ~np.isnan(values)
    if seen.sum() < 2:
        raise DataError(
            f"{name} has {seen.sum()} observed value(s), too few to interpolate. Drop the row."
        )
    order = np.argsort(index[seen])
    index = check_index(index[seen][order], log_index=log_index, name=f"The sorted index of {name}")
    return index, values[seen][order]


def shared_grid(
    indexes: list[Floats], name: str, log_index: bool, label: str | None, option: str = "index="
) -> Floats:
    """Choose a grid for ascending `indexes`: their own if they agree, else an even one."""
    if all(matching_order(index, indexes[0]) is not None for index in indexes):
        return indexes[0]
    low, high = max(index[0] for index in indexes), min(index[-1] for index in indexes)
    if low >= high:
        raise DataError(
            f"The rows of {name} share no range: one starts at {spelt(low, label)} and another "
            f"ends at {spelt(high, label)}. Drop such rows, or give {option} and extrapolate=True."
        )
    lost = sum(np.count_nonzero((index < low) | (index > high)) for index in indexes)
    if lost:
        warn_of_change(
            f"{lost:,} observed values of {name} lie outside {describe_span(low, high, label)}, "
            f"the range that all rows cover, and are left out. To keep them give {option} and "
            "extrapolate=True."
        )
    size = int(np.median([len(index) for index in indexes]))
    return from_unit_index(np.linspace(0, 1, size), [low, high], log_index)


def interpolate(
    rows: Iterable[tuple[Floats, Floats]],
    target: Floats,
    *,
    extrapolate: bool,
    log_index: bool,
    label: str | None,
    name: str,
) -> tuple[Floats, NDArray[np.bool_], int]:
    """Interpolate (ascending index, values) rows linearly to `target`.

    Returns:
        The values, a mask of those that were not observed, and how many were extrapolated.
    """
    warp = np.log if log_index else np.asarray
    tolerance = _tolerance(target)
    all_values, all_filled, extrapolated = [], [], 0
    previous = None
    for row, (index, values) in enumerate(rows):
        # Rows often share one index, and comparing grids is most of the work.
        if index is not previous:
            nearest = np.searchsorted((index[1:] + index[:-1]) / 2, target)
            allowed = np.minimum(tolerance, _tolerance(index)[nearest])
            filled = np.abs(index[nearest] - target) > allowed
            outside = np.count_nonzero(filled & ((target < index[0]) | (target > index[-1])))
            previous = index
        if outside and not extrapolate:
            raise DataError(
                f"Row {row} of {name} covers {describe_span(index[0], index[-1], label)}, but the "
                f"grid needs {describe_span(target.min(), target.max(), label)}. Pass "
                "extrapolate=True to repeat its end values, or use a narrower grid, or drop the "
                "row."
            )
        extrapolated += int(outside)
        all_values.append(np.interp(warp(target), warp(index), values))
        all_filled.append(filled)
    shape = (-1, len(target))
    return np.reshape(all_values, shape), np.array(all_filled, bool).reshape(shape), extrapolated
