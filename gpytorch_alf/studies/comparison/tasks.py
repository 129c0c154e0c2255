"""One fit of a comparison, from its description to its row of scores."""

import threading
import time
import warnings
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import message_of
from gpytorch_alf.fitted.fit import Fit
from gpytorch_alf.studies.comparison.splits import Split
from gpytorch_alf.trainer import fit

Row = dict[str, Any]

FIGURES = ("least_ess", "max_r_hat", "acceptance", "divergences", "max_tree_depth")

# Warning filters belong to the process, so the threads of a Dask worker must take turns.
_ONE_FIT_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Task:
    """All that a fit depends on besides the data, so that it is the same wherever it runs."""

    label: str
    model: Any
    inputs: tuple[str, ...]
    number: int
    split: Split
    seed: int
    options: dict[str, Any]

    def row(self, **results: Any) -> Row:
        """Return the columns that say which fit this is, and the results."""
        return {
            "model": self.label,
            "input": "+".join(self.inputs),
            "split": self.number,
            "seed": self.seed,
            "n_train": len(self.split.train),
            "n_test": len(self.split.test),
            **results,
        }

    def failed(self, error: BaseException | str) -> Row:
        """Return the row of a fit that has no scores."""
        reason = (
            error if isinstance(error, str) else f"{type(error).__name__}: " + message_of(error)
        )
        return self.row(ok=False, error=" ".join(reason.split()))


def run(task: Task, data: Dataset) -> Row | None:
    """Fit and score. An error goes into the row; a fit that was interrupted has no row."""
    with _ONE_FIT_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for for_developers in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", for_developers)
        began = time.perf_counter()
        problems: tuple[str, ...] = ()
        try:
            data = data.select(task.inputs)
            train, test = data[task.split.train], data[task.split.test]
            fitted = fit(train, task.model, seed=task.seed, progress=False, **task.options)
            if fitted.diagnostics.interrupted:
                return None
            row = task.row(**_results(fitted, test))
            problems = tuple(
                p for one, _ in fitted.split().values() for p in one.diagnostics.problems
            )
        except Exception as error:
            row = task.failed(error)
        row["seconds"] = time.perf_counter() - began
    messages = dict.fromkeys(message_of(warning.message) for warning in caught)
    row["warnings"] = _joined([text for text in messages if not text.endswith(problems)])
    return row


def _joined(messages: list[str]) -> str | None:
    return reduce(lambda first, second: first + " " + second, messages) if messages else None


def _results(fitted: Fit, test: Dataset) -> Row:
    diagnostics, means = fitted.diagnostics, fitted.draws.mean()
    by_output = {}
    if fitted.has_named_outputs:
        scores = fitted.validate_by_output(test).stack()
        by_output = {f"{output}.{score}": value for (output, score), value in scores.items()}
    total = fitted.validate(test)
    return {
        **total.to_dict(),
        "log_score": float(np.nanmean(fitted.log_score(test))),
        "ppld_draws": float(total.attrs["ppld_draws"]),
        **by_output,
        "ok": diagnostics.ok,
        "problems": _joined(diagnostics.problems),
        "sampler": fitted.sampler,
        **{name: getattr(diagnostics, name) for name in FIGURES},
        "n_parameters": len(means),
        **means.to_dict(),
    }
