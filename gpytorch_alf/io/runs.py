"""The interface of a layout: runs, with curves and scalars."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gpytorch_alf.grid import Floats, Former
from gpytorch_alf.io.options import Options
from gpytorch_alf.io.table import Table


@dataclass
class Candidate:
    """Columns that hold a curve, and whether it is an input when none are named."""

    name: str
    columns: list[int]
    by_default: bool
    is_former: bool = False


@dataclass
class Grid:
    """A curve's `runs x points` values with NaN for gaps, and a way to name a (run, point)."""

    values: Floats
    index: Floats
    where: Callable[[int, int], str]
    index_label: str | None = None
    former: Former = field(default_factory=dict)


@dataclass
class Ragged:
    """An (index, values) pair for each run, when the runs have too few points in common."""

    pairs: list[tuple[Floats, Floats]]
    index_label: str


class Runs(ABC):
    """A table seen as runs.

    Attributes:
        ids: A label for each run, if the table has them.
        curves: The curves found, none of which has a scalar output's column.
        structural: The columns that hold ids or the index.
    """

    table: Table
    options: Options
    ids: list[str] | None
    curves: list[Candidate]
    structural: list[int]

    @abstractmethod
    def grid(self, curve: Candidate, values: Floats) -> Grid | Ragged:
        """Arrange the numbers of a curve's columns, with the index ascending."""

    @abstractmethod
    def scalar(self, column: int, values: Floats, may_lack: bool = False) -> Floats:
        """Reduce the numbers of a column to one for each run, or NaN if it `may_lack` one."""

    @abstractmethod
    def labels(self, column: int) -> list[str]:
        """Return the text of a column for each run."""

    @abstractmethod
    def rows_of(self, runs: NDArray[np.bool_]) -> Sequence[int]:
        """Return the table's rows that belong to these runs."""
