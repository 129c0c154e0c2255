"""The layout with a row per run."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from gpytorch_alf.errors import DataError
from gpytorch_alf.grid import Floats, Former, is_monotone
from gpytorch_alf.io.axes import find_curves
from gpytorch_alf.io.cells import fold, looks_numeric
from gpytorch_alf.io.headers import Family, find_families, read_index
from gpytorch_alf.io.lookalikes import refuse_data_as_header, refuse_index_as_run
from gpytorch_alf.io.numeric import refuse_gaps
from gpytorch_alf.io.options import Options, quote
from gpytorch_alf.io.runs import Candidate, Grid, Runs
from gpytorch_alf.io.table import Table

_MOST_NUMBERED_SCALARS = 3
_FAILED = re.compile(r"nan|n/a|-?inf(inity)?|#[A-Z/0]+[!?]|#N/A", re.IGNORECASE)


class WideRuns(Runs):
    """A row per run, with the index in the headers."""

    def __init__(self, table: Table, options: Options, outputs: Sequence[int] = ()) -> None:
        self.table, self.options = table, options
        id_column = 0 if table.turned_from is not None else table.id_column(options.id)
        self.ids = None if id_column is None else table.text(id_column)
        self.structural = [] if id_column is None else [id_column]
        # If the header holds names that the user gave, it cannot be a row of data.
        named = [table.headers[at] for at in (*outputs, id_column) if at is not None]
        self._header_is_certain = any(name and not looks_numeric(name) for name in named)

        families = find_curves(table, [id_column], options)
        # Fits of format 1 need the headers of dates and ranges read as plain numbers.
        spelt = {at for f in families if f.axis and not f.is_declared for at in f.columns}
        plain = find_families(table.headers, [id_column]) if spelt else []
        self._former = [family for family in plain if spelt.issuperset(family.columns)]
        names = {fold(family.name) for family in families}
        by_name_only = [family for family in self._former if fold(family.name) not in names]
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
                self._families[family.name, family.columns[0]] = family
        for family in self._former:
            family.points = [point for point in family.points if point.column not in outputs]
            if family in by_name_only and len(family.points) > 1:
                self.curves.append(Candidate(family.name, family.columns, False, is_former=True))
                self._families[family.name, family.columns[0]] = family

    def grid(self, curve: Candidate, values: Floats) -> Grid:
        table, family = self.table, self._families[curve.name, curve.columns[0]]
        index = read_index(table, family, self.options)
        if not family.is_declared:
            self._refuse_lost_point(family, index)
        if table.header_row and table.rows_are_the_files:
            certain = self._header_is_certain or self.options.header_row is not None
            if not certain and looks_numeric(table.headers[curve.columns[0]]):
                refuse_data_as_header(table, index, values)
            if self.options.first_row is None:
                refuse_index_as_run(table, index, values)
        order = np.argsort(index)
        unit = family.points[0].unit if family.name == family.points[0].stem else None
        return Grid(
            values[:, order],
            index[order],
            lambda run, point: table.where(run, curve.columns[order[point]]),
            unit if family.axis is None else family.label,
            self._as_plain_numbers([curve.columns[at] for at in order]) if family.axis else {},
        )

    def _as_plain_numbers(self, columns: list[int]) -> Former:
        positions, former = {column: at for at, column in enumerate(columns)}, {}
        for family in self._former:
            if len(family.points) > 1 and positions.keys() >= set(family.columns):
                with suppress(DataError):
                    index = read_index(self.table, family, self.options)
                    order = np.argsort(index)
                    former[family.name] = (
                        [positions[family.columns[at]] for at in order],
                        index[order],
                    )
        return former

    def rows_of(self, runs: NDArray[np.bool_]) -> Sequence[int]:
        return np.flatnonzero(runs).tolist()

    def scalar(self, column: int, values: Floats, may_lack: bool = False) -> Floats:
        return values if may_lack else refuse_gaps(self.table, column, values)

    def labels(self, column: int) -> list[str]:
        return self.table.text(column)

    def _refuse_lost_point(self, family: Family, index: Floats) -> None:
        """Raise for a column in or beside a curve whose header gives no index."""
        table, first, last = self.table, family.columns[0], family.columns[-1]
        in_order = is_monotone(index)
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
    """Whether these are scalars such as y1, y2, y3: few, with the number joined to the name."""
    return (
        family.axis is None
        and len(family.points) <= _MOST_NUMBERED_SCALARS
        and all(not point.joint and point.stem != "x" for point in family.points)
    )
