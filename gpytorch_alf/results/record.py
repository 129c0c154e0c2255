"""What a fit holds besides its model and draws."""

import math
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
        scores: Those of `validate`. `neg_ppld` and `dawid_sebastiani` are sums over rows.
        set_aside: How many rows `robust=True` set aside. The scores leave those out.
        by_output: The scores again, with a row for each output.
        pareto_k: For each row, how heavy the tail of the draws' importance weights is, with a
            column for each named output. It is NaN where nothing is reweighted, as at the mode,
            and infinite if the draws are too few to tell.
        pareto_limit: The largest k that is reliable with that many draws: 0.5 for 100.
    """

    predictions: pd.DataFrame
    scores: pd.Series
    set_aside: int = 0
    by_output: pd.DataFrame | None = None
    pareto_k: pd.Series | pd.DataFrame | None = None
    pareto_limit: float = math.nan

    @property
    def unreliable(self) -> int:
        """The number of rows with a k above the limit."""
        return int((pd.DataFrame(self.pareto_k) > self.pareto_limit).any(axis=1).sum())

    def __repr__(self) -> str:
        rows = f"{len(self.predictions) - self.set_aside:,} rows"
        rows += f", without the {self.set_aside:,} set aside" * bool(self.set_aside)
        text = f"Leave-one-out scores of {rows}\n{self.scores.to_string()}"
        if pd.isna(largest := pd.DataFrame(self.pareto_k).max().max()):
            return f"{text}\nPareto k: none, since no draws were reweighted"
        above = f"{self.unreliable:,} row(s) above the limit of {self.pareto_limit:.2f}"
        return f"{text}\nPareto k: at most {largest:.2f}, with {above}"
