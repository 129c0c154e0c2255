"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import os
import zlib

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.options import MAX_BYTES, FilePath, check_limit

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def read_bytes(path: FilePath, source: str) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            check_limit(source, os.fstat(file.fileno()).st_size, MAX_BYTES, "bytes")
            data = _read_to_limit(file, source)
        if data.startswith(b"\x1f\x8b"):
            data = _read_to_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), source)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise DataError(f"{source}: the gzip file is damaged or cut short. Copy it anew.") from None
    except OSError as error:
        raise DataError(f"{source}: cannot be read ({error.strerror}). Check the path.") from None
    return data


def _read_to_limit(file: io.BufferedIOBase, source: str) -> bytes:
    # Pipes and gzip streams do not tell their size beforehand.
    content = io.BytesIO()
    while chunk := file.read(1 << 20):
        content.write(chunk)
        check_limit(source, content.tell(), MAX_BYTES, "bytes")
    return content.getvalue()


def decode(data: bytes, encoding: str | None, source: str) -> tuple[str, bool]:
    """Return the text, and whether some of it had to be taken for Windows-1252."""
    encoding = encoding or _evident_encoding(data)
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding:
            row = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise DataError(
                f"{source}, row {row}: not valid {encoding}. Pass the file's encoding=."
            ) from None
        # Numbers are the same in every code page, so this guess affects only names and ids.
        text, guessed = data.decode("utf-8", "surrogateescape").translate(_CP1252), True
    start = text[:4096]
    if sum(c < " " and c not in "\t\n\r" for c in start) > max(2, len(start) / 20):
        raise DataError(
            f"{source}: this is not text. Save it as CSV or xlsx, or pass encoding=, or load its "
            "arrays with their own library and pass them to Dataset."
        )
    return text.lstrip("\ufeff"), guessed


def _evident_encoding(data: bytes) -> str | None:
    for marks, encoding in _MARKS.items():
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > len(data[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
