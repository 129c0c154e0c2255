"""The index of a curve: its checks, its map to [0, 1] and its quadrature."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpytorch_alf.errors import DataError
from gpytorch_alf.times import from_times, spelt

Floats = NDArray[np.float64]
# Other readings of a curve's columns, by name: their positions, and their index.
Former = dict[str, tuple[list[int], Floats]]

# The least ratio of a gap to the steps around it, keyed by the greatest spread of those steps:
# for an even grid, a rounded one, and any other.
_GAPS = {1.3: 4.0, 2.1: 8.0, np.inf: 15.0}
_LEAST_STEPS_BESIDE, _MOST_STEPS_BESIDE = 3, 8


def check_index(index: ArrayLike, *, log_index: bool = False, name: str = "index") -> Floats:
    """Return the index as a new float64 array, in the order given.

    Args:
        index: Two or more finite numbers or times, strictly ascending or strictly descending.
        log_index: Whether its logarithm will be taken, which needs positive values.
        name: Its name in error messages.

    Raises:
        DataError: If it cannot serve as a grid. Positions count from 0.
    """
    if times := from_times(index):
        index = times[0]
    try:
        # tolist() also reads tensors that are on another device or need gradients.
        values = np.array(index.tolist() if hasattr(index, "tolist") else index, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold one number for each grid point: {error}.") from None
    if values.ndim != 1:
        raise DataError(
            f"{name} must be one-dimensional, with a number for each grid point, "
            f"but has shape {values.shape}."
        )
    if len(values) < 2:
        raise DataError(
            f"{name} has {len(values)} grid point(s), and a curve needs at least two. "
            "Treat a single value as a scalar input."
        )
    if not np.isfinite(values).all():
        at = np.flatnonzero(~np.isfinite(values))[0]
        raise DataError(
            f"{name} is {values[at]} at position {at}. Give every grid point a finite value."
        )
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        value = distinct[counts > 1][0]
        first, second = np.flatnonzero(values == value)[:2]
        raise DataError(
            f"{name} has the repeated value {value:g}, at positions {first} and {second}. "
            "Drop or average the repeated columns."
        )
    rising = values[1:] > values[:-1]
    if (rising != rising[0]).any():
        at = np.flatnonzero(rising != rising[0])[0] + 1
        raise DataError(
            f"{name} is not in order: {values[at]:g} follows {values[at - 1]:g} at position {at}. "
            "Sort it, ascending or descending, and the curves' columns with it."
        )
    if log_index and values.min() <= 0:
        at = np.flatnonzero(values <= 0)[0]
        raise DataError(
            f"{name} is {values[at]:g} at position {at}, but a logarithmic index must be "
            "positive. Shift it, or leave log_index off."
        )
    return values


def is_monotone(values: ArrayLike) -> Any:
    """Whether the values strictly rise or strictly fall along their last axis."""
    later, earlier = np.asarray(values)[..., 1:], np.asarray(values)[..., :-1]
    return (later > earlier).all(axis=-1) | (later < earlier).all(axis=-1)


def unit_index(index: ArrayLike, log_index: bool = False) -> Floats:
    """Return t = (index − min) / (max − min), of the logarithm if `log_index`, in index order."""
    values = np.asarray(index, dtype=np.float64)
    if log_index:
        values = np.log(values)
    return (values - values.min()) / (values.max() - values.min())


def from_unit_index(t: ArrayLike, index: ArrayLike, log_index: bool = False) -> Floats:
    """Map `t` from [0, 1] to the units of `index`: the inverse of `unit_index`."""
    share = np.asarray(t, dtype=np.float64)
    values = np.asarray(index, dtype=np.float64)
    low, high = values.min(), values.max()
    # Both forms give the end points exactly.
    if log_index:
        return low ** (1 - share) * high**share
    return low * (1 - share) + high * share


def trapezoid_weights(t: ArrayLike) -> Floats:
    """Return the positive weights q with ∫f dt ≈ Σ q f(t), for ascending or descending `t`."""
    half_steps = np.abs(np.diff(np.asarray(t, dtype=np.float64))) / 2
    return np.pad(half_steps, (0, 1)) + np.pad(half_steps, (1, 0))


def find_gaps(t: Floats) -> dict[int, float]:
    """Return the position of each step that a band was cut out of, and the usual step beside it.

    The steps on both sides of a gap are far shorter. On a grid that only grows coarser, or has its
    points at random, they are not.
    """
    steps, found = np.abs(np.diff(t)), {}
    shorter = np.minimum(np.append(np.inf, steps[:-1]), np.append(steps[1:], np.inf))
    for at in np.flatnonzero(steps > min(_GAPS.values()) * shorter).tolist():
        sides = steps[:at][-_MOST_STEPS_BESIDE:], steps[at + 1 :][:_MOST_STEPS_BESIDE]
        fewest, most = sorted(map(len, sides))
        if fewest == 0 or most < _LEAST_STEPS_BESIDE:
            continue
        # Quartiles, since another gap may be near.
        low, usual, high = np.transpose([np.quantile(side, [0.25, 0.5, 0.75]) for side in sides])
        spread = (high / low).max() if fewest >= _LEAST_STEPS_BESIDE else np.inf
        if steps[at] > min(gap for limit, gap in _GAPS.items() if spread <= limit) * high.max():
            found[at] = float(usual.mean())
    return found


def closed_gaps(t: Floats) -> Floats:
    """Return the grid on [0, 1] with each gap shrunk to one usual step."""
    if not (gaps := find_gaps(t)):
        return t
    steps = np.abs(np.diff(t))
    steps[list(gaps)] = list(gaps.values())
    return unit_index(np.append(0, steps.cumsum()) * np.sign(t[-1] - t[0]))


def describe_span(start: float, end: float, label: str | None, digits: int = 6) -> str:
    """Format a range of index values as "start to end"."""
    return f"{spelt(start, label, digits)} to {spelt(end, label, digits)}"


def describe_gaps(index: Floats, log_index: bool, label: str | None) -> str:
    """Format the ranges of the gaps, or return "" if there are none."""
    gaps = find_gaps(unit_index(index, log_index))
    ends = [describe_span(index[at], index[at + 1], label, digits=7) for at in gaps]
    return ", ".join(ends[:3]) + (f" and {len(ends) - 3} more" if len(ends) > 3 else "")
