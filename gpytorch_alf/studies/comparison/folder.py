"""The results folder: what the comparison is, and a file for each fit."""

import hashlib
import inspect
import re
from pathlib import Path
from typing import Any

from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import DataError, warn_fit
from gpytorch_alf.models import FunctionalGP
from gpytorch_alf.storage.archive import (
    PathLike,
    check_writable,
    read_archive,
    reading,
    write_archive,
)
from gpytorch_alf.studies.comparison.plan import describe
from gpytorch_alf.studies.comparison.splits import Split
from gpytorch_alf.studies.comparison.tasks import Row, Task
from gpytorch_alf.trainer import Trainer

_MANIFEST_KIND, _ROW_KIND = "comparison", "row of scores"
# An option that a folder's release did not have yet.
_UNSET = describe(None)
_NOT_SETTINGS = ("device", "progress", "checkpoint", "seed")


def identity(
    data: Dataset, splits: list[Split], seed: int, options: dict[str, Any]
) -> dict[str, str]:
    """Return what must be the same for rows to belong in one table."""
    settings: dict[str, Any] = {}
    for kind in (FunctionalGP, Trainer):
        settings |= inspect.getfullargspec(kind.__init__).kwonlydefaults or {}
    rows = repr([[part.tolist() for part in split] for split in splits])
    return {
        "data": data.fingerprint(),
        "seed": str(seed),
        "splits": hashlib.sha256(rows.encode()).hexdigest(),
        **{k: describe(v) for k, v in (settings | options).items() if k not in _NOT_SETTINGS},
    }


class Folder:
    """A folder that is new, or holds the fits so far of one comparison."""

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path).expanduser().resolve()
        self._manifest, self._fits = self._path / "comparison.alf", self._path / "fits"
        self._identity: dict[str, str] | None = None
        self.seed: int | None = None
        if self._path.exists() and not self._path.is_dir():
            raise DataError(f"{path} is a file. Give a folder for the results.")
        if self._manifest.exists():
            self._identity = read_archive(self._manifest, _MANIFEST_KIND)
            with reading(self._manifest):
                self.seed = int(self._identity["seed"])
        elif any(self._fits.glob("*.alf")):
            raise DataError(
                f"{path} holds fits but no {self._manifest.name} to say what they were made from. "
                "Restore that file, or give another folder."
            )

    def as_begun(self, data: Dataset) -> Dataset:
        """Return the data without their groups, if the folder's fits were made so."""
        ungrouped = data[:]
        ungrouped.groups = None
        if data.groups is None or (self._identity or {}).get("data") != ungrouped.fingerprint():
            return data
        warn_fit(
            f"The fits in {self._path} were made without groups, which only decided the splits. "
            "The rest will be too. Give another folder to have replicates count once."
        )
        return ungrouped

    def claim(self, wanted: dict[str, str]) -> None:
        """Start the folder, or check that it was started by the same comparison."""
        if self._identity is not None and (changes := _changes(self._identity, wanted)):
            raise DataError(
                f"The folder {self._path} holds a comparison with {'; '.join(changes)}. "
                "Restore the earlier call, or give another folder."
            )
        self._fits.mkdir(parents=True, exist_ok=True)
        if self._identity is None:
            write_archive(self._manifest, _MANIFEST_KIND, wanted)

    def check_writable(self, task: Task) -> None:
        """Raise now if the task's row could not be kept."""
        check_writable(self._file(task))

    def read(self, task: Task) -> Row | None:
        """Return the task's row if it has scores. A fit that failed is still to be done."""
        if not (file := self._file(task)).exists():
            return None
        try:
            row = read_archive(file, _ROW_KIND)
        except DataError as error:
            raise DataError(f"{file} is damaged. Delete it, and that fit is done again.") from error
        if row.get("error"):
            return None
        if row.pop("is_former_auto", False) and "auto" in re.split(r"\W+", describe(task.model)):
            warn_fit(
                f"{self._path} holds scores of an earlier release's model='auto', which chose "
                f"among other models. To fit those again, delete their files in {self._fits.name}/."
            )
        return row

    def write(self, task: Task, row: Row) -> None:
        """Keep a row, atomically."""
        write_archive(self._file(task), _ROW_KIND, row)

    def _file(self, task: Task) -> Path:
        # The digest keeps apart the names that a file system would take for the same.
        digest = hashlib.sha256(repr((task.label, describe(task.model), task.inputs)).encode())
        name = re.sub(r"[^A-Za-z0-9+]+", "-", f"{'+'.join(task.inputs)}-{task.label}")[:80]
        return self._fits / f"{name.strip('-')}-{task.number}-{digest.hexdigest()[:12]}.alf"


def _changes(before: dict[str, str], wanted: dict[str, str]) -> list[str]:
    changed = [name for name, value in wanted.items() if before.get(name, _UNSET) != value]
    if "splits" in changed and {"data", "seed"} & set(changed):
        changed.remove("splits")
    digests = {
        "data": "other data",
        "splits": "other splits (see splits, train_size, test_size and groups)",
    }
    return [
        digests.get(name, f"{name}={before.get(name, _UNSET)}, not {wanted[name]}")
        for name in changed
    ]
