"""The layout with a row per run."""

import re
from collections.abc import Sequence

import numpy as np

from gpytorch_alf.data.reading.cells import looks_numeric
from gpytorch_alf.data.reading.headers import Family, find_families, read_index
from gpytorch_alf.data.reading.lookalikes import refuse_data_as_header, refuse_index_as_run
from gpytorch_alf.data.reading.numeric import refuse_gaps
from gpytorch_alf.data.reading.options import Options, quote
from gpytorch_alf.data.reading.runs import Array, Candidate, Grid, Runs
from gpytorch_alf.data.reading.table import Table
from gpytorch_alf.errors import DataError

_MOST_NUMBERED_SCALARS = 3
_FAILED = re.compile(r"nan|n/a|-?inf(inity)?|#[A-Z/0]+[!?]|#N/A", re.IGNORECASE)


class WideRuns(Runs):
    """A row per run, with the index in the headers."""

    def __init__(self, table: Table, options: Options, outputs: Sequence[int] = ()) -> None:
        self.table, self.options = table, options
        id_column = 0 if table.turned_from is not None else table.id_column(options.id)
        self.ids = None if id_column is None else table.text(id_column)
        self.structural = [] if id_column is None else [id_column]
        # A header in which the user's names were found is no row of data.
        named = [table.headers[at] for at in (*outputs, id_column) if at is not None]
        self._header_is_certain = any(name and not looks_numeric(name) for name in named)

        families = find_families(table.headers, ignore=[id_column])
        self._explained = {*outputs, id_column, *(at for f in families for at in f.columns)}
        numbered = [_looks_like_numbered_scalars(family) for family in families]
        self.curves, self._families = [], {}
        for family, is_numbered in zip(families, numbered, strict=True):
            # Siblings of the output, such as tb184 beside tb186, would leak it.
            leaks = any(column in family.columns for column in outputs)
            by_default = not leaks and (not is_numbered or all(numbered))
            family.points = [point for point in family.points if point.column not in outputs]
            if len(family.points) > 1:
                self.curves.append(Candidate(family.name, family.columns, by_default))
                self._families[family.columns[0]] = family

    def grid(self, curve: Candidate, values: Array) -> Grid:
        table, family = self.table, self._families[curve.columns[0]]
        index = read_index(table, family, self.options)
        self._refuse_lost_point(family, index)
        if table.header_row and table.rows_are_the_files:
            certain = self._header_is_certain or self.options.header_row is not None
            if not certain and looks_numeric(table.headers[curve.columns[0]]):
                refuse_data_as_header(table, index, values)
            if self.options.first_row is None:
                refuse_index_as_run(table, index, values)
        order = np.argsort(index)
        return Grid(
            values[:, order],
            index[order],
            lambda run, point: table.where(run, curve.columns[order[point]]),
            family.points[0].unit if family.name == family.points[0].stem else None,
        )

    def scalar(self, column: int, values: Array, may_lack: bool = False) -> Array:
        return values if may_lack else refuse_gaps(self.table, column, values)

    def labels(self, column: int) -> list[str]:
        return self.table.text(column)

    def _refuse_lost_point(self, family: Family, index: Array) -> None:
        """Refuse a column that belongs to a curve by its place, but whose header gives no index."""
        table, first, last = self.table, family.columns[0], family.columns[-1]
        steps = np.diff(index)
        in_order = (steps > 0).all() or (steps < 0).all()
        point = family.points[0]
        start = table.headers[first].rpartition(point.number)[0]
        for column in range(max(first - 1, 0), min(last + 2, len(table.headers))):
            header, inside = table.headers[column], first < column < last
            if column in self._explained:
                continue
            unnamed = not header and (inside or table.turned_from is not None)
            mistyped = inside and in_order and re.match(re.escape(start) + r"\d", header)
            if (unnamed or mistyped or _FAILED.fullmatch(header)) and any(table.text(column)):
                raise DataError(
                    f"{table.where(0, column)}: this seems to belong to curve {quote(family.name)}"
                    f", but {quote(header)} gives no index. Correct that, or remove the values."
                )


def _looks_like_numbered_scalars(family: Family) -> bool:
    """Tell y1, y2, y3 from a curve: few columns, and the number is part of the word."""
    return len(family.points) <= _MOST_NUMBERED_SCALARS and all(
        not point.joint and point.stem != "x" for point in family.points
    )
