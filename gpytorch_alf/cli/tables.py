"""Reading the tables that a command names, and writing CSV."""

import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpytorch_alf.cli import flags
from gpytorch_alf.cli.console import in_flags, note
from gpytorch_alf.data import Curves, Dataset, reading
from gpytorch_alf.data.dataset import order_on
from gpytorch_alf.data.reading import read_file, read_table
from gpytorch_alf.errors import DataError
from gpytorch_alf.io.options import Options
from gpytorch_alf.migrations import as_formerly_read
from gpytorch_alf.times import unit_in

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Where the list separator is a semicolon, a spreadsheet starts a cell after one too.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[ \"]*[-=+@＝＋－＠])|^(?=[\t\r\n])")


def read_runs(args: Namespace, inputs: Sequence[str] | None, *, needs_ids: bool = False) -> Dataset:
    """Read the training table, and print its summary."""
    options = Options(**flags.reader_options(args))
    data = read_file(args.table, args.output, inputs, options, needs_ids=needs_ids)
    for text in getattr(args, "index_label", ()):
        _label_index(data, text)
    announce(args, args.table, data)
    return data


def _label_index(data: Dataset, text: str) -> None:
    curves = {name: one for name, one in data.inputs.items() if isinstance(one, Curves)}
    name, _, label = text.partition("=")
    if label and name not in curves:
        raise DataError(f"--index-label names {name!r}, but the curves are {list(curves)}.")
    for one in [curves[name]] if label else curves.values():
        unit = unit_in(one.index_label)
        one.index_label = (label or text) + (f" ({unit})" if unit else "")


def announce(args: Namespace, source: str, data: Dataset) -> None:
    """Print a summary of the data, unless --quiet."""
    if not args.quiet:
        note(f"{source}: {in_flags(repr(data))}")


def read_labels(args: Namespace, keyword: str) -> NDArray[np.str_]:
    """Read the column of labels that a flag names. Every run must have one."""
    column, flag = getattr(args, keyword), flags.flag(keyword)
    options = Options(**flags.reader_options(args))
    labels = reading.read_labels(args.table, column, args.output, options, flag)
    if len(empty := np.flatnonzero(labels == "")):
        raise DataError(
            f"{args.table}: {column!r} is empty for {len(empty)} run(s), first for run "
            f"{empty[0] + 1}. {flag} needs a label for each."
        )
    return labels


def read_like(
    known: Dataset,
    path: str,
    output: str | list[str] | None,
    options: Mapping[str, Any],
    *,
    regrid: bool,
    by_position: bool,
    names: Sequence[str] | None = None,
) -> Dataset:
    """Read new runs with the inputs of `known`, which the file may call by other `names`."""
    wanted = list(known.inputs)
    if len(names := names or wanted) != len(wanted):
        raise DataError(f"inputs= needs one name for each of the model's {wanted}, in that order.")
    logarithmic = [
        name
        for name, value in zip(names, known.inputs.values(), strict=True)
        if isinstance(value, Curves) and value.log_index
    ]
    if known.output_axis and known.output_axis.log_index and isinstance(output, str):
        logarithmic.append(output)
    grids = {name: one for name, one in known.inputs.items() if isinstance(one, Curves)}

    def read(**more: Any) -> Dataset:
        new = read_table(path, output, names, **{"log_index": logarithmic, **options, **more})
        new.inputs = dict(zip(wanted, new.inputs.values(), strict=True))
        return as_formerly_read(new, {name: one.index for name, one in grids.items()})

    def refuse_if_turned() -> None:
        try:
            is_turned = "layout" not in options and _has_grids(read(layout="columns"), grids)
        except DataError:
            return
        if is_turned and grids:
            raise DataError(f"{path}: its runs lie along the columns. Pass layout='columns'.")

    try:
        new = read()
    except DataError:
        refuse_if_turned()
        raise
    if not _has_grids(new, grids):
        refuse_if_turned()
        for name, grid in grids.items():
            if isinstance(curves := new.inputs[name], Curves):
                new.inputs[name] = _placed(curves, grid, by_position, f"{path}: {name!r}")
    return new.regrid(known, extrapolate=options.get("extrapolate", False)) if regrid else new


def _has_grids(data: Dataset, grids: Mapping[str, Curves]) -> bool:
    return all(
        isinstance(one := data.inputs[name], Curves) and order_on(one, grid.index) is not None
        for name, grid in grids.items()
    )


def _placed(curves: Curves, grid: Curves, by_position: bool, named: str) -> Curves:
    """Apply --by-position, or raise if the curves lie wholly outside the model's index."""
    has, needs = len(curves.index), len(grid.index)
    if by_position and has != needs:
        raise DataError(f"{named} has {has} points, but --by-position needs the model's {needs}.")
    if by_position:
        return Curves(curves.values, np.sort(grid.index), log_index=grid.log_index)
    if curves.index.min() > grid.index.max() or curves.index.max() < grid.index.min():
        raise DataError(
            f"{named} covers none of the model's index. Check its units. If its points stand for "
            f"the model's {needs}, as another year's days may, pass --by-position."
        )
    return curves


def as_csv(table: pd.DataFrame) -> str:
    """Return CSV at full precision, in which no cell is a formula to a spreadsheet."""
    return table.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return _FORMULA.sub(r"\g<0>'", cell)
