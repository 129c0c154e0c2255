"""Splitting text into rows and cells.

This uses `csv` because `pandas.read_csv` pads short rows, renames repeated headers (850 becomes
850.1, a valid index) and forgets line numbers.
"""

import csv
import re
from collections.abc import Iterable, Iterator

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import SEPARATOR, Row, as_text, looks_numeric
from gpytorch_alf.io.options import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_limit

_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


def split_text(text: str, delimiter: str | None, source: str) -> tuple[list[Row], list[int]]:
    """Return the rows that are not empty, and the line on which each starts."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace(SEPARATOR, " ")
    check_limit(source, text.count("\n"), MAX_ROWS, "rows")
    # A table copied from a web page may bring its code fence along.
    lines = ["" if line.startswith("```") else line for line in text.rstrip("\x1a").split("\n")]
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    delimiter = _NAMES.get(delimiter, delimiter) if delimiter else _detect_delimiter(lines)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise DataError(f"delimiter={delimiter!r} must be one character, 'tab' or 'space'.")
    if delimiter != " ":
        check_limit(source, text.count(delimiter), MAX_CELLS, "cells")

    rows: list[Row] = []
    places, start, count = [], 1, 0
    reader = csv.reader(
        _prepared(lines, delimiter, source), delimiter=delimiter, skipinitialspace=True
    )
    try:
        for cells in reader:
            if reader.line_num > start and _swallows_rows(cells, delimiter):
                raise csv.Error
            count += len(cells)
            check_limit(source, count, MAX_CELLS, "cells")
            row = SEPARATOR.join(cells)
            if row.strip():
                rows.append(row)
                places.append(start)
            start = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"{source}, row {start}: a cell runs on and on. Close or remove its quotation mark, "
            "or pass the file's delimiter=."
        ) from None
    return rows, places


def _prepared(lines: Iterable[str], delimiter: str, source: str) -> Iterator[str]:
    for line in lines:
        if len(line) > MAX_COLUMNS:
            count = len(line.split(None if delimiter == " " else delimiter, MAX_COLUMNS))
            check_limit(source, count, MAX_COLUMNS, "columns")
        yield (line.replace("\t", " ").strip() if delimiter == " " else line) + "\n"


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a multi-line cell holds whole rows, as after a stray quotation mark."""
    return any(
        "\n" in cell and any(looks_numeric(part.strip()) for part in cell.split(delimiter))
        for cell in cells
        if cell.count(delimiter) >= len(cells) - 1
    )


def _detect_delimiter(lines: list[str]) -> str:
    """Choose the delimiter that leaves the most numbers in the last lines, far from any title."""
    sample: list[str] = []
    for line in reversed(lines):
        if any(map(str.isalnum, line[:2000])):
            sample.append(line[:2000])
        if len(sample) == 20:
            break

    def score(delimiter: str) -> tuple[int, int]:
        rows = [
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in sample
        ]
        rows = [row for row in rows if len(row) > 1]
        return sum(looks_numeric(as_text(cell)) for row in rows for cell in row), len(rows)

    scores = {delimiter: score(delimiter) for delimiter in "\t;,| "}
    best = max("\t;,|", key=scores.__getitem__)
    # Spaces also occur inside cells, so they never win against tabs or semicolons.
    if best in "\t;" and scores[best][0]:
        return best
    torn = sum(best in word and not looks_numeric(word) for line in sample for word in line.split())
    return " " if scores[" "][0] - torn > scores[best][0] else best
