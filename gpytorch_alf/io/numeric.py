"""Turning cells into numbers."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import (
    GAPS,
    SEPARATOR,
    as_text,
    looks_numeric,
    may_be_thousands,
    unpack,
)
from gpytorch_alf.io.options import MOST_LISTED, Options, as_list, listing, quote
from gpytorch_alf.io.table import Table

_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = str.maketrans(",−dD", ".-ee")
_FULL_WIDTH = str.maketrans("．，－＋", ".,-+")


def read_numbers(table: Table, columns: Sequence[int], options: Options) -> NDArray[np.float64]:
    """Return these columns as a `rows x columns` array, with NaN for each gap."""
    mark, evidence = decimal_mark(table, columns, options)
    markers = [as_text(marker).casefold() for marker in as_list(options.missing)]
    gaps = GAPS.union(markers)
    values = np.empty((len(table.rows), len(columns)))
    for row, cells in enumerate(table.select(columns)):
        try:
            values[row] = _parse_plain_row(cells, mark)
        except (TypeError, ValueError, OverflowError):
            for at, cell in enumerate(cells):
                try:
                    values[row, at] = _parse_cell(cell, mark, options.thousands, gaps)
                except (TypeError, ValueError, OverflowError):
                    raise _not_a_number(table, row, columns[at], mark, evidence) from None
    for marker in filter(looks_numeric, markers):
        if marker.count(".") + marker.count(",") <= 1:
            values[values == float(marker.translate(_PLAIN))] = np.nan
    for row in np.flatnonzero(np.isinf(values).any(axis=1)).tolist():
        cells = unpack(table.rows[row])
        for at in np.flatnonzero(np.isinf(values[row])).tolist():
            if as_text(cells[columns[at]]).casefold() not in gaps:
                raise _not_a_number(table, row, columns[at], mark, evidence)
            values[row, at] = np.nan
    return values


def refuse_gaps(table: Table, column: int, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the values of a column that cannot be interpolated, if it is complete."""
    gaps = np.flatnonzero(np.isnan(values)).tolist()
    if gaps:
        others = f", in rows {listing([table.places[row] for row in gaps], MOST_LISTED)}" * (
            len(gaps) > 1
        )
        raise DataError(
            f"{table.where(gaps[0], column)}: the value is missing ({len(gaps)} in this column"
            f"{others}). Fill it in, or {table.way_to_skip(*gaps)}."
        )
    return values


def decimal_mark(table: Table, columns: Sequence[int], options: Options) -> tuple[str, str]:
    """Return the decimal mark, and the cell that shows it if no option does."""
    if mark := options.decimal or _OTHER_MARK.get(options.thousands or ""):
        return mark, ""
    if all(isinstance(row, str) and "," not in row for row in table.rows):
        return ".", ""
    doubtful: dict[str, tuple[int, int]] = {}
    for searched in (columns, range(len(table.headers))):
        for row, cells in enumerate(table.select(searched)):
            for column, cell in zip(searched, cells, strict=True):
                if not isinstance(cell, str) or cell.count(".") + cell.count(",") != 1:
                    continue
                mark, text = "." if "." in cell else ",", cell.strip()
                if may_be_thousands(text):
                    doubtful.setdefault(mark, (row, column))
                elif looks_numeric(text):
                    return mark, f"{quote(text)} in column {quote(table.label(column))}"
        if not doubtful:
            break
    if "," in doubtful:
        raise DataError(
            f"{table.where(*doubtful[','])}: the comma in {quote(table.cell(*doubtful[',']))} "
            "could mark decimals or thousands. Pass decimal=',' or thousands=','."
        )
    return ".", ""


def _parse_plain_row(cells: Sequence[Any], mark: str) -> list[float]:
    if not isinstance(cells[0], str):
        if str in set(map(type, cells)):
            raise TypeError
        return list(map(float, cells))
    text = SEPARATOR.join(cells)
    # float() would take 1_0 for 10.
    if "_" in text or _OTHER_MARK[mark] in text:
        raise ValueError
    return list(map(float, cells if mark == "." else text.replace(",", ".").split(SEPARATOR)))


def _parse_cell(cell: Any, mark: str, thousands: str | None, gaps: frozenset[str]) -> float:
    text = as_text(cell)
    if text.casefold() in gaps:
        return math.nan
    if not isinstance(cell, str):
        return float(cell)
    text = text.translate(_FULL_WIDTH)
    if thousands and _is_grouped(text, thousands, mark):
        text = re.sub(_group_pattern(thousands), "", text)
    if _OTHER_MARK[mark] in text or not looks_numeric(text):
        raise ValueError
    return float(text.translate(_PLAIN))


def _group_pattern(thousands: str) -> str:
    return {" ": r"\s", "'": "['’]"}.get(thousands, re.escape(thousands))


def _is_grouped(text: str, thousands: str, mark: str) -> bool:
    pattern = rf"[-+−]?[1-9]\d{{0,2}}({_group_pattern(thousands)}\d{{3}})+({re.escape(mark)}\d*)?"
    return re.fullmatch(pattern, text) is not None


def _not_a_number(table: Table, row: int, column: int, mark: str, evidence: str) -> DataError:
    text = table.cell(row, column)
    start = f"{table.where(row, column)}: {quote(text)}"
    for thousands in ",. '":
        if thousands != mark and _is_grouped(text, thousands, mark):
            return DataError(
                f"{start} is not a plain number. If {thousands!r} marks thousands, pass "
                f"thousands={thousands!r}; otherwise correct it."
            )
    if looks_numeric(text) and _OTHER_MARK[mark] in text:
        return DataError(
            f"{start} does not have the decimal mark {mark!r}"
            f"{' of ' + evidence if evidence else ''}. Use one mark throughout, or pass decimal=."
        )
    cells = [cell for cell in table.text(column) if cell.casefold() not in GAPS]
    if table.turned_from is None and len(cells) > 3 and not any(map(looks_numeric, cells)):
        return DataError(
            f"{start} is not a finite number, and nor is anything else in that column. Leave it "
            "out, or name it in inputs=, where text is a category."
        )
    return DataError(
        f"{start} is not a finite number. Correct it, declare it a gap with "
        f"missing={quote(text)}, or {table.way_to_skip(row)}."
    )
