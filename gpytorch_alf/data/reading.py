"""Reading a `Dataset`, or one column, from a file."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpytorch_alf.data.assembly import assemble
from gpytorch_alf.data.dataset import Dataset
from gpytorch_alf.io.cells import as_text
from gpytorch_alf.io.files import column_text
from gpytorch_alf.io.options import FilePath, Options, as_list
from gpytorch_alf.io.roles import Names
from gpytorch_alf.io.sources import table_from_file


def read_table(
    path: FilePath,
    output: str | Sequence[str] | None = None,
    inputs: str | Sequence[str] | None = None,
    *,
    id: str | None = None,
    groups: str | None = None,
    y_sd: str | Sequence[str] | None = None,
    layout: str | None = None,
    index: str | None = None,
    outputs_from: FilePath | None = None,
    outputs_sheet: str | None = None,
    interpolate: bool = False,
    extrapolate: bool = False,
    log_index: bool | str | Sequence[str] = False,
    missing: str | Sequence[str] = (),
    decimal: str | None = None,
    thousands: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    first_row: int | None = None,
    last_row: int | None = None,
    skip_rows: Sequence[int] = (),
    curves: Mapping[str, str | Sequence[object]] | None = None,
    dates: str | None = None,
    grid: str | Sequence[float] | Mapping[str, str | Sequence[float]] | None = None,
    join: str | None = None,
    skip_missing_outputs: bool = False,
) -> Dataset:
    """Read runs from a table, a file of arrays, or a folder or zip with a file for each run.

    Curves are recognised by the index in their headers (`850`, `rh_250`, `2024-01-31`), and come
    with the index ascending. Names match in any letter case. Rows count from 1, as in an editor.
    Print the result to see what was found and what was left out.

    Args:
        path: The file or folder, or an `xarray.Dataset`.
        output: The column to predict; a list of columns, which may have gaps; or a curve's name.
            None for runs that are only to be predicted.
        inputs: Names of curves and scalar columns. By default, all the curves and no scalars. A
            column of text is a category.
        id: The column that labels the runs. By default one headed "id", or unnamed row labels.
        groups: The column that names each run's sample or subject, as in `Dataset`.
        y_sd: The column with the output's known noise sd; for a list of outputs, one for each.
        layout: `"rows"` (the default) for a row per run, `"columns"` for a column per run, or
            `"long"` for a row per run and index value.
        index: The column of index values. By default "index" in the long layout, and with a
            column per run, the one headed "wavelength" or the like, or else the first. Among
            arrays, the one to take if several could be the index.
        outputs_from: A second file with a row per id, which holds the output or other scalars.
        outputs_sheet: Its worksheet, if it has several.
        interpolate: Fill gaps inside curves linearly, with a `DataWarning`.
        extrapolate: With `interpolate`, also fill gaps at the ends with the nearest value.
        log_index: The curves whose index is logarithmic, or True for all.
        missing: What marks a gap, such as `"-999"`, besides an empty cell, NA, NaN and null.
        decimal: `"."` or `","`. Detected unless the file is ambiguous.
        thousands: `","`, `"."`, `" "` or `"'"`. Never assumed.
        delimiter: One character, `"tab"` or `"space"`. Detected by default.
        encoding: Such as `"cp1251"`. Unicode is detected; anything else is taken for cp1252.
        sheet: The worksheet, if several hold numbers.
        header_row: The row of the header. With 0 there is none, and columns are named 1, 2, ...
        first_row: The first row of data.
        last_row: The last row of data.
        skip_rows: Rows to leave out.
        curves: The first and last header of each curve, as in `{"nir": "1:700"}`, if the headers
            do not tell. No other columns are then taken for a curve.
        dates: `"day-first"` or `"month-first"`, if the columns' order does not settle it; or
            `"none"`, to read no index as dates, times or ranges.
        grid: The points to interpolate the input curves to, or `"full"` for an even grid over all
            that any run covers; or a dict of these by curve.
        join: `"order"` pairs the rows of `outputs_from` with the runs by position, not by `"id"`.
        skip_missing_outputs: Leave out the runs that have no output, and list them.

    Raises:
        DataError: If the file is unreadable or ambiguous. The message is one line, which names
            the file, the place and the option that settles it.
    """
    given = locals()
    options = Options(**{field.name: given[field.name] for field in fields(Options)})
    return read_file(path, output, inputs, options)


def read_file(
    path: FilePath, output: Names, inputs: Names, options: Options, *, needs_ids: bool = False
) -> Dataset:
    """Read a file. With `needs_ids`, the ids default to the row numbers."""
    table = table_from_file(path, options, [as_text(name) for name in as_list(output)])
    return Dataset(**assemble(table, output, inputs, options, needs_ids=needs_ids))


def read_column(path: FilePath, name: str, **options: Any) -> NDArray[np.str_]:
    """Read a column that is no input, such as a split, as text.

    Args:
        path: The file.
        name: The column's header, in this file or in `outputs_from`.
        **options: The keyword options that `read_table` was given; with `skip_missing_outputs`,
            its `output` too.

    Returns:
        A label for each run, in the order of `read_table`'s rows. An empty cell gives `""`.
    """
    return read_labels(path, name, options.pop("output", None), Options(**options), "read_column")


def read_labels(
    path: FilePath, name: str, output: Names, parsed: Options, asker: str
) -> NDArray[np.str_]:
    """Do the work of `read_column`. Errors name the `asker` as what wanted the column."""
    table = table_from_file(path, parsed, [as_text(one) for one in (*as_list(output), name)])
    return np.array(column_text(table, name, output, parsed, asker), dtype=str)
