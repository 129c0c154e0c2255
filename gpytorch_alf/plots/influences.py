"""Influence: which part of each raw curve moves the prediction."""

from typing import Any

from gpytorch_alf.plots.panels import (
    IndexPanel,
    Names,
    choose,
    drawn,
    index_panels,
    legend,
    line_style,
    literal,
    set_title,
)
from gpytorch_alf.plots.weights import Fits, by_label
from gpytorch_alf.results.influence import training_curves
from gpytorch_alf.results.interface import FitResult


@literal
def influence(
    fits: Fits, *, inputs: Names = None, level: float = 0.95, vertical: bool = False, ax: Any = None
) -> Any:
    """Draw `fit.influence()` and its credible band, in a panel for each curve.

    All panels have one scale, so that a curve that matters little looks so.

    Args:
        fits: A fit, or several to overlay: a list, or a dict from label to fit. Named outputs
            each get a line.
        inputs: The curves to show; by default all.
        level: The probability within the band, at each grid point.
        vertical: Put the index on the vertical axis.
        ax: An `Axes` for each panel; by default a new figure.

    Returns:
        The `Axes`, or an array of them.
    """
    labelled = by_label(fits)
    tables = {label: fit.influence(level) for label, fit in labelled.items()}
    if empty := [label for label, table in tables.items() if table.empty]:
        raise ValueError(f"The fit {empty[0]!r} has no curve. For scalars use plots.importance.")
    # A user's own model has no label for its index, so any other fit's grid comes first.
    ordered = sorted(labelled.values(), key=lambda fit: fit.interface.data is None)
    grids: dict[str, Any] = {}
    for fit in ordered:
        grids |= {n: one for n, one in training_curves(fit.interface).items() if n not in grids}
    names = choose(inputs, grids)
    axes = index_panels(ax, len(names), vertical)
    top = max(table[["mean", "upper"]].to_numpy().max() for table in tables.values())
    for name, one in zip(names, axes, strict=True):
        panel, grid, earlier = IndexPanel(one, vertical), grids[name], len(one.lines)
        for at, (label, table) in enumerate(tables.items()):
            if len(rows := table[table["input"] == name]):
                panel.band(rows["index"], rows, label=label, **line_style(earlier + at))
        one.update_datalim([panel.xy(grid.index[0], top)])
        panel.include_zero()
        panel.label(grid.index, grid.index_label, grid.log_index, "Influence")
        set_title(one, name, len(grids))
        if earlier or len(labelled) > 1 or not isinstance(fits, FitResult):
            legend(one)
    return drawn(axes)
