"""Outputs of several values a row: a curve, or named quantities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpytorch_alf.data.arrays import Floats, as_column, as_floats, as_sizes
from gpytorch_alf.data.curves import Curves, order_on
from gpytorch_alf.data.interpolation import describe_mismatch
from gpytorch_alf.data.labels import grid_labels, in_grid_order, row_labels
from gpytorch_alf.errors import DataError

_SEVERAL = "For a curve give Curves(values, index), and for several outputs a dict by name."


@dataclass(frozen=True, eq=False)
class OutputAxis:
    """The columns of a 2-D output: `names`, or else the grid of a curve."""

    names: tuple[str, ...] = ()
    index: Floats | None = None
    log_index: bool = False
    index_label: str | None = None

    @property
    def labels(self) -> pd.Index:
        return pd.Index(self.names or self.index, name="output")

    def given_as(self, y: Floats) -> Curves | dict[str, Floats]:
        """Return the values in the form that `Dataset` takes."""
        if self.index is None:
            return dict(zip(self.names, y.T, strict=True))
        return Curves(y, self.index, log_index=self.log_index, index_label=self.index_label)

    def matched(self, given: Any) -> Floats:
        """Return other rows' outputs with these columns. A name that they lack is all NaN."""
        if self.index is not None:
            if isinstance(given, Mapping):
                raise DataError(f"The output is a curve, but these rows have {list(given)}.")
            if not isinstance(given, Curves):
                given = Curves(in_grid_order(given, self.index, "the output"), self.index)
            if (order := order_on(given, self.index)) is None:
                labels = given.index_label, self.index_label
                raise DataError(
                    "The output is on another grid: "
                    f"{describe_mismatch(given.index, self.index, *labels)}. "
                    "If the units agree, interpolate it with Curves.regrid."
                )
            return given.values[:, order].copy()
        if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
            given = dict(given.items())
        if not isinstance(given, Mapping):
            values = as_floats(given, "y")
            if isinstance(given, Curves) or values.shape[1:] != (len(self.names),):
                raise DataError(
                    f"The outputs are {list(self.names)}. Give a dict by name, or an array with a "
                    "column for each."
                )
            given = dict(zip(self.names, values.T, strict=True))
        y, names = _named_columns(given)
        known = {name.lower(): name for name in self.names}
        names = tuple(n if n in self.names else known.get(n.lower(), n) for n in names)
        if unknown := [name for name in names if name not in self.names]:
            raise DataError(
                f"The outputs are {list(self.names)}, but these rows hold {unknown}. Rename those, "
                "or leave them out."
            )
        return pd.DataFrame(y, columns=names).reindex(columns=self.names).to_numpy(copy=True)


def read_outputs(y: Any, name: str) -> tuple[Floats, OutputAxis | None, str]:
    """Return the checked values, their axis if there are several a row, and what to call them."""
    if isinstance(y, Curves):
        try:
            axis = OutputAxis((), y.index.copy(), y.log_index, y.index_label)
            return np.array(axis.given_as(y.values)), axis, name
        except DataError as error:
            raise DataError(f"output {name!r}: {error}") from None
    if isinstance(y, pd.DataFrame) and y.shape[1] > 1 and grid_labels(y) is None:
        if y.columns.has_duplicates:
            raise DataError(f"The outputs {list(y.columns)} repeat a name. Give each its own.")
        y = dict(y.items())
    if isinstance(y, Mapping):
        if len(y) != 1:
            values, names = _named_columns(y)
            return values, OutputAxis(names), ", ".join(names)
        ((name, y),) = y.items()
        return read_outputs(y, str(name))
    return as_column(y, f"output {name!r}", _SEVERAL), None, name


def labels_of_outputs(y: Any) -> dict[str, pd.Index | None]:
    """Return each output's pandas or xarray row labels, keyed by its name in messages."""
    if isinstance(y, Mapping):
        return {f"output {name!r}": row_labels(column) for name, column in y.items()}
    return {"the output": y.row_labels if isinstance(y, Curves) else row_labels(y)}


def read_known_noise(y_sd: Any, y: Floats | None, axis: OutputAxis | None, rows: int) -> Floats:
    """Return an sd for each row, and for named outputs a column for each."""
    if y is None or axis is None or not axis.names:
        if isinstance(y_sd, Mapping):
            raise DataError("y_sd is a dict, which needs named outputs. Give one sd, or one a row.")
        return as_sizes(y_sd, "y_sd", rows, may_be_zero=True)
    if isinstance(y_sd, pd.DataFrame) and not isinstance(y_sd.columns, pd.RangeIndex):
        y_sd = dict(y_sd.items())
    elif not isinstance(y_sd, Mapping) and np.shape(y_sd) == y.shape:
        y_sd = dict(zip(axis.names, as_floats(y_sd, "y_sd").T, strict=True))
    if not isinstance(y_sd, Mapping) or not set(y_sd) <= set(axis.names):
        raise DataError(f"y_sd must be a dict by output, for some or all of {list(axis.names)}.")
    columns = []
    for name, outputs in zip(axis.names, y.T, strict=True):
        sds = as_floats(y_sd.get(name, 0.0), "y_sd")
        if sds.shape == outputs.shape:
            sds[np.isnan(outputs) & np.isnan(sds)] = 0
        elif sds.ndim:
            raise DataError(f"y_sd of {name!r} has shape {sds.shape}. Give one, or one a row.")
        columns.append(as_sizes(sds, f"y_sd of {name!r}", len(y), may_be_zero=True))
    return np.column_stack(columns)


def _named_columns(given: Mapping[Any, Any]) -> tuple[Floats, tuple[str, ...]]:
    """Return outputs side by side, with NaN where a row lacks one."""
    if not given or not all(isinstance(name, str) and name for name in given):
        raise DataError(f"Name each output with text, not {list(given)}. {_SEVERAL}")
    columns: dict[str, Floats] = {}
    for name, values in given.items():
        column, first = as_floats(values, f"output {name!r}"), next(iter(given))
        remedy = "A curve must be the only output, so fit it apart."
        checked = as_column(np.where(np.isnan(column), 0, column), f"output {name!r}", remedy)
        columns[name] = column.reshape(checked.shape)
        if len(checked) != len(columns[first]):
            raise DataError(
                f"output {name!r} has {len(checked)} rows, but output {first!r} has "
                f"{len(columns[first])}. Give each a row for each run, with NaN for a gap."
            )
    y = np.column_stack(list(columns.values()))
    if len(empty := np.flatnonzero(np.isnan(y).all(axis=1))):
        raise DataError(
            f"Row {empty[0]} has none of the outputs {list(given)} ({len(empty)} of {len(y)} rows "
            "have none). Correct or drop those rows."
        )
    return y, tuple(given)
