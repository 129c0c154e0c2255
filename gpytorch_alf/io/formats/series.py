"""The `.ts` files of the time series archives, parsed here to avoid a large dependency."""

import re

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.decoding import decode
from gpytorch_alf.io.formats.named import without_skipped
from gpytorch_alf.io.formats.request import Request
from gpytorch_alf.io.options import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_limit
from gpytorch_alf.io.table import Declared, Table

_DATA = re.compile(r"^@data[ \t]*\r?$", re.MULTILINE | re.IGNORECASE)
_STAMPED = re.compile(r"\(([^(),]*),([^(),]*)\)")


def is_ts(request: Request) -> bool:
    """Whether it has the suffix or the first tag of a .ts file."""
    return request.suffix == ".ts" or b"@problemname" in request.data[:20_000].lower()


def read_ts(request: Request) -> Table:
    """The series are `x`, or `x1`, `x2`, ..., along 0, 1, 2, ... The target is `y`."""
    source = request.source
    text = decode(request.data, request.options.encoding, source)[0]
    if (start := _DATA.search(text)) is None:
        raise DataError(f"{source}: a .ts file needs a line '@data'. Download it anew.")
    check_limit(source, text.count("\n"), MAX_ROWS, "rows")
    check_limit(source, text.count(","), MAX_CELLS, "cells")
    has_target = re.search(r"@(target|class)label[ \t]+true", text[: start.start()], re.IGNORECASE)
    # The times are dropped: each run has its own, and a curve needs one grid.
    body, stamped = _STAMPED.subn(r"\2", text[start.end() :].replace("?", ""))
    runs = [line.strip().split(":") for line in body.split("\n") if line.strip()[:1] not in "#"]
    counts = {len(run) - bool(has_target) for run in runs}
    if len(counts) != 1 or 0 in counts:
        raise DataError(
            f"{source}: each run needs the same number of series and targets, with ':' between "
            "them. Download it anew."
        )
    table = Table(source, [], [], range(1, len(runs) + 1), declared=(declared := []))
    rows: list[list[str]] = [[] for _ in runs]
    for at in range(count := counts.pop()):
        name, points = f"x{at + 1}" if count > 1 else "x", max(r[at].count(",") + 1 for r in runs)
        columns = list(range(len(table.headers), len(table.headers) + points))
        check_limit(source, columns[-1], MAX_COLUMNS, "columns")
        check_limit(source, columns[-1] * len(runs), MAX_CELLS, "cells")
        declared.append(Declared(name, columns, list(map(float, range(points)))))
        table.headers += [f"{name}_{point}" for point in range(points)]
        for row, run in zip(rows, runs, strict=True):
            row += (run[at].split(",") + [""] * points)[:points]
    table.headers += ["y"] * bool(has_target)
    table.rows = [row + run[count:] for row, run in zip(rows, runs, strict=True)]
    table.notes += ["The time stamps are not used: the index counts the points"] * bool(stamped)
    return without_skipped(table, request.options)
