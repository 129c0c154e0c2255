"""Delimited text."""

from gpytorch_alf.io.decoding import decode
from gpytorch_alf.io.delimited import split_text
from gpytorch_alf.io.formats.request import Request
from gpytorch_alf.io.framing import frame_rows
from gpytorch_alf.io.table import Table


def read_text(request: Request) -> Table:
    """Find the encoding, the delimiter and the header."""
    source, options = request.source, request.options
    text, guessed = decode(request.data, options.encoding, source)
    request.data = b""  # A large file is then held only once.
    table = frame_rows(*split_text(text, options.delimiter, source), options, source)
    table.guessed_encoding = guessed
    if guessed:
        table.notes.append(f"{source} is not UTF-8: read as Windows-1252 (see encoding=)")
    return table
