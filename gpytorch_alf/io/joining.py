"""Joining a second file of outputs to the runs."""

from collections import defaultdict
from dataclasses import replace

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import fold, looks_numeric
from gpytorch_alf.io.options import FilePath, Options, listing, quote
from gpytorch_alf.io.runs import Runs
from gpytorch_alf.io.sources import table_from_file
from gpytorch_alf.io.table import Table


def join_outputs(runs: Runs, path: FilePath) -> Table:
    """Return the second file's row for each run, in the order of the runs."""
    options = runs.options
    own = Options(encoding=options.encoding, sheet=options.outputs_sheet)
    table = table_from_file(path, own)
    # Two files of bare numbers, as MATLAB writes them, both lack a header.
    if (
        options.join == "order"
        and options.header_row == 0
        and all(map(looks_numeric, table.headers))
    ):
        table = table_from_file(path, replace(own, header_row=0))
    if options.join == "order":
        return _in_order(runs, table)
    column = table.id_column(options.id)
    if runs.ids is None or column is None:
        source = runs.table.source if runs.ids is None else table.source
        raise DataError(
            f"{source}: to join two files, name the column that they share with id=, or pass "
            "join='order' if their rows are the same runs in the same order."
        )

    exact, loose = defaultdict(list), defaultdict(list)
    for row, key in enumerate(table.text(column)):
        if key:
            exact[key].append(row)
            loose[fold(key)].append(row)
            if runs.table.is_stacked and (stem := key.rpartition(".")[0]):
                loose[fold(stem)].append(row)
    found = [exact.get(key) or loose.get(fold(key), []) for key in runs.ids]
    absent = [key for key, rows in zip(runs.ids, found, strict=True) if not rows]
    if absent and not options.skip_missing_outputs:
        raise DataError(
            f"{table.source}: column {quote(table.label(column))} lacks {listing(absent)} of "
            f"{runs.table.source}. Add the rows, or pass skip_missing_outputs=True."
        )
    for key, rows in zip(runs.ids, found, strict=True):
        if len(rows) > 1:
            raise DataError(
                f"{table.source}, rows {listing([table.places[row] for row in rows])}: the id "
                f"{quote(key)} is repeated. Keep one row for each id."
            )

    order = [rows[0] if rows else -1 for rows in found]
    table.notes.append(f"Joined {table.source} on {quote(table.label(column))}")
    if spare := sorted(set(range(len(table.rows))) - set(order)):
        places = listing([table.places[row] for row in spare])
        table.notes.append(f"Rows of {table.source} that match no run: {places}")
    blank = [""] * len(table.headers)
    table = replace(table, rows=[*table.rows, blank], places=[*table.places, "none"], joined=True)
    return table.take(order)


def _in_order(runs: Runs, table: Table) -> Table:
    count = len(runs.table.rows if runs.ids is None else runs.ids)
    if len(table.rows) != count:
        raise DataError(
            f"{table.source}: it has {len(table.rows)} rows below its header, but "
            f"{runs.table.source} has {count} runs. To join by order, give both the same runs."
        )
    ids = [] if (column := table.id_column(None)) is None else table.text(column)
    if runs.ids is not None and ids != list(runs.ids) and sorted(ids) == sorted(runs.ids):
        raise DataError(
            f"{table.source}: it has the ids of {runs.table.source}, in another order. "
            "Pass join='id'."
        )
    table.notes.append(f"Joined {table.source} by the order of its rows")
    return replace(table, joined=True)
