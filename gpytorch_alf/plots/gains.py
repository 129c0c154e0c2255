"""The learned filter, beside the relevance."""

from typing import Any

from gpytorch_alf.plots.panels import (
    GREY,
    IndexPanel,
    Names,
    check_fit,
    choose,
    line_style,
    literal,
    panels,
    set_title,
)
from gpytorch_alf.plots.weights import relevance
from gpytorch_alf.results.interface import FitResult


@literal
def gain(fit: FitResult, *, inputs: Names = None, level: float = 0.95, ax: Any = None) -> Any:
    """Draw a row for each filtered curve: where it matters, and at what resolution.

    The gain is `fit.gain()`: above 1, oscillations of that length count for more than they would
    without a filter.

    Args:
        fit: A fit with a filter.
        inputs: The curves to show; by default all that are filtered.
        level: The probability within each band.
        ax: Two `Axes` for each curve, as from `pyplot.subplots(n, 2)`; by default a new figure.

    Returns:
        The `curves x 2` array of `Axes`.
    """
    check_fit(fit)
    table = fit.gain(level)
    if table.empty:
        raise ValueError("The fit has no filter. Fit with filter=True, or with model='auto'.")
    names = choose(inputs, table["input"].unique())
    axes = panels(ax, 2 * len(names), (4.8, 3.3), columns=2).reshape(-1, 2)
    parts, known = fit.split(), fit.interface.inputs()
    for name, (left, right) in zip(names, axes, strict=True):
        relevance(fit, inputs=name, level=level, ax=left)
        rows, entry, panel = table[table["input"] == name], known[name], IndexPanel(right, False)
        right.axhline(1, color=GREY, linewidth=0.6)
        for at, output in enumerate(parts):
            if len(own := rows[rows["output"] == output] if "output" in rows else rows):
                panel.band(own["period"], own, **line_style(at))
        right.set_yscale("log")
        along = f"{'the log of ' * entry.log_index}{entry.index_label or 'the index'}"
        panel.label(rows["period"], f"Period along {along}", True, "Gain g")
        set_title(right, name, len(known))
    return axes
