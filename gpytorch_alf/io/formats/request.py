"""A file or folder to read, within the size limits."""

import io
import os
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.decoding import read_bytes
from gpytorch_alf.io.options import MAX_BYTES, FilePath, Options, check_limit, quote

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass
class Request:
    """The input of a format's reader.

    Attributes:
        source: The file's name in messages.
        data: Its content, which for a folder is empty.
        outputs: The names asked for, whose length tells the runs from the index among arrays.
        members: For a folder or zip, a way to read each file, by name.
    """

    source: str
    data: bytes
    options: Options
    outputs: Sequence[str] = ()
    members: dict[str, Callable[[], bytes]] = field(default_factory=dict)

    @property
    def suffix(self) -> str:
        return PurePath(self.source.lower().removesuffix(".gz")).suffix

    @classmethod
    def at(cls, path: FilePath, options: Options, outputs: Sequence[str] = ()) -> "Request":
        source = os.fspath(path)
        source = source if source.isprintable() else repr(source)
        if os.path.isdir(os.path.expanduser(path)):
            return cls(source, b"", options, outputs, _in_folder(Path(path), options, source))
        return cls.of(source, read_bytes(path, source), options, outputs)

    @classmethod
    def of(cls, source: str, data: bytes, options: Options, outputs: Sequence[str]) -> "Request":
        members = _in_zip(data, source) if data.startswith(b"PK\x03\x04") else {}
        return cls(source, data, options, outputs, members)


def _in_folder(folder: Path, options: Options, source: str) -> dict[str, Callable[[], bytes]]:
    outputs = options.outputs_from and Path(options.outputs_from).expanduser().resolve()
    try:
        paths = [p for p in folder.expanduser().iterdir() if p.is_file() and p.resolve() != outputs]
    except OSError as error:
        raise DataError(f"{source}: cannot be read ({error.strerror}). Check the path.") from None
    if not paths:
        raise DataError(f"{source}: the folder holds no file. Check the path.")
    return {path.name: partial(read_bytes, path, f"{source}/{path.name}") for path in paths}


def _in_zip(data: bytes, source: str) -> dict[str, Callable[[], bytes]]:
    def damaged(error: Exception) -> DataError:
        return DataError(
            f"{source}: the workbook or zip is damaged or locked ({quote(error)}). Save it anew."
        )

    def unpack(member: zipfile.ZipInfo) -> bytes:
        try:
            # Limit the read, since the member may unpack to more than its declared size.
            return archive.open(member).read(member.file_size + 1)
        except _DAMAGE as error:
            raise damaged(error) from None

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGE as error:
        raise damaged(error) from None
    listed = [member for member in archive.infolist() if not member.filename.endswith("/")]
    check_limit(source, sum(one.file_size for one in listed), MAX_BYTES, "bytes when unpacked")
    if any(one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in listed):
        raise DataError(f"{source}: the zip's compression is unusual. Unpack it, and read that.")
    return {member.filename: partial(unpack, member) for member in listed}
