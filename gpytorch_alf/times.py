"""Converting dates to days since 1970, and durations to seconds."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

DATES, DURATIONS = "days since 1970-01-01", "seconds"
NANOSECONDS = {DATES: 86_400e9, DURATIONS: 1e9}
_MOST_DAYS = 1e6


def from_times(index: Any) -> tuple[NDArray[np.float64], str] | None:
    """Return the numbers and their unit, or None if the index holds no times. Zones go to UTC."""
    if not isinstance(index, pd.Index | pd.Series | list | tuple) and not hasattr(index, "dtype"):
        return None
    try:
        labels = pd.Index(getattr(index, "values", index) if hasattr(index, "dims") else index)
        if isinstance(labels, pd.PeriodIndex):
            labels = labels.to_timestamp()
        if labels.inferred_type in ("datetime64", "datetime", "date"):
            since = pd.to_datetime(labels, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
            return np.array(since / np.timedelta64(1, "D"), dtype=np.float64), DATES
        if labels.inferred_type == "time":
            labels = pd.Index([pd.Timedelta(time.isoformat()) for time in labels])
        if labels.inferred_type in ("timedelta64", "timedelta"):
            return np.array(labels / np.timedelta64(1, "s"), dtype=np.float64), DURATIONS
    except (NotImplementedError, RuntimeError, TypeError, ValueError):
        pass
    return None


def label_with_unit(index: Any, label: str | None) -> str | None:
    """Return the axis label, which for times ends with their unit."""
    if (times := from_times(index)) is None or unit_in(label) == times[1]:
        return label
    return f"{label or ('Date' if times[1] == DATES else 'Time')} ({times[1]})"


def unit_in(label: str | None) -> str | None:
    """Return the unit of time that a label ends with."""
    return next((unit for unit in NANOSECONDS if (label or "").endswith(f" ({unit})")), None)


def spelt(value: float, label: str | None, digits: int = 6) -> str:
    """Format an index value, as a date if the axis label has the unit of dates."""
    if unit_in(label) != DATES or not abs(value) < _MOST_DAYS:
        return f"{value:.{digits}g}"
    moment = np.datetime64(round(value * 86_400), "s")
    return np.datetime_as_string(moment, unit="auto").replace("T", " ")


def comparable(
    index: NDArray[np.float64], unit: str | None, target: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return times in the unit of `target`: a table's hours, or format 1's nanoseconds."""
    if unit == DURATIONS and np.isclose(np.ptp(index), 3600 * np.ptp(target)):
        return index / 3600
    is_far_finer = unit and np.ptp(target) > 1e-2 * NANOSECONDS[unit] * np.ptp(index)
    return index * NANOSECONDS[unit] if unit and is_far_finer else index
