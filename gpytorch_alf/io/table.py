"""A table of cells, with each cell's position in its file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from operator import itemgetter
from typing import Any

from gpytorch_alf.errors import ColumnNotFound, DataError
from gpytorch_alf.io.cells import Row, as_text, fold, matches, unpack
from gpytorch_alf.io.options import MOST_LISTED, listing, quote


@dataclass
class Declared:
    """A curve whose columns and index are given by the file format."""

    name: str
    columns: list[int]
    index: list[float]
    label: str | None = None


@dataclass
class Table:
    """Named columns of cells.

    Attributes:
        source: The name of the file or frame in messages.
        headers: The name of each column, or ''.
        rows: The rows below the header, each with at least a cell per header.
        places: Each row's label in messages.
        header_row: The header's row in the file; None for a frame or a file without one.
        turned_from: If the file's columns are the rows here, the file's row for each column.
        joined: Whether it is a second file, to which the options for rows do not apply.
        guessed_encoding: Whether text that is not ASCII may have been decoded wrongly.
        declared: The curves, if the format gives them and the headers are not parsed.
        is_counted: Whether it has no header row, but skip_rows= counts its rows from 1.
        is_stacked: Whether it is a long table of many files, whose ids and index come first.
        notes: What was skipped or assumed.
    """

    source: str
    headers: list[str]
    rows: Sequence[Row]
    places: Sequence[Any]
    header_row: int | None = None
    turned_from: Sequence[Any] | None = None
    joined: bool = False
    guessed_encoding: bool = False
    declared: list[Declared] | None = None
    is_counted: bool = False
    is_stacked: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def rows_are_the_files(self) -> bool:
        """Whether header_row=, skip_rows= and their like count these rows."""
        return self.header_row is not None and self.turned_from is None and not self.joined

    def label(self, column: int) -> str:
        """Return a column's header, or its position if it has none."""
        return self.headers[column] or f"#{column + 1}"

    def where(self, row: int, column: int) -> str:
        """Return a cell's file, row and column, for a message."""
        if self.turned_from is None:
            place, name = self.places[row], self.label(column)
        else:
            place, name = self.turned_from[column], self.places[row]
        return f"{self.source}, row {listing([place])}, column {quote(name)}"

    def way_to_skip(self, *rows: int) -> str:
        """Return the advice for skipping these rows, for a message."""
        plural = "s" * (len(rows) > 1)
        if self.rows_are_the_files or (self.is_counted and not self.joined):
            places = [self.places[row] for row in rows] if len(rows) <= MOST_LISTED else ""
            return f"leave the row{plural} out with skip_rows={places}"
        return f"remove the run{plural}"

    def cell(self, row: int, column: int) -> str:
        """Return one cell as text."""
        return as_text(unpack(self.rows[row])[column])

    def select(self, columns: Sequence[int]) -> Iterator[Sequence[Any]]:
        """Yield the cells of these columns, a row at a time."""
        first = columns[0]
        pick = itemgetter(*columns) if len(columns) > 1 else itemgetter(slice(first, first + 1))
        return (pick(unpack(row)) for row in self.rows)

    def text(self, column: int) -> list[str]:
        """Return a column as text."""
        return [as_text(cell) for (cell,) in self.select([column])]

    def take(self, rows: Sequence[int]) -> "Table":
        """Return a table of these rows."""
        return replace(
            self, rows=[self.rows[r] for r in rows], places=[self.places[r] for r in rows]
        )

    def find(self, name: object) -> int | None:
        """Return the position of the column called `name`, if there is one."""
        found = matches(as_text(name), self.headers)
        if len(found) > 1:
            raise DataError(
                f"{self.source}: columns {listing([at + 1 for at in found])} are all headed "
                f"{quote(name)}. Rename or remove all but one."
            )
        return found[0] if found else None

    def require(self, name: object, option: str) -> int:
        """Return the position of the column that `option` names."""
        column = self.find(name)
        if column is None:
            raise self.not_found(name, option, self.headers)
        return column

    def not_found(self, name: object, option: str, names: Sequence[str]) -> DataError:
        """Make the error for a name that is not among `names`."""
        names = [other for other in names if other]
        # A name is often typed without its unit, as "runoff" for "Runoff (mm)".
        bare = [other for other in names if fold(re.split(r"[(\[]", other)[0]) == fold(str(name))]
        close = get_close_matches(str(name), names[:2000], n=1)
        message = f"{self.source}: there is no {quote(name)} for {option}. "
        parts = [part.strip() for part in str(name).split(",")]
        if len(parts) > 1 and option == "inputs=" and all(matches(part, names) for part in parts):
            return ColumnNotFound(option, f"{message}Name each on its own: inputs={parts}.")
        if bare:
            return ColumnNotFound(option, f"{message}Did you mean {quote(bare[0])}?")
        message += f"Did you mean {quote(close[0])}? " if close else ""
        message += f"Found {listing(names) or 'no names'}."
        if self.is_stacked and option == "output=":
            message += " If a second file has it, pass outputs_from=."
        elif option == "output=" and self.rows_are_the_files and matches(str(name), self.text(0)):
            message += " It labels a row: if each column is a run, pass layout='columns'."
        elif self.header_row and self.rows_are_the_files:
            message += f" If row {self.header_row} is not the header, pass header_row=."
        if self.guessed_encoding:
            message += " The file is not UTF-8: if names look wrong, pass encoding=."
        return ColumnNotFound(option, message)

    def id_column(self, name: str | None) -> int | None:
        """Return the column called `name`, or else one headed "id", or unnamed row labels."""
        if name is not None:
            return self.require(name, "id=")
        if found := matches("id", self.headers):
            return found[0]
        return 0 if not self.headers[0] and any(self.text(0)) else None

    def keys(self, column: int) -> list[str]:
        """Return a column of ids by which rows are matched, so that none may be empty."""
        ids = self.text(column)
        if "" in ids:
            row = ids.index("")
            raise DataError(
                f"{self.where(row, column)}: the id is empty. Fill it in, or "
                f"{self.way_to_skip(row)}."
            )
        return ids
