"""compare: fit every model to every input on every split."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import DataError, Message, warn_fit
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.target.checks import usable_device
from gpytorch_alf.storage.archive import PathLike
from gpytorch_alf.studies.comparison import plan
from gpytorch_alf.studies.comparison.cluster import connected, run_on_cluster
from gpytorch_alf.studies.comparison.folder import Folder, identity
from gpytorch_alf.studies.comparison.local import Outcomes, run_here, run_on_processes
from gpytorch_alf.studies.comparison.result import Comparison
from gpytorch_alf.studies.comparison.splits import is_count, make_splits
from gpytorch_alf.studies.comparison.tasks import Row, Task
from gpytorch_alf.trainer import checked_settings

PAPER_MODELS = ("SE", "ARD", "FPCA", "FFPCA", "Edn", "SDE", "ADE")


def compare(
    data: Dataset,
    models: Sequence[Any] | Mapping[str, Any] = PAPER_MODELS,
    *,
    inputs: Sequence[str | Sequence[str]] | None = None,
    splits: int = 8,
    train_size: float | None = None,
    test_size: float | None = None,
    groups: ArrayLike | None = None,
    seed: int | None = None,
    folder: PathLike | None = None,
    workers: int = 1,
    scheduler: Any = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Fit each model to each input on the same splits, and score it on the test rows.

    A fit that fails is recorded with its reason, and the rest go on. At the end, a `FitWarning`
    each counts the fits that failed, that are unsound and that gave a warning.

    Args:
        data: All rows, with their outputs.
        models: Each as for `FunctionalGP`; or a dict of them, whose keys label the table. By
            default, the paper's seven.
        inputs: Each entry is a name, or a list of names to fit together. By default each curve is
            fitted without the other curves, as in the paper, and with all the scalars.
        splits: The number of pairs of training and test sets.
        train_size: A number of rows, or a share of them, for repeated random splits. Without it
            the data are cut into disjoint pairs, as in the paper.
        test_size: Likewise for each test set. By default all other rows with `train_size`, and
            half of each pair without.
        groups: A label for each row; by default `data.groups`. Rows with the same label stay
            together, so sizes are met as nearly as whole groups allow. Only `data.groups` reach
            the fits.
        seed: Decides the splits and every fit's seed, wherever and in whatever order fits run.
            By default the folder's, or else a random one.
        folder: Where to keep each fit's row as it ends. The same call then does only the fits
            that are missing or failed. Models and inputs may be added.
        workers: The number of processes on this machine, which share its threads.
        scheduler: A Dask `Client`, cluster or scheduler address, to run on instead.
        progress: Whether to show a progress bar, on stderr.
        **options: Keywords of `FunctionalGP` and `Trainer`, for every fit.

    Raises:
        DataError: If the data cannot be split so, or the folder is from other data or settings.
    """
    _check_arguments(data, workers, scheduler)
    labelled, sets = plan.labelled_models(models, data), plan.input_sets(inputs, data)
    plan.check_options(options, data, sets)
    if scheduler is None and options.get("device") is not None:
        usable_device(options["device"])
    store = None if folder is None else Folder(folder)
    if seed is None:
        seed = store.seed if store else None
    if seed is None:
        seed = int(np.random.default_rng().integers(2**32))
    seed = int(checked_settings(seed=seed)["seed"])
    groups = data.groups if groups is None else groups
    data = store.as_begun(data) if store else data
    pairs = make_splits(len(data), splits, train_size, test_size, groups, seed)
    tasks = plan.make_tasks(data, labelled, sets, pairs, seed, options)

    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        rows: dict[Task, Row] = {}
        if store:
            store.claim(identity(data, pairs, seed, options))
            rows = {task: row for task in tasks if (row := store.read(task))}
        # Split by split, so that a model that cannot be fitted shows early.
        missing = sorted((task for task in tasks if task not in rows), key=lambda t: t.number)
        if missing:
            if store:
                store.check_writable(missing[0])
            bar = stack.enter_context(progress_bar("Fits", len(tasks), progress, len(rows)))
            for task, row in stack.enter_context(closing(_run(missing, data, workers, client))):
                if row is None:
                    raise KeyboardInterrupt
                if store:
                    store.write(task, row)
                rows[task] = row
                bar.update()

    result = Comparison([rows[task] for task in tasks], pairs, seed)
    _warn_of_trouble(result.scores)
    return result


def _check_arguments(data: Dataset, workers: int, scheduler: Any) -> None:
    if not isinstance(data, Dataset):
        raise TypeError(
            f"data must be a Dataset, not {type(data).__name__}. Build one with "
            "Dataset.from_frame or read_table."
        )
    if data.y is None:
        raise DataError("The data have no output to fit and score. Give y, or name the output.")
    if not is_count(workers):
        raise ValueError(f"workers must be a whole number, 1 or more, not {workers!r}.")
    if scheduler is not None and workers != 1:
        raise ValueError("Give workers or scheduler, not both: a cluster has its own workers.")


def _run(tasks: list[Task], data: Dataset, workers: int, client: Any) -> Outcomes:
    if client is not None:
        return run_on_cluster(tasks, data, client)
    return run_here(tasks, data) if workers == 1 else run_on_processes(tasks, data, workers)


def _warn_of_trouble(scores: pd.DataFrame) -> None:
    kinds = {"error": "failed", "problems": "are unsound", "warnings": "gave warnings"}
    for column, what in kinds.items():
        if len(rows := scores[scores[column].notna()]):
            first = rows.iloc[0]
            warn_fit(
                f"{len(rows)} of {len(scores)} fits {what}: see "
                + Message(f"scores[{column!r}]", f"{column!r} in --scores FILE")
                + f". The first is {first['model']} on {first['input']}, split {first['split']}: "
                + first[column]
            )
