"""The Jacobian: the slope of the prediction along each curve."""

from typing import Any

import numpy as np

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
    set_title,
)
from gpytorch_alf.results.fit import Fit, budget_of, posterior_of

_MOST_LINES = 100


def jacobian(
    fit: Fit, new: Any = None, *, inputs: Names = None, vertical: bool = False, ax: Any = None
) -> Any:
    """Draw `fit.jacobian(new)`, in a panel for each curve: the rows' slopes, and their mean.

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
    posterior = posterior_of(fit)
    if new is None:
        new = posterior.interface.data or posterior.process.x
    sources = posterior.interface.sources(new)
    curves = {name: one.training for name, one in sources.items() if one.training is not None}
    if not curves:
        raise ValueError("The fit has no curve to draw. fit.jacobian gives a scalar's slopes.")
    names = choose(inputs, curves)
    if not len(sources[names[0]].values):
        raise DataError("There are no rows. Give at least one.")
    slopes, axes = posterior.jacobian(new, budget_of(fit)), index_panels(ax, len(names), vertical)
    for name, one in zip(names, axes, strict=True):
        panel, grid, rows = IndexPanel(one, vertical), curves[name], slopes[name]
        (one.axvline if vertical else one.axhline)(0, color=GREY, linewidth=0.6)
        shown = rows[:: -(-len(rows) // _MOST_LINES)] if len(rows) > 1 else rows[:0]
        faint = {"color": COLOURS[0], "linewidth": 0.6, "alpha": 1 / np.sqrt(len(shown) / 2 + 3)}
        for at, row in enumerate(shown):
            one.plot(*panel.xy(grid.index, row), label=None if at else "Single rows", **faint)
        label = f"Mean of {len(rows):,} rows"
        one.plot(*panel.xy(grid.index, rows.mean(0)), color=COLOURS[1], linewidth=1.8, label=label)
        value = f"∂ {posterior.interface.output_name} / ∂ {name} at one grid point"
        panel.label(grid.index, grid.index_label, grid.log_index, value)
        set_title(one, name, len(curves))
    if len(shown):
        legend(axes[0])
    return drawn(axes)
