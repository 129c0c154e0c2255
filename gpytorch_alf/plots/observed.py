"""The data: input curves, and outputs beside their predictions."""

from typing import Any

import numpy as np
import pandas as pd

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.errors import DataError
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
    legend,
    literal,
    panels,
)
from gpytorch_alf.results.interface import FitResult

# Beyond this many marks, a PDF or SVG holds them as an image, to stay small.
_MOST_VECTOR_MARKS = 2000
_MOST_NAMED = 8


@literal
def curves(
    data: Dataset | Curves, *, inputs: Names = None, vertical: bool = False, ax: Any = None
) -> Any:
    """Draw every row's curve, coloured by its output if it has one, in a panel for each input.

    An output that is a curve gets a panel too.

    Args:
        data: The rows. For fewer lines, slice it: `data[:50]`.
        inputs: The curves to show; by default all.
        vertical: Put the index on the vertical axis.
        ax: An `Axes` for each panel; by default a new figure.

    Returns:
        The `Axes`, or an array of them.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import LineCollection

    data = Dataset({"Value": data}) if isinstance(data, Curves) else data
    if not isinstance(data, Dataset):
        raise TypeError(f"Give a Dataset or Curves(values, index), not a {type(data).__name__}.")
    given: Any = {data.output_name: data.output} | data.inputs
    found = {n: given[n] for n in (*data.inputs, data.output_name) if isinstance(given[n], Curves)}
    if not found or not len(data):
        raise DataError(
            f"There are no curves to draw in {len(data)} row(s) of {list(data.inputs)}. "
            "Give at least one row of a Curves input."
        )
    names = choose(inputs, found)
    key = ScalarMappable(cmap="viridis")
    has_key = data.y is not None and data.y.ndim == 1
    colours = key.to_rgba(np.asarray(data.y)) if has_key else COLOURS[0]
    axes = index_panels(ax, len(names), vertical)
    for name, one in zip(names, axes, strict=True):
        panel, shown = IndexPanel(one, vertical), found[name]
        points = np.stack(np.broadcast_arrays(*panel.xy(shown.index, shown.values)), axis=-1)
        alpha = float(np.clip(7 / np.sqrt(len(data)), 0.1, 0.9))
        lines = LineCollection(list(points), colors=colours, linewidths=0.7, alpha=alpha)
        lines.set_rasterized(len(data) > _MOST_VECTOR_MARKS)
        one.add_collection(lines)
        panel.label(shown.index, shown.index_label, shown.log_index, name)
    if has_key:
        axes[-1].figure.colorbar(key, ax=axes[-1], label=data.output_name)
    return drawn(axes)


@literal
def predictions(
    fit: FitResult, test: Any = None, *, level: float = 0.95, vertical: bool = False, ax: Any = None
) -> Any:
    """Draw predicted against actual outputs, and mark the intervals that miss.

    Named outputs get a panel each. An output that is a curve is drawn with its band beside the
    actual one, for three rows: those with the least, the median and the greatest error.

    Args:
        fit: The fit.
        test: A `Dataset` with outputs, or the pair `(x, y)`. By default each training row is
            predicted from the others, as in the report, and `fit.outliers()` are ringed. Rows set
            aside do not count, and those beyond the others' range are marked at the edge.
        level: The probability within each interval.
        vertical: Put the index of an output curve on the vertical axis.
        ax: An `Axes` for each panel; by default a new figure.

    Returns:
        The `Axes`, or an array of them.
    """
    check_fit(fit)
    if fit.has_named_outputs:
        by_output = fit.split(test)

        def draw(name: str, own: Any) -> None:
            predictions(*by_output[name], level=level, ax=own)

        return for_each_output(by_output, draw, ax, 1, (4.6, 4.6))
    every, method = fit.compared(test, level), ""
    is_aside = np.zeros(len(every), dtype=bool)
    if test is None:
        is_refitted = level == 0.95 and fit.verdicts(None, True)[0].folds
        method = " (cross-validated)" if is_refitted else " (leave-one-out)"
        # Rows that `update` added are in no fold.
        suspects = fit.outliers()["set_aside"].set_axis(fit.outlier_rows())
        suspects = suspects[suspects.index < len(every)]
        is_aside[ringed := suspects.index.to_numpy(dtype=int)] = suspects
    table = every[~is_aside]
    if len(fit.outputs) > 1:
        return _predicted_curves(fit, table, level, method, vertical, ax)
    (ax,) = panels(ax, 1, (4.6, 4.6), option="")
    inside = table["actual"].between(table["lower"], table["upper"])
    rasterized = len(table) > _MOST_VECTOR_MARKS
    groups = {f"Within {100 * level:g}% interval": table[inside], "Outside": table[~inside]}
    for (label, rows), colour, marker in zip(groups.items(), COLOURS, "oD", strict=False):
        style = {"color": colour, "rasterized": rasterized}
        ax.vlines(rows["actual"], rows["lower"], rows["upper"], lw=0.8, alpha=0.35, **style)
        label = f"{label} ({len(rows):,})"
        ax.scatter(rows["actual"], rows["mean"], 12, marker=marker, lw=0, label=label, **style)
    values = table[["actual", "lower", "upper"]].to_numpy()
    ends = [values.min(), values.max()]
    ax.plot(ends, ends, color=GREY, linewidth=0.8, zorder=0)
    if test is None:
        _mark_outliers(ax, every.iloc[ringed], is_aside[ringed], ends)
    name = fit.interface.output_name
    ax.set(xlabel=f"Actual {name}", ylabel=f"Predicted {name}{method}")
    ax.set_aspect("equal")
    legend(ax, loc="upper left", handletextpad=0.1)
    return ax


def _predicted_curves(
    fit: FitResult, table: pd.DataFrame, level: float, method: str, vertical: bool, ax: Any
) -> Any:
    errors = np.sqrt((table["actual"] - table["mean"]).pow(2).mean(axis=1).to_numpy())
    order, grid = np.argsort(errors), fit.model.data.output_axis
    shown = {order[0]: "Best", order[(len(order) - 1) // 2]: "Median", order[-1]: "Worst"}
    axes = panels(ax, len(shown), (3.8, 4.8) if vertical else (4.4, 3.5), option="")
    for (at, rank), one in zip(shown.items(), axes, strict=True):
        panel, row = IndexPanel(one, vertical), table.iloc[at]
        label = f"Predicted{method}, with {100 * level:g}% band"
        panel.band(grid.index, row, color=COLOURS[0], label=label)
        actual = panel.xy(grid.index, row["actual"].to_numpy())
        one.plot(*actual, color="black", linewidth=1, linestyle="--", label="Actual")
        panel.label(grid.index, grid.index_label, grid.log_index, fit.interface.output_name)
        title = f"{rank} of {len(table):,}: {table.index[at]}, RMSE {errors[at]:.3g}"
        one.set_title(title, fontsize="medium")
    legend(axes[0])
    return drawn(axes)


def _mark_outliers(ax: Any, rows: pd.DataFrame, is_aside: Any, ends: list[float]) -> None:
    """Ring the outliers, and cross those set aside. The crosses stay within `ends`."""
    points = rows[["actual", "mean"]].to_numpy()
    shown = np.where(is_aside[:, None], points.clip(*ends), points)
    is_moved = (shown != points).any(axis=1)
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        "Outlier": (~is_aside, {"facecolors": "none", "edgecolors": "black", "s": 80}),
        "Set aside": (is_aside & ~is_moved, {"color": "black", "marker": "x"}),
        "Set aside, off the scale": (is_moved, {"color": "black", "marker": "X"}),
    }
    for label, (these, style) in kinds.items():
        if these.any():
            ax.scatter(*shown[these].T, label=f"{label} ({these.sum():,})", lw=0.9, **style)
    for name, point, moved in zip(rows.index[:_MOST_NAMED], shown, is_moved, strict=False):
        side = ("left" if point[0] < np.mean(ends) else "right") if moved else "center"
        ax.annotate(str(name), point, (0, 7), ha=side, textcoords="offset points", fontsize="small")
