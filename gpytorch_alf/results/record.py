"""What a fit holds besides its model and draws."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(eq=False)
class Record:
    """How a fit was made. `Fit` documents the public fields under the same names.

    Attributes:
        recipe: The Trainer's `settings`, and the model's options as `asked`; None in older files.
        folds: The cross-validation that the intervals were widened by, if they were.
    """

    sampler: str | None
    seed: int
    priors: dict[str, str]
    optima: pd.DataFrame
    sampler_statistics: pd.DataFrame
    ranking: pd.DataFrame | None = None
    seconds: float = 0.0
    evaluations: dict[str, int] = field(default_factory=dict)
    recipe: dict[str, Any] | None = None
    folds: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Each training row as predicted from all the others, or from all other groups.

    Attributes:
        predictions: `mean`, `sd`, `lower`, `upper` and `actual`, a row for each training row.
        scores: The six validation scores. `neg_ppld` and `dawid_sebastiani` are sums over rows.
        set_aside: How many rows `robust=True` set aside. The scores leave those out.
        by_output: The scores again, with a row for each output.
    """

    predictions: pd.DataFrame
    scores: pd.Series
    set_aside: int = 0
    by_output: pd.DataFrame | None = None

    def __repr__(self) -> str:
        rows = f"{len(self.predictions) - self.set_aside:,} rows"
        rows += f", without the {self.set_aside:,} set aside" * bool(self.set_aside)
        return f"Leave-one-out scores of {rows}\n{self.scores.to_string()}"
