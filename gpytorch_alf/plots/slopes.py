"""The Jacobian: the slope of the prediction along each curve."""

from typing import Any

import numpy as np

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.errors import DataError
from gpytorch_alf.plots.panels import (
    COLOURS,
    GREY,
    IndexPanel,
    Names,
    check_fit,
    choose,
    drawn,
    index_panels,
    legend,
    literal,
    name_index_axis,
    plain_log_ticks,
    set_title,
)
from gpytorch_alf.results.interface import FitResult

_MOST_LINES, _ROWS_AT_ONCE = 100, 50


@literal
def jacobian(
    fit: FitResult, new: Any = None, *, inputs: Names = None, vertical: bool = False, ax: Any = None
) -> Any:
    """Draw `fit.jacobian(new)`, in a panel for each curve: the rows' slopes, and their mean.

    With several outputs, each panel is a map of the mean slope, output against input.

    Args:
        fit: The fit.
        new: The rows, as for `predict`; by default the training rows. The mean is of all, and up
            to 100, evenly spaced, get a line of their own.
        inputs: The curves to show; by default all.
        vertical: Put the index on the vertical axis.
        ax: An `Axes` for each panel; by default a new figure.

    Returns:
        The `Axes`, or an array of them.
    """
    check_fit(fit)
    interface = fit.interface
    if new is None:
        new = fit.model.data if len(fit.outputs) > 1 else interface.data
        new = new or interface.model.train_inputs[0]
    sources = interface.sources(new)
    curves = {name: one.training for name, one in sources.items() if one.training is not None}
    if not curves:
        raise ValueError("The fit has no curve to draw. fit.jacobian gives a scalar's slopes.")
    names = choose(inputs, curves)
    if not len(sources[names[0]].values):
        raise DataError("There are no rows. Give at least one.")
    axes = index_panels(ax, len(names), vertical)
    if len(fit.outputs) > 1:
        means = _mean_slopes(fit, interface.model.encoder.as_dataset(new))
        for name, one in zip(names, axes, strict=True):
            _map(fit, IndexPanel(one, vertical), name, curves[name], means[name])
            set_title(one, name, len(curves))
        return drawn(axes)
    # Reversing a grid twice restores it.
    slopes = interface.in_given_order(new, fit.jacobian(new))
    for name, one in zip(names, axes, strict=True):
        panel, grid, rows = IndexPanel(one, vertical), curves[name], slopes[name]
        (one.axvline if vertical else one.axhline)(0, color=GREY, linewidth=0.6)
        shown = rows[:: -(-len(rows) // _MOST_LINES)] if len(rows) > 1 else rows[:0]
        faint = {"color": COLOURS[0], "linewidth": 0.6, "alpha": 1 / np.sqrt(len(shown) / 2 + 3)}
        for at, row in enumerate(shown):
            one.plot(*panel.xy(grid.index, row), label=None if at else "Single rows", **faint)
        label = f"Mean of {len(rows):,} rows"
        one.plot(*panel.xy(grid.index, rows.mean(0)), color=COLOURS[1], linewidth=1.8, label=label)
        value = f"∂ {interface.output_name} / ∂ {name} at one grid point"
        panel.label(grid.index, grid.index_label, grid.log_index, value)
        set_title(one, name, len(curves))
    if len(shown):
        legend(axes[0])
    return drawn(axes)


def _mean_slopes(fit: FitResult, rows: Dataset) -> dict[str, Floats]:
    """Return `outputs x k` means on the training grids, without holding every row's."""
    totals: dict[str, Any] = {}
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        for name, slopes in fit.jacobian(rows[first : first + _ROWS_AT_ONCE]).items():
            totals[name] = totals.get(name, 0) + slopes.sum(axis=0) / len(rows)
    return fit.interface.in_given_order(rows, totals)


def _map(fit: FitResult, panel: IndexPanel, name: str, grid: Curves, slopes: Floats) -> None:
    data, ax = fit.model.data, panel.ax
    axis, across = data.output_axis, panel.xy(ax.xaxis, ax.yaxis)[1]
    if axis.names:  # Their units may differ.
        slopes = slopes / np.nanstd(data.y, axis=0)[:, None]
    places, reach = range(len(slopes)) if axis.names else axis.index, np.abs(slopes).max() or 1.0
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "rasterized": True}
    x, y = panel.xy(_edges(grid.index, grid.log_index), _edges(places, axis.log_index))
    mesh = ax.pcolormesh(x, y, slopes.T if panel.vertical else slopes, **style)
    panel.label(grid.index, grid.index_label, grid.log_index, "Output")
    if axis.names:
        across.set_ticks(places, axis.names)
    else:
        name_index_axis(across, axis.index_label or "Index of the output")
    if axis.log_index:
        (ax.set_xscale if panel.vertical else ax.set_yscale)("log")
        plain_log_ticks(across, axis.index.min(), axis.index.max())
    output = "(output / its sd)" if axis.names else data.output_name
    ax.figure.colorbar(mesh, ax=ax, label=f"Mean ∂ {output} / ∂ {name}")


def _edges(centres: Any, is_logarithmic: bool) -> Floats:
    t = np.log(centres) if is_logarithmic else np.asarray(centres, dtype=float)
    padded = np.pad(t, 1, "reflect", reflect_type="odd")
    edges = (padded[:-1] + padded[1:]) / 2
    return np.exp(edges) if is_logarithmic else edges
