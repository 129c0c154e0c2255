"""The curves of a wide table: declared, or headed by ranges, times or plain numbers."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import as_text, fold
from gpytorch_alf.io.dates import STAMP, Axis, read_times
from gpytorch_alf.io.headers import LONGEST_HEADER, Family, find_families, point_at
from gpytorch_alf.io.options import Options, quote
from gpytorch_alf.io.table import Declared, Table

_RANGE = re.compile(
    r"(?P<prefix>.*?)(?<![\d.])(?P<stamp>(?P<low>\d+(?:\.\d+)?)(?P<joint> ?[-–] ?|[ _]?to[ _]?|_)"
    r"(?P<high>\d+(?:\.\d+)?))(?P<suffix>\D*)"
)
Reader = Callable[[Sequence[re.Match[str]]], Axis | None]


def find_curves(table: Table, ignore: Collection[int | None], options: Options) -> list[Family]:
    """Return the table's curves, in the order of their first columns."""
    if options.curves:
        return [_ranged(table, name, ends, options) for name, ends in options.curves.items()]
    if table.declared is not None:
        return [_declared(table, curve) for curve in table.declared]
    return _headed(table.headers, ignore, options)


def _headed(headers: list[str], ignore: Collection[int | None], options: Options) -> list[Family]:
    taken, families = set(ignore), []
    readers = ((_RANGE, _middles), (STAMP, lambda stamps: read_times(stamps, options.dates)))
    for pattern, read in () if options.dates == "none" else readers:
        for family in list(_with_axes(headers, taken, pattern, read)):
            families.append(family)
            taken.update(family.columns)
    families += find_families(headers, taken)
    names = [fold(family.name) for family in families]
    for family, name in zip(families, names, strict=True):
        if family.axis and family.points[0].unit and names.count(name) > 1:
            family.name += f"_{family.points[0].unit}"
    return sorted(families, key=lambda family: family.columns[0])


def _with_axes(
    headers: list[str], ignore: Collection[int | None], pattern: re.Pattern[str], read: Reader
) -> Iterator[Family]:
    groups: dict[tuple[str, str], dict[int, re.Match[str]]] = defaultdict(dict)
    for column, header in enumerate(headers):
        if column not in ignore and len(header) <= LONGEST_HEADER:  # noqa: SIM102
            if match := pattern.fullmatch(header):
                groups[fold(match["prefix"]), fold(match["suffix"])][column] = match
    for group in groups.values():
        if len(group) > 1 and (axis := read(list(group.values()))):
            points = [point_at(at, m.string, *m.span("stamp")) for at, m in group.items()]
            unit = points[0].unit
            label = axis.label or (unit if len(unit) < 5 else "")
            index = dict(zip(group, axis.index.tolist(), strict=True))
            yield Family(points[0].stem, points, index, label, axis.problem)


def _middles(ranges: Sequence[re.Match[str]]) -> Axis | None:
    """Return the midpoints of disjoint ranges. Ranges written with "_" must be contiguous."""
    ends = np.array([[float(match["low"]), float(match["high"])] for match in ranges])
    steps = np.diff(ends[ends[:, 0].argsort()].ravel())
    widths, gaps = steps[::2], steps[1::2]
    if (widths <= 0).any() or (gaps < 0).any() or (ranges[0]["joint"] == "_" and gaps.any()):
        return None
    return Axis(ends.mean(1), "")


def _declared(table: Table, curve: Declared) -> Family:
    points = [point_at(at, table.headers[at], 0, 0) for at in curve.columns]
    index = dict(zip(curve.columns, curve.index, strict=True))
    return Family(curve.name, points, index, curve.label, is_declared=True)


def _ranged(table: Table, name: str, ends: object, options: Options) -> Family:
    """Return a curve named in `curves=`. Its index is from the headers, or else 1, 2, ..."""
    if isinstance(ends, str):
        # A header may hold a colon too, as 00:30 does.
        cuts = [(ends[:at], ends[at + 1 :]) for at, mark in enumerate(ends) if mark == ":"]
        ends = next((cut for cut in cuts if table.find(cut[0]) is not None), cuts and cuts[0])
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise DataError(
            f"curves= needs the first and the last header of {quote(name)}, as in "
            "curves={'x': '1:5'}."
        )
    first, last = sorted(table.require(as_text(end), "curves=") for end in ends)
    columns = list(range(first, last + 1))
    if len(columns) < 2:
        raise DataError(f"curves= gives {quote(name)} one column. Name a scalar in inputs=.")
    found = _headed(table.headers, set(range(len(table.headers))) - set(columns), options)
    if len(found) == 1 and found[0].columns == columns:
        found[0].name, found[0].is_declared = name, True
        return found[0]
    table.notes.append(f"The headers of {quote(name)} give no index, so it counts the columns")
    return _declared(table, Declared(name, columns, [at - first + 1.0 for at in columns]))
