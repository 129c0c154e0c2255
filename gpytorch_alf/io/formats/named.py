"""Named arrays as a table of runs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpytorch_alf.errors import DataError
from gpytorch_alf.grid import is_monotone
from gpytorch_alf.io.cells import as_text, fold, matches
from gpytorch_alf.io.formats.request import Request
from gpytorch_alf.io.options import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    Options,
    as_list,
    check_limit,
    listing,
    quote,
)
from gpytorch_alf.io.table import Declared, Table
from gpytorch_alf.times import from_times, label_with_unit

Arrays = dict[str, NDArray[Any]]
_AXIS_WORDS = ("index", "axis", "wave", "wl", "nm", "lambda", "freq", "time", "level", "grid")


@dataclass
class Variable:
    """A value for each run; or `runs x points` or `runs x curves x points` along an index."""

    values: NDArray[Any]
    index: NDArray[Any] | None = None
    label: str | None = None


def table_from_arrays(arrays: Arrays, request: Request) -> Table:
    """Make a table of arrays, finding the axis of runs and each index by their lengths."""
    options = request.options
    arrays = {
        name: np.squeeze(array) if array.ndim > 1 else array for name, array in arrays.items()
    }
    if all(array.ndim < 2 for array in arrays.values()):
        arrays = _of_one_run(arrays, request)
    tables = [array for array in arrays.values() if array.ndim in (2, 3) and _is_numeric(array)]
    if not tables:
        shapes = [f"{name} {array.shape}" for name, array in arrays.items()]
        raise DataError(
            f"{request.source}: there is no array of runs by points among {listing(shapes)}. "
            "Pass the arrays to Dataset."
        )
    names, side = list(arrays), -1 if options.layout == "columns" else 0
    outputs = [arrays[names[at]] for name in request.outputs for at in matches(name, names)]
    model = next((one for one in outputs if one.ndim), max(tables, key=np.size))
    runs, variables = model.shape[side], {}
    along = [one.size for name, one in arrays.items() if _is_index(name, one, request)]
    if options.layout is None and along == [runs] and not outputs:
        runs = model.shape[-1]
    if options.layout is None and runs > 1 and any(one.shape == (runs, runs) for one in tables):
        raise DataError(
            f"{request.source}: an array of {runs} by {runs} could have a run in each row or in "
            "each column. Pass layout='rows' or layout='columns'."
        )
    for name, array in arrays.items():
        if array.shape == (runs,) and name != options.index:
            variables[name] = Variable(array)
        elif any(array is table for table in tables) and runs in array.shape[:: array.ndim - 1]:
            is_turned = array.shape[0] != runs or (side == -1 and array.shape[-1] == runs)
            values = array.T if is_turned else array
            variables[name] = _along_index(name, values, arrays, request)
    for label in [variable.label for variable in variables.values()]:
        variables.pop(label or "", None)
        names = [name for name in names if name != label]
    return table_from_variables(variables, [n for n in names if n not in variables], request)


def _is_index(name: str, array: NDArray[Any], request: Request) -> bool:
    asked = request.options.index
    is_named = fold(name) == fold(asked) if asked else any(w in fold(name) for w in _AXIS_WORDS)
    return is_named and array.ndim == 1 and _is_ordered(array)


def _of_one_run(arrays: Arrays, request: Request) -> Arrays:
    """Treat each vector except the index as one run's curve, unless the output is a vector."""
    if any(matches(name, request.outputs) and one.size > 1 for name, one in arrays.items()):
        return arrays
    return {
        name: one if _is_index(name, one, request) else one[None] for name, one in arrays.items()
    }


def _along_index(name: str, values: NDArray[Any], arrays: Arrays, request: Request) -> Variable:
    runs, points, asked = len(values), values.shape[-1], request.options.index
    found = [key for key, one in arrays.items() if one.shape == (points,) and _is_ordered(one)]
    if asked is not None and not matches(asked, list(arrays)):
        raise DataError(
            f"{request.source}: there is no {quote(asked)} for index=. Found {listing([*arrays])}."
        )
    likely = [key for key in found if any(word in fold(key) for word in _AXIS_WORDS)]
    beside = [key for key in likely if key.rpartition(".")[0] == name.rpartition(".")[0]]
    chosen = [found[at] for at in matches(asked or "", found)]
    # With as many points as runs, a rising vector is as likely a scalar.
    chosen = chosen or beside or likely or (found if points != runs else [])
    if len(chosen) > 1:
        raise DataError(
            f"{request.source}: the index of {quote(name)} could be {listing(chosen)}. "
            f"Choose one, as in index={quote(chosen[0])}."
        )
    return Variable(values, arrays[chosen[0]], chosen[0]) if chosen else Variable(values)


def table_from_variables(
    variables: dict[str, Variable], unused: list[str], request: Request
) -> Table:
    """Lay the variables side by side. A curve's columns are headed `name_index`."""
    source, table = request.source, Table(request.source, [], [], [], declared=[])
    check_limit(source, sum(one.values.size for one in variables.values()), MAX_CELLS, "cells")
    blocks = []
    for name, variable in variables.items():
        values = variable.values
        check_limit(source, len(values), MAX_ROWS, "rows")
        check_limit(source, len(table.headers) + values[:1].size, MAX_COLUMNS, "columns")
        blocks.append(_cells(values.reshape(len(values), -1)))
        if values.ndim == 1:
            table.headers.append(name)
            continue
        several = values.ndim == 3 and values.shape[1] > 1
        for own in [f"{name}{at + 1}" for at in range(values.shape[1])] if several else [name]:
            _declare(table, own, variable)
    if not blocks or not len(blocks[0]):
        raise DataError(f"{source}: there are no runs. Check the file, and output=.")
    table.rows = np.hstack(blocks).tolist()
    table.places = range(1, len(table.rows) + 1)
    if unused:
        table.notes.append(f"Arrays of {source} that fit neither runs nor index: {listing(unused)}")
    return without_skipped(table, request.options)


def _declare(table: Table, name: str, variable: Variable) -> None:
    given, points = variable.index, variable.values.shape[-1]
    if given is None:
        table.notes.append(f"There is no index for {quote(name)}, so it counts the points from 1")
        given = np.arange(1, points + 1)
    index = (from_times(given) or (given.astype(float),))[0].tolist()
    columns = list(range(len(table.headers), len(table.headers) + points))
    table.headers += [f"{name}_{as_text(value)}" for value in index]
    assert table.declared is not None
    table.declared.append(Declared(name, columns, index, label_with_unit(given, variable.label)))


def without_skipped(table: Table, options: Options) -> Table:
    """Apply `skip_rows` to a table whose rows are counted from 1."""
    skip = set(as_list(options.skip_rows))
    if skip and (max(skip) > len(table.rows) or len(skip) == len(table.rows)):
        raise DataError(f"{table.source}: there are {len(table.rows)} rows. Check skip_rows=.")
    if skip:
        table.notes.append(f"Skipped rows of {table.source}, by number: {listing(sorted(skip))}")
    table = table.take([at for at in range(len(table.rows)) if at + 1 not in skip])
    return replace(table, is_counted=True)


def _cells(values: NDArray[Any]) -> NDArray[np.object_]:
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    # As objects, times would be whole numbers, and the real part of a complex one would pass.
    return (values.astype(str) if values.dtype.kind in "Mmc" else values).astype(object)


def _is_numeric(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "fiub"


def _is_ordered(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "fiuMm" and is_monotone(array)
