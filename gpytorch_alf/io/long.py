"""The long layout: a row per run and index value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpytorch_alf.errors import DataError
from gpytorch_alf.grid import Floats, Former
from gpytorch_alf.io.cells import GAPS, looks_numeric
from gpytorch_alf.io.dates import times_in
from gpytorch_alf.io.numeric import read_numbers, refuse_gaps
from gpytorch_alf.io.options import Options, listing, quote
from gpytorch_alf.io.runs import Candidate, Grid, Ragged, Runs
from gpytorch_alf.io.table import Table
from gpytorch_alf.times import spelt


class LongRuns(Runs):
    """Runs in order of first appearance. A column that varies within a run is a curve."""

    def __init__(self, table: Table, options: Options, outputs: Sequence[int] = ()) -> None:
        self.table, self.options = table, options
        id_column, self._index_column = 0, 1
        if not table.is_stacked:
            id_column = table.require("id" if options.id is None else options.id, "id=")
            self._index_column = table.require(options.index or "index", "index=")
        self.structural = [id_column, self._index_column]
        self._run, ids = pd.factorize(np.array(table.keys(id_column), dtype=object))
        self._ids: list[str] = ids.tolist()
        self.ids = self._ids
        self._label = table.headers[self._index_column]
        self._plain_index: Floats | None = None
        self._index = self._read_index()
        # An output that varies within only a few runs is a scalar with a typo, not a curve.
        self.curves = [
            Candidate(header, [column], by_default=True)
            for column, header in enumerate(table.headers)
            if header
            and column not in self.structural
            and (
                table.is_stacked or self._varying_runs(column) > (column in outputs) * len(ids) / 2
            )
        ]

    def _read_index(self) -> Floats:
        table, column, order = self.table, self._index_column, self.options.dates
        codes, cells = pd.factorize(np.array(table.text(column), dtype=object))
        axis = times_in(cells.tolist(), order)
        is_plain = all(looks_numeric(cell) and cell.count(".") < 2 for cell in cells)
        if axis is None or is_plain:
            plain = refuse_gaps(table, column, read_numbers(table, [column], self.options)[:, 0])
            if axis is None:
                return plain
            self._plain_index = plain
        if axis.problem:
            raise DataError(f"{table.source}: {axis.problem}")
        self._label = axis.label
        return axis.index[codes]

    def grid(self, curve: Candidate, values: Floats) -> Grid | Ragged:
        table, column = self.table, curve.columns[0]
        rows = np.flatnonzero(~np.isnan(values[:, 0]))
        index, points = np.unique(self._index[rows], return_inverse=True)
        slots = self._run[rows] * len(index) + points
        if (repeated := pd.Index(slots).duplicated()).any():
            first, second = rows[slots == slots[repeated][0]][:2]
            raise DataError(
                f"{table.where(second, column)}: run {quote(self._ids[self._run[second]])} has "
                f"index {spelt(self._index[second], self._label)} in row "
                f"{listing([table.places[first]])} too. Give each replicate its own id, and each "
                "curve its own column."
            )
        label = self._label
        if len(self._ids) * len(index) > 2 * len(rows):
            return Ragged(self._by_run(curve, rows, values[:, 0]), label)
        grid = np.full((len(self._ids), len(index)), np.nan)
        grid.flat[slots] = values[rows, 0]

        def where(run: int, point: int) -> str:
            found = np.flatnonzero((self._run == run) & (self._index == index[point]))
            if len(found):
                return table.where(found[0], column)
            return (
                f"{table.source}, run {quote(self._ids[run])}, index {spelt(index[point], label)}"
            )

        former: Former = {}
        if self._plain_index is not None:
            plain = self._plain_index[rows][np.unique(points, return_index=True)[1]]
            former[curve.name] = np.argsort(plain).tolist(), np.sort(plain)
        return Grid(grid, index, where, label, former)

    def rows_of(self, runs: NDArray[np.bool_]) -> Sequence[int]:
        return np.flatnonzero(runs[self._run]).tolist()

    def scalar(self, column: int, values: Floats, may_lack: bool = False) -> Floats:
        rows = self._constant_rows(column, values, ~np.isnan(values))
        own = values[rows]
        return own if may_lack else refuse_gaps(self.table.take(rows), column, own)

    def labels(self, column: int) -> list[str]:
        text = np.array(self.table.text(column), dtype=object)
        return text[self._constant_rows(column, text, text != "")].tolist()

    def _by_run(
        self, curve: Candidate, rows: NDArray[np.intp], values: Floats
    ) -> list[tuple[Floats, Floats]]:
        counts = np.bincount(self._run[rows], minlength=len(self._ids))
        if counts.min() < 2:
            raise DataError(
                f"{self.table.source}: run {quote(self._ids[counts.argmin()])} has fewer than two "
                f"values of {quote(curve.name)}. Remove the run, or check id=."
            )
        runs = np.split(rows[np.argsort(self._run[rows], kind="stable")], counts.cumsum()[:-1])
        return [(self._index[run], values[run]) for run in runs]

    def _varying_runs(self, column: int) -> int:
        cells = self.table.text(column)
        given = np.array([cell.casefold() not in GAPS for cell in cells])
        text = np.array(cells, dtype=object)
        varies = given & (text != text[self._first_rows(given)][self._run])
        return len(np.unique(self._run[varies])) if any(map(looks_numeric, cells)) else 0

    def _first_rows(self, given: NDArray[np.bool_]) -> NDArray[np.intp]:
        """Return each run's first row with a value, or failing that its first row."""
        first = np.unique(self._run, return_index=True)[1]
        runs, at = np.unique(self._run[given], return_index=True)
        first[runs] = np.flatnonzero(given)[at]
        return first

    def _constant_rows(
        self, column: int, values: NDArray, given: NDArray[np.bool_]
    ) -> Sequence[int]:
        first = self._first_rows(given)
        differing = np.flatnonzero(given & (values != values[first][self._run]))
        if len(differing):
            row, run = differing[0], self._run[differing[0]]
            raise DataError(
                f"{self.table.where(row, column)}: {quote(self.table.cell(row, column))} differs "
                f"from {quote(self.table.cell(first[run], column))} in the same run, "
                f"{quote(self._ids[run])}. Give this column one value for each run, or check id=."
            )
        return first.tolist()
