"""Checks for rows that parse but are probably not data, such as units and totals.

Each error names the option that overrides the check.
"""

import re

import numpy as np

from gpytorch_alf.errors import DataError
from gpytorch_alf.grid import Floats, is_monotone
from gpytorch_alf.io.cells import GAPS, fold, looks_numeric, texts
from gpytorch_alf.io.options import Options, quote
from gpytorch_alf.io.table import Table

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median):?")
# These could also be a name or a state, so they count only beside one of the above.
_SPREAD = re.compile(r"(sd|std|stdev|min|max):?")
_FEWEST_POINTS = 5


def refuse_stray_rows(table: Table, options: Options) -> None:
    """Refuse units below the header, a repeated header, and labelled totals at the end."""
    first = texts(table.rows[0])
    worded = not any(map(looks_numeric, first)) and sum(c.casefold() not in GAPS for c in first) > 1
    if table.header_row and options.first_row is None and worded and _has_numbers_below(table):
        place = table.places[0]
        raise DataError(
            f"{table.source}, row {place}: there are no numbers. Pass header_row={place} if this "
            f"is the header, or first_row={place + 1} if it holds units or remarks."
        )
    header = texts(table.headers)
    if len(header) >= _FEWEST_POINTS or not all(map(looks_numeric, header)):
        for at, row in enumerate(table.rows):
            may_match = not isinstance(row, str) or header[-1:] == texts(row[-200:])[-1:]
            if may_match and table.header_row and texts(row) == header:
                raise DataError(
                    f"{table.source}, row {table.places[at]}: this repeats the header. "
                    f"Delete it, or {table.way_to_skip(at)}."
                )
    if options.last_row is None:
        labels: list[str] = []
        end = len(table.rows)
        while end > 1 and len(labels) < 10 and (label := _summary_label(table, end - 1)):
            labels.append(label)
            end -= 1
        if any(_SUMMARY.fullmatch(fold(label)) for label in labels):
            raise _summary_error(table, end, f"is labelled {quote(labels[-1])}")


def _has_numbers_below(table: Table) -> bool:
    return any(looks_numeric(cell) for row in table.rows[1:6] for cell in texts(row))


def _summary_label(table: Table, row: int) -> str | None:
    for column, cell in enumerate(texts(table.rows[row])):
        # A word that earlier runs have too is a category, such as a method "mean".
        is_statistic = _SUMMARY.fullmatch(fold(cell)) or _SPREAD.fullmatch(fold(cell))
        if is_statistic and column < len(table.headers) and cell not in table.text(column)[:row]:
            return cell
    return None


def _summary_error(table: Table, row: int, reason: str) -> DataError:
    return DataError(
        f"{table.source}, row {table.places[row]}: this {reason}, and may be no run. Pass "
        f"last_row={table.places[row - 1]} to leave it out, or last_row={table.places[-1]} to "
        "keep it."
    )


def refuse_sum_as_run(table: Table, values: Floats) -> None:
    """Refuse a last row that is the sum of the others."""
    if len(values) > 3 and values.shape[1] > 2 and np.count_nonzero(values[-1]) > 2:
        with np.errstate(over="ignore", invalid="ignore"):
            is_sum = np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-4, atol=0)
        if is_sum:
            raise _summary_error(table, len(values) - 1, "is the sum of the rows above")


def refuse_index_as_run(table: Table, index: Floats, values: Floats) -> None:
    """Refuse a second header: a first row that alone is monotone, and follows the index."""
    if len(index) < _FEWEST_POINTS or len(values) < 2:
        return
    order = np.argsort(index)
    if not is_monotone(values[0, order]):
        return
    rows = values[:50, order]
    others = rows[1:][np.isfinite(rows[1:])]
    if not others.size:
        return
    low, high = others.min(), others.max()
    stands_apart = not 2 * low - high <= np.median(rows[0]) <= 2 * high - low
    # The same axis in other units is proportional to the index or to its reciprocal.
    with np.errstate(all="ignore"):
        ratios = rows[0] / index[order], rows[0] * index[order]
        converts = any(np.ptp(ratio) < 0.01 * np.abs(ratio).min() for ratio in ratios)
    monotone_others = is_monotone(rows[1:]).mean()
    if stands_apart and (converts or monotone_others < 0.5) or converts and not monotone_others:
        place = table.places[0]
        raise DataError(
            f"{table.source}, row {place}: this looks like a second header. Pass "
            f"header_row={place} to take the index from it, first_row={place + 1} to skip it, "
            f"or first_row={place} if it is a run."
        )


def refuse_data_as_header(table: Table, index: Floats, values: Floats) -> None:
    """Refuse an irregular index that lies among the values below it."""
    steps = np.diff(np.sort(index))
    rows = values[:200][np.isfinite(values[:200]).all(axis=1)]
    if not len(rows) or (len(steps) > 1 and np.ptp(steps) <= 0.01 * steps.mean()):
        return
    if len(steps) == 1 and (index == index.round()).all():
        return
    if len(index) >= _FEWEST_POINTS and is_monotone(index) and is_monotone(rows).mean() < 0.5:
        return
    low, high = rows.min(), rows.max()
    if ((index >= 2 * low - high) & (index <= 2 * high - low)).all():
        raise DataError(
            f"{table.source}, row {table.header_row}: this could be a run or the index. Pass "
            f"header_row=0 if there is no header, or header_row={table.header_row} if this is it."
        )
