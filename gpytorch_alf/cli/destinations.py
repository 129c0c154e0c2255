"""Checking, before any long work, the files that a command will write."""

import os
from collections.abc import Iterable
from pathlib import Path

from gpytorch_alf.storage.archive import PathLike, check_writable


def check(
    writes: Iterable[PathLike | None],
    reads: Iterable[PathLike | None] = (),
    folders: Iterable[PathLike | None] = (),
) -> None:
    """Make the folders, and refuse a file that is unwritable, is an input or is named twice."""
    targets = [path for path in writes if path is not None]
    sources = [path for path in reads if path is not None]
    for at, path in enumerate(targets):
        if any(_same_file(path, source) for source in sources):
            raise ValueError(f"Writing {path} would overwrite an input. Choose another name.")
        if Path(path).parent.is_dir() and any(_same_file(Path(path).parent, s) for s in sources):
            raise ValueError(
                f"{path} would lie among the files of the runs. Choose another folder."
            )
        if any(_same_file(path, earlier) for earlier in targets[:at]):
            raise ValueError(f"{path} is named for two purposes. Give each its own file.")
    for folder in folders:
        if folder is not None:
            _make_folder(folder)
    for path in targets:
        check_writable(path)


def _make_folder(folder: PathLike) -> None:
    try:
        Path(folder).expanduser().mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another."
        ) from None


def _same_file(first: PathLike, second: PathLike) -> bool:
    one, other = (os.path.realpath(os.path.expanduser(path)) for path in (first, second))
    # Two names of an existing file may differ in case, or be hard links.
    return os.path.samefile(one, other) if all(map(os.path.exists, (one, other))) else one == other
