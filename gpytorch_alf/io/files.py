"""The runs of the main table and of a second file of outputs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gpytorch_alf.errors import DataError, warn_of_change
from gpytorch_alf.grid import Floats
from gpytorch_alf.io.cells import GAPS, as_text
from gpytorch_alf.io.columns import refuse_spectra_in_columns, turn
from gpytorch_alf.io.joining import join_outputs
from gpytorch_alf.io.long import LongRuns
from gpytorch_alf.io.lookalikes import (
    refuse_stray_rows,
    refuse_sum_as_run,
)
from gpytorch_alf.io.numeric import read_numbers
from gpytorch_alf.io.options import MOST_LISTED, Options, as_list, listing, quote
from gpytorch_alf.io.roles import (
    Names,
    Scalar,
    choose_outputs,
    find_scalar,
)
from gpytorch_alf.io.runs import Grid, Runs
from gpytorch_alf.io.table import Table
from gpytorch_alf.io.wide import WideRuns


def is_gap(text: str, options: Options) -> bool:
    """Whether a label is missing."""
    # "None" is a common level of a category, such as a treatment.
    is_usual = text.casefold() in GAPS - {"none"}
    return is_usual or text in map(as_text, as_list(options.missing))


def complete_labels(item: Scalar) -> list[str]:
    """Return a column's label for each run, if every run has one."""
    runs, column = item
    text = runs.labels(column)
    if gaps := [at for at, label in enumerate(text) if is_gap(label, runs.options)]:
        raise DataError(
            f"{runs.table.source}: {quote(runs.table.label(column))} has no label for {len(gaps)} "
            f"run(s), first for run {gaps[0] + 1}. Give each one, or leave those runs out."
        )
    return text


def column_text(table: Table, name: str, output: Names, options: Options, asker: str) -> list[str]:
    """Return the text of a column for each run that `read_table` would return."""
    wanted = [as_text(one) for one in as_list(output)]
    files = open_runs(table, wanted, options)
    if options.skip_missing_outputs:
        if not wanted:
            raise DataError(f"With skip_missing_outputs=True, {asker} needs output= too.")
        files = with_outputs(files, wanted)[0]
    runs, column = find_scalar(files, as_text(name), asker)
    text = runs.labels(column)
    warn_of_encoding(runs.table, text)
    return text


class Numbers:
    """The numbers in all the columns that a file contributes, parsed in one pass."""

    def __init__(self, runs: Runs, columns: Iterable[int]) -> None:
        self._columns = sorted(set(columns))
        self._values = read_numbers(runs.table, self._columns, runs.options)
        if runs.table.rows_are_the_files and runs.options.last_row is None:
            refuse_sum_as_run(runs.table, self._values)

    def of(self, columns: Sequence[int]) -> Floats:
        return self._values[:, np.searchsorted(self._columns, columns)]


def open_runs(table: Table, outputs: list[str], options: Options) -> list[Runs]:
    """Return the runs of the table, then those of the file of outputs if there is one."""
    if table.rows_are_the_files:
        try:
            refuse_stray_rows(table, options)
        except DataError:
            # Label rows above spectra in columns also fail that check. Report the layout first.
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
    # `curves` applies to the first file only, and a join by order needs no id.
    own = replace(options, curves=None, id=None if options.join == "order" else options.id)
    return [runs, WideRuns(join_outputs(runs, options.outputs_from), own)]


def _columns_of(table: Table, names: list[str]) -> list[int]:
    return [at for at in map(table.find, names) if at is not None]


def with_outputs(files: list[Runs], names: list[str]) -> tuple[list[Runs], str]:
    """Drop the runs with no output or a gap in an output curve. Also return a message."""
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


def notes_on(runs: Runs, used: Iterable[int]) -> list[str]:
    """Return the table's notes, and one that lists its unused columns."""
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


def warn_of_encoding(table: Table, kept: Iterable[str]) -> None:
    """Warn if text that is used may have been decoded wrongly."""
    if table.guessed_encoding and (text := next((t for t in kept if not t.isascii()), None)):
        warn_of_change(
            f"{table.source} is not UTF-8, and was read as Windows-1252. If {quote(text)} looks "
            "wrong, pass encoding=."
        )
