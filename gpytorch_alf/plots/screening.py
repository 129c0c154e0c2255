"""PFDI, with the relevance over it."""

from typing import Any

import numpy as np
import pandas as pd

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.plots.panels import (
    COLOURS,
    GREY,
    IndexPanel,
    Names,
    check_fit,
    choose,
    drawn,
    for_each_output,
    index_panels,
    index_size,
    literal,
    set_title,
)
from gpytorch_alf.plots.weights import Weight
from gpytorch_alf.results.interface import FitResult
from gpytorch_alf.results.quantities import tail_probabilities

_RISES = {"rmse": "Rise in RMSE", "neg_ppld": "Rise in negative PPLD"}


@literal
def pfdi(
    table: pd.DataFrame,
    fit: FitResult | None = None,
    *,
    score: str = "rmse",
    inputs: Names = None,
    level: float = 0.95,
    vertical: bool = False,
    ax: Any = None,
) -> Any:
    """Draw each block's score ± one standard error: a panel for each curve, one for all scalars.

    Args:
        table: The result of `alf.pfdi`.
        fit: A fit whose relevance to draw as well, with its peak level with the tallest bar and
            its own axis opposite. It need not be the fit that was screened.
        score: `"rmse"` or `"neg_ppld"`.
        inputs: The inputs to show; by default all.
        level: The probability within the relevance's band.
        vertical: Put the index on the vertical axis.
        ax: An `Axes` for each panel; by default a new figure.

    Returns:
        The `Axes`, or an array of them.
    """
    if score not in _RISES:
        raise ValueError(f"score must be 'rmse' or 'neg_ppld', not {score!r}.")
    needed = {"input", "start", "end", score, f"{score}_se"}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table.columns):
        raise TypeError("Give the table from alf.pfdi first: plots.pfdi(alf.pfdi(fit, test), fit).")
    tail_probabilities(level)
    names = choose(inputs, table["input"].unique())
    table = table[table["input"].isin(names)]
    scalars = table[table["start"].isna()]
    curves = [name for name in names if name not in set(scalars["input"])]
    if "output" in table:

        def draw(name: str, own: Any) -> None:
            rows = table[table["output"] == name].drop(columns="output")
            part = None if fit is None else fit.split().get(name, [fit])[0]
            pfdi(rows, part, score=score, level=level, vertical=vertical, ax=own)

        count = len(curves) + (len(scalars) > 0)
        return for_each_output(table["output"].unique(), draw, ax, count, index_size(vertical))
    label, weights = _RISES[score], {}
    if fit is not None:
        check_fit(fit)
        if fit.has_named_outputs:
            raise ValueError(
                f"The table is of one output. Give one fit, as fit[{fit.outputs[0]!r}]."
            )
        weights = {name: Weight.of(fit, name) for name in fit.weights if name in curves}
        if fit.weights and curves and not weights:
            raise ValueError(
                f"The table has the curves {curves}, but the fit has {list(fit.weights)}. "
                "Give a fit of the same inputs, or none."
            )
        label += f" of {fit.interface.output_name}" * (score == "rmse")

    # With no bar above zero there is no peak to match, and the deepest sets the size.
    height = table[score].max() if table[score].max() > 0 else table[score].abs().max() or 1.0
    axes = index_panels(ax, len(curves) + (len(scalars) > 0), vertical)
    for name, one in zip(curves, axes, strict=False):
        panel, rows = IndexPanel(one, vertical), table[table["input"] == name].dropna(subset=score)
        index_label, log_index = table.attrs.get("axes", {}).get(name, (None, False))
        if weight := weights.get(name):
            index_label = weight.entry.index_label or index_label
            log_index = log_index or weight.entry.log_index
            _relevance(panel, weight, height, level)
        start, end = rows["start"].to_numpy(), rows["end"].to_numpy()
        if log_index:
            # A logarithmic axis cannot reach an edge at zero.
            start = np.where(start > 0, start, end / 10 if weight is None else weight.index[0])
        middle = np.sqrt(start * end) if log_index else (start + end) / 2
        _bars(panel, start, middle, end, rows, score)
        panel.label(np.append(start, end), index_label, log_index, label)
        set_title(one, name, len(axes))
    if len(scalars):
        _scalars(IndexPanel(axes[-1], vertical), scalars, score, label)

    # One scale for all panels, or an input that does not matter would look like one that does.
    limits = np.array([one.get_xlim() if vertical else one.get_ylim() for one in axes])
    for one in axes:
        (one.set_xlim if vertical else one.set_ylim)(limits.min(), limits.max())
    return drawn(axes)


def _bars(
    panel: IndexPanel, start: Floats, middle: Floats, end: Floats, rows: pd.DataFrame, score: str
) -> None:
    rise, ax = rows[score].to_numpy(), panel.ax
    bar = ax.barh if panel.vertical else ax.bar
    bar(start, rise, end - start, align="edge", color="#CFCFCF", edgecolor="white", zorder=0.5)
    error = {"xerr" if panel.vertical else "yerr": rows[f"{score}_se"].to_numpy()}
    ax.errorbar(*panel.xy(middle, rise), fmt="none", color="#333333", linewidth=1, **error)
    (ax.axvline if panel.vertical else ax.axhline)(0, color=GREY, linewidth=0.6)


def _scalars(panel: IndexPanel, rows: pd.DataFrame, score: str, label: str) -> None:
    at, ax = np.arange(len(rows), dtype=float), panel.ax
    _bars(panel, at - 0.3, at, at + 0.3, rows, score)
    panel.label(at, "Scalar input", False, label)
    if panel.vertical:
        ax.set_yticks(at, rows["input"])
        ax.set_ylim(len(rows) - 0.3, -0.7)
    else:
        ax.set_xticks(at, rows["input"], rotation=90 * (len(rows) > 4))
        ax.set_xlim(-0.7, len(rows) - 0.3)


def _relevance(panel: IndexPanel, weight: Weight, height: float, level: float) -> None:
    factor = height / weight.draws.mean(axis=0).max()
    weight.draw(panel, weight.draws * factor, level, color=COLOURS[0], label="Relevance")
    functions = (lambda rise: rise / factor, lambda value: value * factor)
    if panel.vertical:
        opposite = panel.ax.secondary_xaxis("top", functions=functions).xaxis
    else:
        opposite = panel.ax.secondary_yaxis("right", functions=functions).yaxis
    opposite.set_label_text(f"{weight.label} (line)", color=COLOURS[0])
