"""Writing figures to a folder."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gpytorch_alf import plots
from gpytorch_alf.cli.console import note
from gpytorch_alf.data import Dataset
from gpytorch_alf.fitted.fit import Fit
from gpytorch_alf.results.influence import training_curves
from gpytorch_alf.storage.archive import PathLike, atomic_write

OF_A_FIT = ("influence", "relevance", "gain", "predictions", "jacobian", "importance", "traces")
_LETTERS_PER_INCH = 12


def paths(folder: PathLike | None, names: Iterable[str]) -> list[Path]:
    """Return the files that these figures would go to."""
    return [] if folder is None else [Path(folder, f"{name}.png") for name in names]


def draw_fit(fit: Fit, test: Dataset | None, folder: PathLike, vertical: bool) -> None:
    """Write each figure that applies to the fit."""
    data, band = fit.model.data, "mean and 95% band" if fit.sampler else "at the mode, no band"
    output = ", ".join(data.output_axis and data.output_axis.names or [data.output_name])
    if training_curves(fit.interface):
        title = f"Influence on {output}: {band}"
        save(plots.influence(fit, vertical=vertical), folder, "influence", title)
    if fit.weights:
        title = f"Relevance to {output}: {band}"
        save(plots.relevance(fit, vertical=vertical), folder, "relevance", title)
    if len(fit.gain()):
        save(plots.gain(fit), folder, "gain", f"The filter for {output}: {band}")
    rows = "training runs" if test is None else f"{len(test):,} held-out runs"
    save(
        plots.predictions(fit, test, vertical=vertical), folder, "predictions", f"{output}: {rows}"
    )
    if fit.weights and len(fit.outputs) > 1:
        save(plots.jacobian(fit, test, vertical=vertical), folder, "jacobian")
    if len(fit.model.data.inputs) > 1:
        save(plots.importance(fit), folder, "importance", f"Importance to {output}: {band}")
    if len(fit.draws) > 1:
        save(plots.traces(fit), folder, "traces")


_LETTERS_PER_INCH = 12


def save(axes: Any, folder: PathLike, name: str, title: str = "") -> None:
    """Write and close the figure that a function of `plots` drew."""
    # Imported late, so that commands without figures choose no backend.
    from matplotlib import pyplot

    figure, (path,) = np.ravel(axes)[0].figure, paths(folder, [name])
    try:
        if title:
            # Matplotlib's own wrapping would parse a name with dollar signs as a formula.
            lines = textwrap.fill(title, int(_LETTERS_PER_INCH * figure.get_figwidth()))
            figure.suptitle(lines, fontsize="medium", parse_math=False)
        with atomic_write(path) as file:
            figure.savefig(file, format="png", dpi=150)
    finally:
        pyplot.close(figure)
    note(f"Wrote {path}")
