"""Curves that share a grid."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpytorch_alf.data import interpolation
from gpytorch_alf.data.arrays import Floats, as_floats, row_positions
from gpytorch_alf.data.derivatives import derivative_matrix
from gpytorch_alf.data.labels import in_grid_order, row_labels
from gpytorch_alf.errors import DataError, warn_of_change
from gpytorch_alf.grid import Former, check_index, describe_gaps
from gpytorch_alf.times import DATES, comparable, label_with_unit, spelt, unit_in


class Curves:
    """One functional input: a curve for each row, all on the same grid.

    `curves[rows]` takes an integer, a slice, a mask or an index array, and gives `Curves`.

    Args:
        values: `n x k` finite numbers, as an array, tensor, list or DataFrame. They are copied.
            A 1-D array is one curve. Numeric column labels are matched to the index.
        index: The `k` grid points in your own units, ascending or descending, even or uneven.
            Dates become days since 1970, and durations seconds.
        log_index: Measure distance along the logarithm of the index, as for pressure levels.
        index_label: The axis label for plots, such as `"Height (m)"`.
        name: The input's name, used only in messages.

    Attributes:
        values: The `n x k` float64 array.
        index: The `k` grid points, in the order given.
        filled: An `n x k` mask of the values that were interpolated or extrapolated.

    Raises:
        DataError: If the values or the index cannot be used. Rows count from 0.
    """

    # The pandas or xarray row labels of the values, whose order `Dataset` checks.
    row_labels: Any = None
    # The same columns with their date headers read as plain numbers, as fits of format 1 need.
    former: Former = {}

    def __init__(
        self,
        values: ArrayLike,
        index: ArrayLike,
        *,
        log_index: bool = False,
        index_label: str | None = None,
        name: str | None = None,
    ) -> None:
        self.values, self.index = _table(values, index, log_index, name)
        self.row_labels = _labels_of_rows(values)
        self.log_index = bool(log_index)
        self.index_label = label_with_unit(index, index_label)
        self.filled: NDArray[np.bool_] = np.zeros(self.values.shape, dtype=bool)
        bad = ~np.isfinite(self.values)
        if bad.any():
            row, column = np.argwhere(bad)[0]
            value = self.values[row, column]
            raise DataError(
                f"{_called(name)} is {value} in row {row}, at index "
                f"{spelt(self.index[column], self.index_label)} "
                f"({bad.any(axis=1).sum()} of {len(self)} rows are not finite). Correct or drop "
                f"those rows{', or fill the gaps with Curves.from_gaps' * bool(np.isnan(value))}."
            )

    @classmethod
    def from_ragged(
        cls,
        curves: Iterable[Any],
        index: ArrayLike | None = None,
        *,
        extrapolate: bool = False,
        log_index: bool = False,
        index_label: str | None = None,
        name: str | None = None,
    ) -> "Curves":
        """Interpolate curves that each have their own grid, linearly, to a common one.

        A `DataWarning` says how much was filled, and `filled` says where.

        Args:
            curves: For each row a pair of arrays, `(index, values)`, or a pandas Series. Points
                may come in any order, and NaN values are gaps.
            index: The common grid. By default it is even, spans the range that every curve
                covers, and has the median number of points.
            extrapolate: Allow a curve's end values to be repeated beyond its range.
            log_index: As for `Curves`; interpolation is then linear in the logarithm.
            index_label: As for `Curves`.
            name: As for `Curves`.
        """
        pairs = [interpolation.as_pair(curve) for curve in curves]
        rows = [_observed(pair, row, log_index, name) for row, pair in enumerate(pairs)]
        index_label = label_with_unit(pairs[0][0], index_label) if pairs else index_label
        if index is None:
            if not rows:
                raise DataError(f"{_called(name)} has no curves. Give at least one.")
            indexes = [row[0] for row in rows]
            index = interpolation.shared_grid(indexes, _called(name), log_index, index_label)
        return cls._interpolated(rows, index, extrapolate, log_index, index_label, name)

    @classmethod
    def from_gaps(
        cls,
        values: ArrayLike,
        index: ArrayLike,
        *,
        extrapolate: bool = False,
        log_index: bool = False,
        index_label: str | None = None,
        name: str | None = None,
    ) -> "Curves":
        """Fill the NaNs in each row of `values` by linear interpolation along the index.

        A `DataWarning` says how much was filled, and `filled` says where. A gap at either end
        needs `extrapolate=True`, which repeats the nearest value. The rest is as for `Curves`.
        """
        table, grid = _table(values, index, log_index, name)
        rows = _ascending_rows(table, grid)
        for row in np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist():
            rows[row] = _observed((grid, table[row]), row, log_index, name)
        label = label_with_unit(index, index_label)
        curves = cls._interpolated(rows, grid, extrapolate, log_index, label, name)
        curves.row_labels = _labels_of_rows(values)
        return curves

    def regrid(
        self, index: "ArrayLike | Curves", *, extrapolate: bool = False, name: str | None = None
    ) -> "Curves":
        """Interpolate the curves linearly to another grid.

        A `DataWarning` says how much was filled, and `filled` says where.

        Args:
            index: The new grid, or `Curves` whose grid and `log_index` to take.
            extrapolate: Allow the end values to be repeated beyond the present range.
            name: As for `Curves`.
        """
        log_index, label = self.log_index, self.index_label
        if isinstance(index, Curves):
            log_index, label = index.log_index, label or index.index_label
            index = index.index
        check_index(self.index, log_index=log_index, name=f"The index of {_called(name)}")
        grid = check_index(index, log_index=log_index, name=f"The index of {_called(name)}")
        own = comparable(self.index, unit_in(self.index_label), grid)
        label = label if own is self.index else None
        rows = _ascending_rows(self.values, own)
        new = self._interpolated(rows, index, extrapolate, log_index, label, name)
        for row, (old, filled) in enumerate(_ascending_rows(self.filled, own)):
            new.filled[row] |= np.interp(new.index, old, filled) > 0.5
        return new

    def derivative(self, order: int = 1, *, smoothing: int | None = None) -> "Curves":
        """Differentiate with respect to the index, or its logarithm if `log_index`.

        The result is on the same grid, and exact for parabolas however uneven that is.

        Args:
            order: 1 or 2; or 0, to smooth only.
            smoothing: An odd number of neighbouring points to fit each local parabola to: a
                Savitzky–Golay filter. None gives three-point finite differences.
        """
        matrix = derivative_matrix(
            self.index, order, smoothing, log_index=self.log_index, name=_called(None)
        )
        return on_grid_of(self, np.ascontiguousarray(self.values @ matrix), self.filled.copy())

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Curves":
        positions = row_positions(rows, len(self))
        new = on_grid_of(self, self.values[positions], self.filled[positions])
        new.row_labels = None if self.row_labels is None else self.row_labels[positions]
        return new

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self.values.astype(dtype or np.float64, copy=bool(copy))

    def __repr__(self) -> str:
        return f"Curves({len(self)} rows, {describe(self)})"

    @classmethod
    def _interpolated(
        cls,
        rows: list[tuple[Floats, Floats]],
        index: ArrayLike,
        extrapolate: bool,
        log_index: bool,
        index_label: str | None,
        name: str | None,
    ) -> "Curves":
        grid = check_index(index, log_index=log_index, name=f"The index of {_called(name)}")
        label = label_with_unit(index, index_label)
        values, filled, extrapolated = interpolation.interpolate(
            rows,
            grid,
            extrapolate=extrapolate,
            log_index=log_index,
            label=label,
            name=_called(name),
        )
        curves = cls(values, grid, log_index=log_index, index_label=label, name=name)
        curves.filled = filled
        if filled.any():
            warn_of_change(
                f"Filled {filled.sum():,} of {filled.size:,} values ({filled.mean():.1%}) of "
                f"{_called(name)}, in {filled.any(axis=1).sum():,} of {len(filled):,} rows, on "
                f"{interpolation.describe_grid(grid, label)}: {filled.sum() - extrapolated:,} by "
                f"linear interpolation and {extrapolated:,} by repeating end values."
            )
        return curves


def describe(curves: Curves) -> str:
    """Describe the grid in one line."""
    parts = [interpolation.describe_grid(curves.index, curves.index_label)]
    if curves.index_label and unit_in(curves.index_label) != DATES:
        parts[0] += f" [{curves.index_label}]"
    if curves.log_index:
        parts.append("logarithmic index")
    if gaps := describe_gaps(curves.index, curves.log_index, curves.index_label):
        parts.append(f"cut out from {gaps}")
    if count := int(curves.filled.sum()):
        parts.append(f"{count:,} value{'s' * (count > 1)} filled")
    return ", ".join(parts)


def on_grid_of(curves: Curves, values: Floats, filled: NDArray[np.bool_]) -> Curves:
    """Return `Curves` with new values on the same grid, without checking them."""
    new = copy.copy(curves)
    new.values, new.filled, new.index = values, filled, curves.index.copy()
    return new


def order_on(curves: Curves, index: Floats) -> slice | None:
    """Return the slice that puts the curves on `index`, or None if that is another grid."""
    own = comparable(curves.index, unit_in(curves.index_label), index)
    return interpolation.matching_order(own, index)


def _called(name: str | None) -> str:
    return "Curves" if name is None else f"input {name!r}"


def _table(
    values: ArrayLike, index: ArrayLike, log_index: bool, name: str | None
) -> tuple[Floats, Floats]:
    """Return `n x k` values, which may hold NaN, and their checked index."""
    grid = check_index(index, log_index=log_index, name=f"The index of {_called(name)}")
    given = as_floats(in_grid_order(values, grid, _called(name), relabel=True), _called(name))
    table = np.atleast_2d(given)
    if table.ndim != 2 or table.shape[1] != len(grid):
        transposed = table.ndim == 2 and len(table) == len(grid)
        raise DataError(
            f"{_called(name)} has values of shape {given.shape} but {len(grid)} index points. "
            "Give a row for each curve and a column for each index point"
            f"{': transpose the values' * transposed}."
        )
    return table, grid


def _labels_of_rows(values: Any) -> Any:
    """Return the row labels of 2-D values. The labels of a 1-D curve are its grid instead."""
    return row_labels(values) if getattr(values, "ndim", 0) == 2 else None


def _ascending_rows(values: NDArray[Any], index: Floats) -> list[tuple[Floats, Floats]]:
    step = 1 if index[0] < index[-1] else -1
    ascending = index[::step]
    return [(ascending, row) for row in values[:, ::step]]


def _observed(curve: Any, row: int, log_index: bool, name: str | None) -> tuple[Floats, Floats]:
    return interpolation.observed_points(curve, f"row {row} of {_called(name)}", log_index)
