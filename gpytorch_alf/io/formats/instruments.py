"""Folders and zips with a file for each run, as instruments write them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath, PurePosixPath
from typing import Any

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import fold, looks_numeric, texts, unpack
from gpytorch_alf.io.decoding import decode
from gpytorch_alf.io.delimited import split_text
from gpytorch_alf.io.formats.jcamp import spectra
from gpytorch_alf.io.formats.request import Request
from gpytorch_alf.io.framing import frame_rows
from gpytorch_alf.io.options import MAX_BYTES, MAX_ROWS, check_limit, listing, quote
from gpytorch_alf.io.table import Table

_NO_RUN = re.compile(r"(^|/)(\.|__macosx)|(^|/)(readme|licen[cs]e|thumbs\.db|desktop\.ini)[^/]*$")


def is_jcamp(request: Request) -> bool:
    """Whether the file starts with JCAMP-DX's ##TITLE label."""
    return re.match(rb"(?i)[\s\xef\xbb\xbf]*##\s*TITLE\s*=", request.data[:200]) is not None


def read_jcamp(request: Request) -> Table:
    """Read the spectra of one file."""
    return _stacked(_runs_in(request), request)


def read_files(request: Request) -> Table:
    """Each file is a run, with its stem as the id. Its first column is the index."""
    runs = _run_files(request)

    def tables() -> Iterator[tuple[str, Table]]:
        size = 0
        for name in runs:
            size += len(data := request.members[name]())
            check_limit(request.source, size, MAX_BYTES, "bytes")
            source = f"{request.source}/{name if name.isprintable() else repr(name)}"
            yield from _runs_in(Request(source, data, request.options))

    table = _stacked(tables(), request)
    if others := sorted(set(request.members) - set(runs)):
        table.notes.append(f"Files of {request.source} that are no runs: {listing(others)}")
    return table


def only_file(request: Request) -> Request | None:
    """Return the only file in a zip, which is then a whole table; or None."""
    if not request.data or len(names := _run_files(request)) != 1:
        return None
    source = f"{request.source}/{names[0] if names[0].isprintable() else repr(names[0])}"
    inner = Request.of(source, request.members[names[0]](), request.options, request.outputs)
    if len(_run_files(inner)) == 1:
        raise DataError(f"{source}: this is a zip within a zip. Unpack it.")
    return inner


def _run_files(request: Request) -> list[str]:
    names = sorted(request.members, key=_in_natural_order)
    outputs = PurePath(request.options.outputs_from or "").name
    return [n for n in names if not _NO_RUN.search(n.lower()) and PurePosixPath(n).name != outputs]


def _in_natural_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _runs_in(request: Request) -> Iterator[tuple[str, Table]]:
    source, options = request.source, request.options
    text, stem = decode(request.data, options.encoding, source)[0], PurePosixPath(source).stem
    if not is_jcamp(request):
        rows, places = split_text(text, options.delimiter, source)
        table = frame_rows(rows, places, options, source)
        if options.header_row is None and all(map(looks_numeric, texts(table.headers))):
            options = replace(
                options, header_row=0, first_row=options.first_row or table.header_row
            )
            table = frame_rows(rows, places, options, source)
        if not table.header_row:
            count = len(table.headers) - 1
            table.headers = ["index", *(f"x{at + 1}" if count > 1 else "x" for at in range(count))]
        yield stem, replace(table, notes=[])
        return
    blocks, size = [], 0
    for block in spectra(text.replace("\r", "\n"), source):
        blocks.append(block)
        check_limit(source, size := size + len(block[1]), MAX_ROWS, "rows")
    if not blocks:
        raise DataError(f"{source}: there is no ##XYDATA or ##XYPOINTS. Export it as CSV.")
    for labels, index, values in blocks:
        points = list(zip(index.tolist(), values.tolist(), strict=True))
        headers = [labels.get("XUNITS", "").lower() or "index", "x"]
        name = stem if len(blocks) == 1 else " ".join(labels.get("TITLE", "").split())
        notes = [f"Values in {unit}"] if (unit := fold(labels.get("YUNITS", ""))) else []
        yield name, Table(source, headers, points, range(1, len(points) + 1), notes=notes)


def _stacked(runs: Iterator[tuple[str, Table]], request: Request) -> Table:
    """Return the runs in the long layout. Their headers and their notes, of units, must agree."""
    rows: list[Sequence[Any]] = []
    places, named, kinds = [], set(), defaultdict(list)
    for name, table in runs:
        if name in named or not name:
            raise DataError(f"{table.source}: the run {quote(name)} needs a name of its own.")
        named.add(name)
        kinds[*map(fold, table.headers), *table.notes].append(replace(table, rows=[], places=[]))
        rows += [(name, *unpack(row)) for row in table.rows]
        places += [f"{place} of {name}" for place in table.places]
        check_limit(request.source, len(rows), MAX_ROWS, "rows")
    if not rows:
        raise DataError(f"{request.source}: there are no runs. Check the path.")
    (usual, *_), *others = sorted(kinds.values(), key=len, reverse=True)
    if others or len(usual.headers) < 2:
        odd = others[-1][0] if others else usual
        raise DataError(
            f"{odd.source}: it has {listing([*odd.headers, *odd.notes])}, but every run needs "
            f"the same index and values{f', as in {usual.source}' * bool(others)}. "
            "Move it elsewhere, or read it alone; if it holds the outputs, pass outputs_from=."
        )
    headers = [request.options.id or "id", usual.headers[0] or "index", *usual.headers[1:]]
    return Table(request.source, headers, rows, places, notes=usual.notes, is_stacked=True)
