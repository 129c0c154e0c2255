"""Finding the header and the data among the rows of a file."""

import re
from collections import Counter
from collections.abc import Sequence

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import (
    GAPS,
    SEPARATOR,
    Row,
    as_text,
    fold,
    looks_numeric,
    texts,
    unpack,
)
from gpytorch_alf.io.options import Options, as_list, listing, quote
from gpytorch_alf.io.table import Table

_MOST_TITLE_ROWS = 1000
_COUNTER = re.compile(r"^$|\b(id|n|no|nr|number|index|row|run|sample|case)\b")


def frame_rows(rows: list[Row], places: list[int], options: Options, source: str) -> Table:
    """Make a table of a file's non-empty rows, whose numbers are `places`."""
    if not rows:
        raise DataError(f"{source}: the file is empty. Export it again.")
    skip = set(as_list(options.skip_rows))
    if beyond := sorted(int(place) for place in skip if place > places[-1]):
        raise DataError(f"{source}: skip_rows has {beyond[0]}, but the last row is {places[-1]}.")
    last = options.last_row or places[-1]
    kept = [at for at, place in enumerate(places) if place not in skip and place <= last]
    if not kept:
        raise DataError(f"{source}: no rows are left. Check last_row= and skip_rows=.")

    if options.header_row == 0:
        header_row = 0
    elif options.header_row is None:
        header_row = _find_header([rows[at] for at in kept], [places[at] for at in kept])
    elif options.header_row in places:
        header_row = options.header_row
    else:
        raise DataError(
            f"{source}: header_row={options.header_row} is an empty row. Rows count from 1."
        )
    first = max(header_row + 1, options.first_row or 0)
    kept = [at for at in kept if places[at] >= first]
    if not kept:
        raise DataError(f"{source}: there are no rows of data below row {first - 1}.")

    body = [rows[at] for at in kept]
    if header_row:
        headers = _header_cells(rows[places.index(header_row)])
    else:
        headers = [str(at + 1) for at in range(_usual_width(body))]
    table = Table(source, headers, body, [places[at] for at in kept], header_row)
    if skipped := sorted(set(places) - set(table.places) - {header_row}):
        table.notes.append(f"Skipped rows of {source}, by number: {listing(skipped)}")
    _fit_headers(table)
    return table


def clean_header(cell: object) -> str:
    """Return a header as text on one line, and as '' if pandas made it up."""
    text = " ".join(as_text(cell).split())
    return "" if re.fullmatch(r"Unnamed: \d+", text) else text


def _header_cells(row: Row) -> list[str]:
    cells = [clean_header(cell) for cell in unpack(row)]
    # numpy.savetxt writes the header as a comment.
    cells[0] = cells[0].removeprefix("# ")
    return cells


def _usual_width(rows: Sequence[Row]) -> int:
    counts = Counter(len(texts(row)) for row in rows[-25:])
    return max(counts, key=lambda width: counts[width] * width)


def _find_header(rows: Sequence[Row], places: Sequence[int]) -> int:
    """Return the number of the first row that spans the table, which a title does not."""
    width = _usual_width(rows)
    filled = max(sum(map(bool, texts(row))) for row in rows[-25:])
    for at, row in enumerate(rows[: min(len(rows) - 1, _MOST_TITLE_ROWS)]):
        cells, below = texts(row), texts(rows[at + 1])
        count = sum(map(bool, cells))
        if cells and cells[0].startswith("#") and below and below[0].startswith("#"):
            continue
        # A sentence may split into more cells than the table has.
        too_wide = len(cells) > max(width, _length(rows[at + 1]), _length(rows[-1]))
        if too_wide and _words(below) > _words(texts(rows[-1])):
            continue
        if count >= min(width, filled):
            return places[at]
        # A header may lack some names, but then data follow at once.
        data_follow = places[at + 1] == places[at] + 1 and any(map(looks_numeric, below))
        reaches_end = len(cells) >= width - 1 and len(below) >= len(cells) + (len(cells) < width)
        if count > filled / 2 and reaches_end and data_follow and not cells[0].endswith(":"):
            return places[at]
    return places[0]


def _words(cells: Sequence[str]) -> int:
    return sum(cell.casefold() not in GAPS and not looks_numeric(cell) for cell in cells)


def _length(row: Row) -> int:
    return row.count(SEPARATOR) + 1 if isinstance(row, str) else len(row)


def _fit_headers(table: Table) -> None:
    """Match the number of headers to the rows, or raise for a row of the wrong length."""
    lengths = [_length(row) for row in table.rows]
    headers, shortest = table.headers, min(lengths)
    if headers[0] == "#" and shortest == max(lengths) == len(headers) - 1:
        del headers[0]
    one_short = shortest > len(headers)
    # A delimiter at the end of the header opens no column, unless the rows have one there.
    while len(headers) > 1 and not headers[-1] and (one_short or len(headers) > shortest):
        headers.pop()
    width = len(headers)

    def overflows(at: int) -> bool:
        return lengths[at] > width and any(map(as_text, unpack(table.rows[at])[width:]))

    if one_short and table.header_row:
        if not any(map(overflows, range(len(lengths)))):
            _refuse_possible_row_labels(table)
        elif _has_row_labels(table):
            headers.insert(0, "")
            width += 1
            table.notes.append("The header is one name short: the first column holds row labels")
    for at, length in enumerate(lengths):
        if length < width or overflows(at):
            expected = f"the header in row {table.header_row}" if table.header_row else "the table"
            raise DataError(
                f"{table.source}, row {table.places[at]}: {length} cell(s), but {expected} has "
                f"{width}. Correct it, {table.way_to_skip(at)}, or pass header_row= or delimiter=."
            )


def _has_row_labels(table: Table) -> bool:
    """Whether the first column could be R's row names, which have no header."""
    labels = table.text(0)
    fractions = (looks_numeric(label) and not label.isdigit() for label in labels)
    return all(labels) and len(set(labels)) == len(labels) and not any(fractions)


def _refuse_possible_row_labels(table: Table) -> None:
    """Raise if the rows' extra cell could be a trailing delimiter or R's row numbers."""
    counted = table.text(0) == [str(at + 1) for at in range(len(table.rows))]
    if counted and len(table.rows) > 1 and not _COUNTER.search(fold(table.headers[0])):
        raise DataError(
            f"{table.source}, row {table.places[0]}: there is a cell more than in the header. If "
            f"the numbers 1, 2, ... are {quote(table.headers[0])}, add a delimiter to the end of "
            "the header; if they are row labels, add one to its start."
        )
