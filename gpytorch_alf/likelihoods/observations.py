"""What is known of how rows were observed, on the scale of a model's tensors."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpytorch_alf.errors import DataError


@dataclass(frozen=True, eq=False)
class Observations:
    """An entry for each row. Its noise variance is σ² × `factors` + `known`.

    Attributes:
        groups: Codes from 0. New rows share them with the training rows.
        known: Known variances; for a new row, NaN if it is not given.
        factors: What multiplies the learned variance σ²; likewise.
        set_aside: Whether the row was judged a gross error, and is excluded from the likelihood.
    """

    groups: NDArray[np.int64]
    known: NDArray[np.float64]
    factors: NDArray[np.float64]
    set_aside: NDArray[np.bool_]

    @classmethod
    def plain(cls, rows: int, first_group: int = 0) -> "Observations":
        """Return that many independent rows with equal noise."""
        groups = first_group + np.arange(rows, dtype=np.int64)
        return cls(groups, np.zeros(rows), np.ones(rows), np.zeros(rows, dtype=bool))

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, rows: Any) -> "Observations":
        return Observations(*(getattr(self, field.name)[rows] for field in fields(self)))

    def followed_by(self, more: "Observations") -> "Observations":
        """Return these rows and then the others."""
        names = (field.name for field in fields(self))
        return Observations(*(np.append(getattr(self, n), getattr(more, n)) for n in names))

    def padded(self, rows: int) -> "Observations":
        """Return them with plain rows after, such as `get_fantasy_model` adds."""
        if rows == len(self):
            return self
        if rows < len(self):
            raise DataError(
                f"The model has {rows} training rows, but groups or known noise for {len(self)}. "
                "Build it again from the rows that you want."
            )
        return self.followed_by(Observations.plain(rows - len(self), int(self.groups.max()) + 1))

    def replicates(self, y: NDArray[np.float64]) -> NDArray[np.int64]:
        """Return a code for each observation: the rows of a group that share one output."""
        pairs = np.column_stack([self.groups, y + 0.0, self.set_aside])
        return np.unique(pairs, axis=0, return_inverse=True)[1].reshape(-1)

    def has_subjects(self, y: NDArray[np.float64]) -> bool:
        """Whether any group has rows with different outputs."""
        kept = ~self.set_aside
        return len(set(self.replicates(y)[kept])) > len(set(self.groups[kept]))
