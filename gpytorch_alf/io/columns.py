"""The layout with a column per run, as spectrometers export it."""

import re
from itertools import takewhile

from gpytorch_alf.errors import DataError
from gpytorch_alf.grid import is_monotone
from gpytorch_alf.io.cells import GAPS, as_text, fold, looks_numeric, unpack
from gpytorch_alf.io.dates import times_in
from gpytorch_alf.io.framing import clean_header
from gpytorch_alf.io.options import Options, quote
from gpytorch_alf.io.table import Table

_AXIS = re.compile(r"(wave ?(length|number)s?|raman ?shift)\b.*|nm|cm-1")


def turn(table: Table, options: Options) -> Table:
    """Transpose a table: its headers become the ids, and its index column the headers."""
    index = _index_column(table, options)
    if table.header_row and options.header_row is None and looks_numeric(table.headers[index]):
        raise DataError(
            f"{table.source}, row {table.header_row}: this looks like data, not the names of "
            f"runs. Pass header_row=0 if there is no header, or header_row={table.header_row}."
        )
    columns = list(zip(*map(unpack, table.rows), strict=False))
    runs, notes = [], list(table.notes)
    for at, header in enumerate(table.headers):
        if at == index or not (header or any(map(as_text, columns[at]))):
            continue
        is_row_labels = at == 0 and not header
        if is_row_labels or (_is_text(columns[at]) and not _is_text(columns[index])):
            notes.append(f"Column {quote(table.label(at))} holds labels, and is not a run")
        else:
            runs.append(at)
    if not runs:
        raise DataError(f"{table.source}: no column holds a run. Check layout= and delimiter=.")
    return Table(
        table.source,
        ["", *map(clean_header, columns[index])],
        [(table.label(at), *columns[at]) for at in runs],
        [table.label(at) for at in runs],
        table.header_row,
        turned_from=[table.header_row, *table.places],
        guessed_encoding=table.guessed_encoding,
        notes=notes,
    )


def refuse_spectra_in_columns(table: Table) -> None:
    """Raise if an unused first column looks like the index, so that runs may be in columns."""
    above = list(takewhile(lambda cell: not looks_numeric(cell), table.text(0)))
    labels = [table.headers[0], *above]
    axes = [label for label in labels if _AXIS.fullmatch(fold(label).rstrip(":"))]
    is_labelled = axes or (above and all(label.endswith(":") for label in labels[:2]))
    below = table.take(range(len(above), len(table.rows)))
    if is_labelled and len(below.rows) > 1 and _in_order(below, 0):
        raise DataError(
            f"{table.source}: the first column, {quote([*axes, *labels][0])}, looks like the "
            "index. Pass layout='columns' if each column is a run, or layout='rows' if each row is."
        )


def _index_column(table: Table, options: Options) -> int:
    if options.index is not None:
        return table.require(options.index, "index=")
    named = [at for at, header in enumerate(table.headers) if _AXIS.fullmatch(fold(header))]
    if len(named) > 1:
        raise DataError(
            f"{table.source}: {quote(table.label(named[0]))} and {quote(table.label(named[1]))} "
            "both look like the index. Keep one index column, or use the long layout."
        )
    if named:
        return named[0]
    counts_rows = table.places == list(range(len(table.rows)))
    if table.header_row is None and counts_rows and table.text(0) != list(map(str, table.places)):
        raise DataError(
            f"{table.source}: its index only counts rows. Name the column of index values with "
            "index=, or give the frame's index a name and pass that."
        )
    first = table.text(0)
    counts = any(first == [str(at + start) for at in range(len(first))] for start in (0, 1))
    row_labels = counts and not table.headers[0] and len(table.headers) > 2 and _in_order(table, 1)
    is_unordered = all(map(looks_numeric, first)) and not _in_order(table, 0)
    if row_labels or (is_unordered and not times_in(first, options.dates)):
        raise DataError(
            f"{table.source}: the first column may not be the index. Name the column that is with "
            f"index= (index={quote(table.headers[0])} for the first)."
        )
    return 0


def _is_text(cells: tuple) -> bool:
    """Whether a column has words and no digits, and so holds remarks and not a run."""
    text = [as_text(cell) for cell in cells]
    has_words = any(cell.casefold() not in GAPS for cell in text)
    return has_words and not any(re.search(r"\d|^#", cell) for cell in text)


def _in_order(table: Table, column: int) -> bool:
    try:
        return is_monotone([float(cell.replace(",", ".")) for cell in table.text(column)])
    except ValueError:
        return False
