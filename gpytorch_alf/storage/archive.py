"""The file format: a zip of one JSON manifest and NumPy arrays. Reading it runs no code."""

import io
import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import pandas as pd
import torch

from gpytorch_alf.errors import DataError, Message
from gpytorch_alf.migrations import upgraded

FORMAT_VERSION = 3

PathLike = str | os.PathLike[str]

_SIGNATURE = "gpytorch_alf"
_MANIFEST = "manifest.json"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, SyntaxError, TokenError),
    *(LookupError, AttributeError, ValueError, TypeError, RuntimeError, ArithmeticError),
)


def check_writable(path: PathLike) -> None:
    """Raise `OSError` now if `atomic_write(path)` would fail later."""
    temporary, file = _open_beside(path)
    file.close()
    temporary.unlink()


def _open_beside(path: PathLike) -> tuple[Path, IO[bytes]]:
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        kind = "folder" if target.is_dir() else "special file"
        raise OSError(f"Cannot write {path}: it is a {kind}. Give the name of a file.")
    temporary = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:12]}.tmp")
    try:
        return temporary, temporary.open("xb")
    except OSError as error:
        raise type(error)(
            f"Cannot write {path}: {error.strerror}. Choose a folder that exists and is writable."
        ) from None


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a file that replaces `path` once it is whole, so that a crash leaves the old one."""
    target = Path(path).expanduser().resolve()
    temporary, file = _open_beside(path)
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def write_archive(path: PathLike, kind: str, state: Mapping[str, Any]) -> None:
    """Write nested dicts and lists of JSON values, numeric arrays and DataFrames."""
    arrays: list[np.ndarray] = []
    content = _encode(state, arrays)
    manifest = {"format": _SIGNATURE, "version": FORMAT_VERSION, "kind": kind, "content": content}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False), zipfile.ZIP_DEFLATED)
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: PathLike, kind: str) -> dict[str, Any]:
    """Read what `write_archive` wrote, in this release or an earlier one.

    Raises:
        DataError: If the file is foreign, damaged, of another kind, or from a newer release.
    """
    with Path(path).expanduser().open("rb") as file:
        foreign = DataError(f"{path} is not a gpytorch_alf {kind} file. Check the path.")
        if not (start := file.read(4)):
            raise DataError(f"{path} is empty. Copy it again, or write it anew.")
        if not b"PK\x03\x04".startswith(start):
            raise foreign
        with reading(path), zipfile.ZipFile(file) as archive:
            if _MANIFEST not in archive.namelist():
                raise foreign
            manifest = json.loads(archive.read(_MANIFEST))
            if not isinstance(manifest, dict) or manifest.get("format") != _SIGNATURE:
                raise foreign
            if manifest["version"] > FORMAT_VERSION:
                raise DataError(
                    f"{path} has format version {manifest['version']}, and this release reads "
                    f"versions up to {FORMAT_VERSION}. Upgrade gpytorch_alf."
                )
            if manifest["kind"] != kind:
                raise DataError(f"{path} holds a {manifest['kind']}, not a {kind}. Check the path.")

            def read_array(name: str) -> np.ndarray:
                # Read whole, so that the checksum is verified before NumPy parses anything.
                return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)

            return upgraded(kind, manifest["version"], _decode(manifest["content"], read_array))


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Report what goes wrong in making sense of a file as damage to it."""
    try:
        yield
    except (DataError, torch.OutOfMemoryError):
        raise
    except _DAMAGE as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())
        raise DataError(
            f"{path} is truncated or damaged ({reason}). Copy it again, or write it anew."
        ) from error


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Message):
        return {"$message": [f"{value}", value.command_line]}
    if isinstance(value, pd.DataFrame):
        columns = {name: column.to_numpy() for name, column in value.items()}
        index = None if isinstance(value.index, pd.RangeIndex) else value.index.to_numpy()
        frame = {"columns": columns, "index": index, "index_name": value.index.name}
        return {"$frame": _encode(frame, arrays)}
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf":
            return _encode(value.tolist(), arrays)
        arrays.append(value)
        return {"$array": f"arrays/{len(arrays) - 1}.npy"}
    if isinstance(value, Mapping):
        items = {key: _encode(item, arrays) for key, item in value.items()}
        return {"$dict": items} if any(key.startswith("$") for key in items) else items
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    return value


def _decode(value: Any, read_array: Callable[[str], np.ndarray]) -> Any:
    if isinstance(value, list):
        return [_decode(item, read_array) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return read_array(value["$array"])
    if "$message" in value:
        return Message(*value["$message"])
    if "$float" in value:
        return float(value["$float"])
    if "$frame" in value:
        frame = _decode(value["$frame"], read_array)
        table = pd.DataFrame(frame["columns"], index=frame["index"])
        return table.rename_axis(frame["index_name"])
    return {key: _decode(item, read_array) for key, item in value.get("$dict", value).items()}
