"""Workbooks. openpyxl reads xlsx row by row; calamine reads the others, a whole sheet at once."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import Row, as_text, looks_numeric, matches
from gpytorch_alf.io.formats.request import Request
from gpytorch_alf.io.framing import frame_rows
from gpytorch_alf.io.options import MAX_CELLS, MAX_ROWS, check_limit, listing
from gpytorch_alf.io.table import Table

# A function that iterates over each sheet's rows, by title.
Sheets = dict[str, Callable[[], Iterable[Sequence[Any]]]]


def read_xlsx(request: Request) -> Table:
    """Read the sheet that holds the runs."""
    import openpyxl

    def rows(sheet: Any) -> Iterator[Sequence[Any]]:
        # Some programs record a wrong size, which would cut the table short.
        sheet.reset_dimensions()
        return sheet.values

    book = openpyxl.load_workbook(io.BytesIO(request.data), read_only=True, data_only=True)
    visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return _table(request, {one.title: partial(rows, one) for one in book.worksheets}, visible)


def is_other(request: Request) -> bool:
    """Whether it is xls, xlsb or ods."""
    is_zipped = not {"content.xml", "xl/workbook.bin"}.isdisjoint(request.members)
    return is_zipped or request.data.startswith(b"\xd0\xcf\x11\xe0")


def read_other(request: Request) -> Table:
    """Read the sheet that holds the runs."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def rows(title: str) -> list[list[Any]]:
        sheet = book.get_sheet_by_name(title)
        last_row, last_column = sheet.end or (0, 0)
        check_limit(request.source, (last_row + 1) * (last_column + 1), MAX_CELLS, "cells")
        return sheet.to_python(skip_empty_area=False)

    book = CalamineWorkbook.from_filelike(io.BytesIO(request.data))
    visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    return _table(request, {title: partial(rows, title) for title in book.sheet_names}, visible)


def _table(request: Request, sheets: Sheets, visible: list[str]) -> Table:
    source = request.source
    title = _choose_sheet(sheets, visible or list(sheets), request.options.sheet, source)
    return frame_rows(*_rows(sheets[title](), source), request.options, source)


def _choose_sheet(sheets: Sheets, visible: list[str], name: str | None, source: str) -> str:
    titles = list(sheets)
    if name is not None:
        if found := matches(str(name), titles):
            return titles[found[0]]
        raise DataError(f"{source}: there is no sheet={name!r}. Found {listing(titles)}.")
    tables = [title for title in visible if len(visible) == 1 or _has_numbers(sheets[title]())]
    if len(tables) != 1:
        raise DataError(
            f"{source}: the runs could be in any of the sheets {listing(tables or visible)}. "
            "Choose one with sheet= (outputs_sheet= for a file of outputs)."
        )
    return tables[0]


def _has_numbers(rows: Iterable[Sequence[Any]]) -> bool:
    """Whether any cell is a number."""
    return any(looks_numeric(as_text(cell)) for row in rows for cell in row)


def _rows(sheet: Iterable[Sequence[Any]], source: str) -> tuple[list[Row], list[int]]:
    """Return the rows that are not empty, all of one length, and their numbers."""
    rows, places, width = [], [], 0
    for place, values in enumerate(sheet, start=1):
        check_limit(source, place, MAX_ROWS, "rows")
        cells = list(values)
        while cells and not as_text(cells[-1]):
            cells.pop()
        if cells:
            rows.append(cells)
            places.append(place)
            width = max(width, len(cells))
            check_limit(source, width * len(rows), MAX_CELLS, "cells")
    return [cells + [None] * (width - len(cells)) for cells in rows], places
