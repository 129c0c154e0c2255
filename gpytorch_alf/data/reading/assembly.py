"""Making a `Dataset` of a table."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpytorch_alf.data.curves import Curves
from gpytorch_alf.data.dataset import Dataset
from gpytorch_alf.data.reading.cells import GAPS, as_text, looks_numeric
from gpytorch_alf.data.reading.columns import refuse_spectra_in_columns, turn
from gpytorch_alf.data.reading.fills import warn_of_fill_values
from gpytorch_alf.data.reading.gaps import (
    SKIP_THEM,
    make_curves,
    output_curves,
    refuse_runs_without_output,
)
from gpytorch_alf.data.reading.joining import join_outputs
from gpytorch_alf.data.reading.long import LongRuns
from gpytorch_alf.data.reading.lookalikes import (
    refuse_stray_rows,
    refuse_sum_as_run,
)
from gpytorch_alf.data.reading.numeric import read_numbers
from gpytorch_alf.data.reading.options import MOST_LISTED, Options, as_list, listing, quote
from gpytorch_alf.data.reading.roles import (
    Names,
    Scalar,
    choose_inputs,
    choose_outputs,
    find_scalar,
    logarithmic_curves,
    named_by,
    noise_columns,
)
from gpytorch_alf.data.reading.runs import Array, Candidate, Grid, Runs
from gpytorch_alf.data.reading.table import Table
from gpytorch_alf.data.reading.wide import WideRuns
from gpytorch_alf.data.text import declared, mostly_words
from gpytorch_alf.errors import DataError, warn_of_change


def assemble(
    table: Table, output: Names, inputs: Names, options: Options, *, needs_ids: bool = False
) -> Dataset:
    """Make a `Dataset` of a table. With `needs_ids`, runs without any are named by their rows."""
    wanted = [as_text(name) for name in as_list(output)]
    files = _open(table, wanted, options)
    if options.skip_missing_outputs:
        files, left_out = _with_outputs(files, wanted)
        if left_out:
            warn_of_change(f"{table.source}: {left_out}.")
    main = files[0]
    targets, series = choose_outputs(files, wanted)
    chosen = choose_inputs(files, inputs, [*targets.values(), *series.values()])
    curves = {name: item for name, item in chosen.items() if isinstance(item, Candidate)}
    groups = named_by(files, options.groups, "groups")
    y_sds = noise_columns(files, options, wanted)
    others = (*targets.values(), *y_sds)
    scalars = [item for item in (*chosen.values(), *others) if isinstance(item, tuple)]
    words = [item for item in chosen.values() if isinstance(item, tuple) and _holds_words(item)]
    logarithmic = logarithmic_curves(options, [*curves, *wanted[: len(series)]])

    numeric = {runs: [c for r, c in scalars if r is runs and (r, c) not in words] for runs in files}
    numeric[main] += [column for curve in curves.values() for column in curve.columns]
    for runs, curve in series.items():
        numeric[runs] += curve.columns
    labelling = words + ([groups] if groups else [])
    used = {runs: numeric[runs] + [c for r, c in labelling if r is runs] for runs in files}
    if options.layout is None and table.declared is None and 0 not in used[main] + main.structural:
        refuse_spectra_in_columns(main.table)
    numbers = {runs: _Numbers(runs, columns) for runs, columns in numeric.items() if columns}

    def scalar_values(item: Scalar, may_lack: bool = False) -> Array:
        runs, column = item
        return runs.scalar(column, numbers[runs].of([column])[:, 0], may_lack)

    values: dict[str, Any] = {}
    for name, item in chosen.items():
        if isinstance(item, Candidate):
            grid = main.grid(item, numbers[main].of(item.columns))
            values[name] = make_curves(grid, name, name in logarithmic, options, table.source)
        else:
            values[name] = declared(_complete(item)) if item in words else scalar_values(item)
    is_several = len(targets) > 1
    try:
        y: Any = {name: scalar_values(item, is_several) for name, item in targets.items()}
    except DataError as error:
        raise DataError(f"{error} {SKIP_THEM}" if "is missing" in str(error) else error) from None
    for runs, curve in series.items():
        grid = runs.grid(curve, numbers[runs].of(curve.columns))
        y[wanted[0]] = output_curves(grid, wanted[0], wanted[0] in logarithmic, runs.table.source)
    if is_several:
        refuse_runs_without_output(y, main.ids, table.source)
    sds = [scalar_values(item, is_several) for item in y_sds]

    for name, value in (values | y).items():
        if isinstance(value, Curves):
            warn_of_fill_values(value.values[~value.filled], name, table.source)
        elif chosen.get(name) not in words:
            warn_of_fill_values(value, name, table.source)
    levels = [text for item in words for text in _complete(item)]
    _warn_of_encoding(table, [*(main.ids or ()), *(values if inputs is None else ()), *levels])
    notes = [line for runs in files for line in _notes(runs, used[runs])]
    places = [f"row {place}" for place in main.table.places] if needs_ids else None
    return Dataset(
        values,
        y or None,
        ids=main.ids or places,
        notes=notes,
        groups=groups and _complete(groups),
        y_sd=None if not sds else dict(zip(y, sds, strict=True)) if is_several else sds[0],
    )


def _is_gap(text: str, options: Options) -> bool:
    # "None" is a likely level, of a treatment for one.
    is_usual = text.casefold() in GAPS - {"none"}
    return is_usual or text in map(as_text, as_list(options.missing))


def _holds_words(item: Scalar) -> bool:
    runs, column = item
    cells = (text for text in set(runs.table.text(column)) if not _is_gap(text, runs.options))
    return mostly_words(cells, lambda text: looks_numeric(text.replace(" ", "").replace("'", "")))


def _complete(item: Scalar) -> list[str]:
    """Return a column's label for each run, if every run has one."""
    runs, column = item
    text = runs.labels(column)
    if gaps := [at for at, label in enumerate(text) if _is_gap(label, runs.options)]:
        raise DataError(
            f"{runs.table.source}: {quote(runs.table.label(column))} has no label for {len(gaps)} "
            f"run(s), first for run {gaps[0] + 1}. Give each one, or leave those runs out."
        )
    return text


def labels(table: Table, name: str, output: Names, options: Options) -> list[str]:
    """Return the text of a column for each run that `assemble` would give."""
    wanted = [as_text(one) for one in as_list(output)]
    files = _open(table, wanted, options)
    if options.skip_missing_outputs:
        if not wanted:
            raise DataError("With skip_missing_outputs=True, read_column needs output= too.")
        files = _with_outputs(files, wanted)[0]
    runs, column = find_scalar(files, as_text(name), "read_column")
    text = runs.labels(column)
    _warn_of_encoding(runs.table, text)
    return text


class _Numbers:
    """The numbers in all the columns that a file contributes, parsed in one pass."""

    def __init__(self, runs: Runs, columns: Iterable[int]) -> None:
        self._columns = sorted(set(columns))
        self._values = read_numbers(runs.table, self._columns, runs.options)
        if runs.table.rows_are_the_files and runs.options.last_row is None:
            refuse_sum_as_run(runs.table, self._values)

    def of(self, columns: Sequence[int]) -> Array:
        return self._values[:, np.searchsorted(self._columns, columns)]


def _open(table: Table, outputs: list[str], options: Options) -> list[Runs]:
    """Return the runs of the table, then those of the file of outputs if there is one."""
    if table.rows_are_the_files:
        try:
            refuse_stray_rows(table, options)
        except DataError:
            # Rows of labels above the spectra look stray, and the layout is the first thing to say.
            if options.layout is None:
                refuse_spectra_in_columns(table)
            raise
    is_plain = table.declared is None
    if is_plain and options.index is not None and options.layout not in ("columns", "long"):
        raise DataError("index= names a column, and needs layout='long' or layout='columns'.")
    if is_plain and options.layout == "columns":
        table = turn(table, options)
    layout = LongRuns if table.is_stacked or (is_plain and options.layout == "long") else WideRuns
    runs: Runs = layout(table, options, _columns_of(table, outputs))
    if options.outputs_from is None:
        return [runs]
    # The ranges of curves are the first file's, and by order the second needs no id.
    own = replace(options, curves=None, id=None if options.join == "order" else options.id)
    return [runs, WideRuns(join_outputs(runs, options.outputs_from), own)]


def _columns_of(table: Table, names: list[str]) -> list[int]:
    return [at for at in map(table.find, names) if at is not None]


def _with_outputs(files: list[Runs], names: list[str]) -> tuple[list[Runs], str]:
    """Leave out the runs that have no output, or a gap in an output curve, and say which."""
    targets, series = choose_outputs(files, names)
    lacks = [
        np.isnan(runs.scalar(at, read_numbers(runs.table, [at], runs.options)[:, 0], True))
        for runs, at in targets.values()
    ]
    for runs, curve in series.items():
        grid = runs.grid(curve, read_numbers(runs.table, curve.columns, runs.options))
        if isinstance(grid, Grid):
            lacks.append(np.isnan(grid.values).sum(axis=1) > 0)
    main, lacking = files[0], np.all(lacks, axis=0)
    if not lacks or not lacking.any():
        return files, ""
    if lacking.all():
        raise DataError(f"{main.table.source}: no run has {listing(names)}. Check output=.")
    labels = [(main.ids or main.table.places)[at] for at in np.flatnonzero(lacking).tolist()]
    said = f"Left out {len(labels):,} run(s) with no output, by {'id' if main.ids else 'row'}: "
    main.table.notes.append(said + listing(labels, len(labels)))
    kept = []
    for runs in files:
        table = runs.table.take(runs.rows_of(~lacking))
        outputs = _columns_of(table, names) if runs is main else []
        kept.append(type(runs)(table, runs.options, outputs))  # type: ignore[call-arg]
    return kept, said + listing(labels, MOST_LISTED)


def _notes(runs: Runs, used: Iterable[int]) -> list[str]:
    table, taken = runs.table, {*used, *runs.structural}
    # An unused curve is listed once, under its first column.
    unused = {at: table.label(at) for at in range(len(table.headers)) if at not in taken}
    for curve in runs.curves:
        if curve.by_default and len(curve.columns) > 1 and taken.isdisjoint(curve.columns):
            unused[curve.columns[0]] = f"{curve.name} ({len(curve.columns)} columns)"
            for column in curve.columns[1:]:
                del unused[column]
    unnamed = [at for at in unused if not table.headers[at]]
    if unnamed and not any(as_text(cell) for row in table.select(unnamed) for cell in row):
        unused = {at: name for at, name in unused.items() if table.headers[at]}
    notes = list(table.notes)
    if unused:
        notes.append(f"Not used from {table.source}: {listing(list(unused.values()), 12)}")
    return notes


def _warn_of_encoding(table: Table, kept: Iterable[str]) -> None:
    if table.guessed_encoding and (text := next((t for t in kept if not t.isascii()), None)):
        warn_of_change(
            f"{table.source} is not UTF-8, and was read as Windows-1252. If {quote(text)} looks "
            "wrong, pass encoding=."
        )
