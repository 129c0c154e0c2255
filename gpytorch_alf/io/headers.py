"""Recognising curves by the index values in their headers."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import fold, may_be_thousands
from gpytorch_alf.io.numeric import decimal_mark
from gpytorch_alf.io.options import Options, quote
from gpytorch_alf.io.table import Table
from gpytorch_alf.times import spelt

_NUMBER = re.compile(r"(?:\d+(?:[.,]\d+)?|(?:^|(?<=^-))\.\d+)(?:[eE][-+]?\d+)?")
_COMPOUND = re.compile(r"\d([-/.])\d\d?\1\d|\d:\d\d|(?<![^\W_])\d{1,3} 0\d\d(?!\d)")
_JOINERS = " _.:=@([-+"
LONGEST_HEADER = 200
_MOST_NUMBERS = 4


@dataclass(frozen=True)
class Point:
    """A header taken apart: "NIR.900 nm" has stem "NIR", joint ".", number "900" and unit "nm"."""

    column: int
    stem: str
    joint: str
    number: str
    unit: str


@dataclass
class Family:
    """Columns whose headers differ only in a number, a range or a time.

    Attributes:
        axis: The index by column, unless it is plain numbers, which `read_index` checks.
        problem: Why the axis cannot be trusted.
        is_declared: Whether the file or the user said that these are a curve.
    """

    name: str
    points: list[Point]
    axis: dict[int, float] | None = None
    label: str | None = None
    problem: str | None = None
    is_declared: bool = False

    @property
    def columns(self) -> list[int]:
        """Their positions, in the table's order."""
        return [point.column for point in self.points]


def find_families(headers: Sequence[str], ignore: Collection[int | None] = ()) -> list[Family]:
    """Group the headers by the last number that varies: 100 in co2_100, but 900 in 900cm-1."""
    readings = {
        column: _readings(column, header)
        for column, header in enumerate(headers)
        if column not in ignore and len(header) <= LONGEST_HEADER
    }
    found: list[list[Point]] = []
    for from_end in range(1, _MOST_NUMBERS + 1):
        groups = defaultdict(list)
        for points in readings.values():
            if len(points) >= from_end:
                point = points[-from_end]
                groups[fold(point.stem), fold(point.unit)].append(point)
        for group in groups.values():
            if len({(point.joint, point.number) for point in group}) > 1:
                found += _split_by_case(group)
                for point in group:
                    del readings[point.column]
    found.sort(key=lambda group: group[0].column)

    units = defaultdict(set)
    for group in found:
        units[fold(group[0].stem)].add(fold(group[0].unit))
    families = []
    for group in found:
        stem, unit = group[0].stem, group[0].unit
        # rh_0_mean and rh_0_sd are two curves, told apart by what follows the number.
        name = f"{stem}_{unit}" if unit and len(units[fold(stem)]) > 1 else stem
        families.append(Family(name, group))
    return families


def _readings(column: int, header: str) -> list[Point]:
    header = header.replace("−", "-")
    return [point_at(column, header, *number.span()) for number in _NUMBER.finditer(header)]


def point_at(column: int, header: str, start: int, end: int) -> Point:
    """Take a header apart around its index."""
    before = header[:start]
    stem = before.rstrip(_JOINERS)
    joint = "_-" if before == "-" else before[len(stem) :]
    # R puts an X before a header that starts with a digit.
    stem = "x" if stem in ("", "X") else stem
    return Point(column, stem, joint, header[start:end], header[end:].strip(" _.()[]"))


def _split_by_case(group: list[Point]) -> list[list[Point]]:
    """Keep T_0, T_1 apart from t_0, t_1, but T_0 together with t_1."""
    by_stem = defaultdict(list)
    for point in group:
        by_stem[point.stem].append(point)
    repeats = len({point.number for point in group}) < len(group)
    if repeats and all(len(points) > 1 for points in by_stem.values()):
        return list(by_stem.values())
    return [group]


def read_index(table: Table, family: Family, options: Options) -> NDArray[np.float64]:
    """Return the index value of each column of a family."""
    if family.problem:
        raise DataError(f"{table.source}: {family.problem}")
    if family.axis is None:
        index = _plain_index(table, family, options)
    else:
        index = np.array([family.axis[column] for column in family.columns])
    seen: dict[float, int] = {}
    for column, value in zip(family.columns, index.tolist(), strict=True):
        if not np.isfinite(value):
            raise DataError(
                f"{table.source}: the index in {quote(table.label(column))} is not finite. "
                "Rename the column."
            )
        if seen.setdefault(value, column) != column:
            raise DataError(
                f"{table.source}: {quote(table.label(seen[value]))} and "
                f"{quote(table.label(column))} give curve {quote(family.name)} the index "
                f"{spelt(value, family.label)} twice. Rename or remove one; if the header is "
                "elsewhere, pass header_row= (0 for none)."
            )
    return index


def _plain_index(table: Table, family: Family, options: Options) -> NDArray[np.float64]:
    _refuse_compound_index(table, family)
    _refuse_dots_from_r(table, family)
    numbers = _without_thousands(table, family, options)
    # In rh-0, rh-250 the hyphen joins. In t-1, t0, t1 and in t_-1 it is a sign.
    hyphen_joins = all(point.joint in ("-", " - ") for point in family.points)
    index = np.array([float(number.replace(",", ".")) for number in numbers])
    if not hyphen_joins:
        index[[point.joint.endswith("-") for point in family.points]] *= -1
    return index


def _without_thousands(table: Table, family: Family, options: Options) -> list[str]:
    numbers = [point.number for point in family.points]
    for mark in ",.":
        marked = [point for point in family.points if mark in point.number]
        if not marked or not all(may_be_thousands(point.number) for point in marked):
            continue
        if options.thousands == mark:
            numbers = [number.replace(mark, "") for number in numbers]
        elif decimal_mark(table, family.columns, options)[0] != mark:
            raise DataError(
                f"{table.source}: {mark!r} in the header {quote(table.label(marked[0].column))} "
                f"could mark decimals or thousands. Pass thousands={mark!r}, or write the headers "
                "with the decimal mark of the values."
            )
    return numbers


def _refuse_compound_index(table: Table, family: Family) -> None:
    """Raise for a header such as a date or 1 000, which would give a wrong index."""
    for point in family.points:
        if "_" not in point.joint and _COMPOUND.search(table.headers[point.column]):
            raise DataError(
                f"{table.source}: the index in {quote(table.label(point.column))} is not one plain "
                "number, nor are all such headers valid dates or times. Correct them, or rename "
                "the columns as in t_1.5."
            )


def _refuse_dots_from_r(table: Table, family: Family) -> None:
    """Raise if a dot in a header is ambiguous: R replaces invalid characters by dots."""
    dotted = [point for point in family.points if point.joint.endswith(".")]
    if dotted and len({point.joint for point in family.points}) > 1:
        raise DataError(
            f"{table.source}: the dot before the number in {quote(table.label(dotted[0].column))} "
            "could be a minus sign, as R writes it. Head all columns of the curve alike, "
            "as in t_-2.5 and t_0.5 (in R, check.names=FALSE)."
        )
    # As decimals, co2.250 and co2.1000 would be in the wrong order.
    fractions = {
        point.number.partition(".")[2]: point
        for point in family.points
        if not point.joint and table.headers[point.column][0].isalpha()
    }
    lengths = {len(digits) for digits in fractions if digits.isdigit() and digits != "0"}
    padded = [p for digits, p in fractions.items() if re.fullmatch(r"\d+0", digits)]
    if len(lengths) > 1 and padded:
        raise DataError(
            f"{table.source}: in {quote(table.label(padded[0].column))} it is unclear where the "
            "name ends and the index begins. Put an underscore between them, as in co2_250."
        )
