"""Writing figures to a folder."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gpytorch_alf import plots
from gpytorch_alf.cli.console import note
from gpytorch_alf.data import Dataset
from gpytorch_alf.results.fit import Fit
from gpytorch_alf.storage.archive import PathLike, atomic_write

OF_A_FIT = ("relevance", "gain", "predictions", "jacobian", "importance", "traces")


def paths(folder: PathLike | None, names: Iterable[str]) -> list[Path]:
    """Return the files that these figures would go to."""
    return [] if folder is None else [Path(folder, f"{name}.png") for name in names]


def draw_fit(fit: Fit, test: Dataset | None, folder: PathLike, vertical: bool) -> None:
    """Write each figure that applies to the fit."""
    if fit.weights:
        save(plots.relevance(fit, vertical=vertical), folder, "relevance")
    if len(fit.gain()):
        save(plots.gain(fit), folder, "gain")
    save(plots.predictions(fit, test, vertical=vertical), folder, "predictions")
    if fit.weights and len(fit.outputs) > 1:
        save(plots.jacobian(fit, test, vertical=vertical), folder, "jacobian")
    if len(fit.model.data.inputs) > 1:
        save(plots.importance(fit), folder, "importance")
    if len(fit.draws) > 1:
        save(plots.traces(fit), folder, "traces")


def save(axes: Any, folder: PathLike, name: str) -> None:
    """Write and close the figure that a function of `plots` drew."""
    # Imported late, so that commands without figures choose no backend.
    from matplotlib import pyplot

    figure, (path,) = np.ravel(axes)[0].figure, paths(folder, [name])
    try:
        with atomic_write(path) as file:
            figure.savefig(file, format="png", dpi=150)
    finally:
        pyplot.close(figure)
    note(f"Wrote {path}")
