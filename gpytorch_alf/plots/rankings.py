"""Models by their scores, and inputs by their importance."""

from typing import Any

import numpy as np
import pandas as pd

from gpytorch_alf.plots.panels import (
    COLOURS,
    GREY,
    SCORE_LABELS,
    Names,
    check_fit,
    choose,
    drawn,
    for_each_output,
    legend,
    literal,
    panels,
    set_title,
)
from gpytorch_alf.results.interface import FitResult


@literal
def scores(comparison: Any, score: str = "rmse", *, inputs: Names = None, ax: Any = None) -> Any:
    """Draw each model's score on each split, and its mean ± one standard error, by input.

    A line joins the scores of one split. Fits that failed are counted beside the model's name,
    and those whose diagnostics are not `ok` are crossed.

    Args:
        comparison: The result of `alf.compare`, or its `.scores`.
        score: The column to show, such as `"rmse"`, `"neg_ppld"`, `"coverage"` or `"seconds"`.
        inputs: The values of the `input` column to show; by default all.
        ax: An `Axes` for each panel; by default a new figure.

    Returns:
        The `Axes`, or an array of them.
    """
    keys = ["model", "input", "split"]
    table = getattr(comparison, "scores", comparison)
    if not isinstance(table, pd.DataFrame) or not set(keys) <= set(table.columns):
        raise TypeError(f"Give the result of alf.compare, or a DataFrame with the columns {keys}.")
    if score not in table.columns.difference(keys):
        known = [name for name in SCORE_LABELS if name in table.columns]
        raise ValueError(f"There is no score {score!r}. Choose from {known}.")
    if table.duplicated(keys).any():
        raise ValueError(f"Some rows have the same {keys}. Give each model its own name.")
    names = choose(inputs, table["input"].unique())
    axes = panels(ax, len(names), (4.8, 1.5 + 0.4 * table["model"].nunique()))
    for name, one in zip(names, axes, strict=True):
        rows = table[table["input"] == name]
        wide = rows.pivot(index="model", columns="split", values=score).astype(float)
        wide = wide.reindex(rows["model"].unique())
        at = np.arange(len(wide))
        one.plot(wide.to_numpy(), at, color=GREY, linewidth=0.6, alpha=0.3)
        dots = wide.to_numpy().ravel(), at.repeat(wide.shape[1])
        one.scatter(*dots, 12, color=GREY, alpha=0.7, linewidth=0, label="One split")
        unsound = rows[rows["ok"].eq(False) & rows[score].notna()] if "ok" in rows else rows[:0]
        if len(unsound):
            dots = unsound[score].to_numpy(), wide.index.get_indexer(unsound["model"])
            one.scatter(*dots, 30, color=COLOURS[1], marker="x", linewidth=1, label="Unsound fit")
        style = {"fmt": "D", "color": COLOURS[0], "markersize": 5, "capsize": 3, "zorder": 3}
        one.errorbar(wide.mean(axis=1), at, xerr=wide.sem(axis=1), label="Mean ± s.e.", **style)
        if score == "coverage":
            one.axvline(0.95, color=COLOURS[1], linestyle="--", linewidth=1)
        failed = rows.loc[rows[score].isna(), "model"].value_counts()
        labels = [f"{m} ({failed[m]} failed)" if m in failed else str(m) for m in wide.index]
        _name_rows(one, labels)
        one.set(xlabel=SCORE_LABELS.get(score, score), ylabel="Model")
        set_title(one, name, table["input"].nunique())
        # An empty strip for the legend, in every panel so that their rows line up.
        one.set_ylim(len(wide) - 0.5 + max(0.6, 0.15 * len(wide)), -0.5)
    fullest = max(axes, key=lambda one: len(one.get_legend_handles_labels()[1]))
    legend(fullest, loc="lower center", ncols=3, columnspacing=0.8, handletextpad=0.3)
    return drawn(axes)


@literal
def importance(fit: FitResult, *, level: float = 0.95, ax: Any = None) -> Any:
    """Draw `fit.importance()`: each input's Ω, its credible interval and its share of the total.

    Args:
        fit: The fit.
        level: The probability within each interval.
        ax: An `Axes`, or one for each named output; by default a new figure.

    Returns:
        The `Axes`, or an array of them.
    """
    from matplotlib import ticker

    check_fit(fit)
    table = fit.importance(level)
    if fit.has_named_outputs:
        size, parts = (4.8, 1.5 + 0.4 * table["input"].nunique()), fit.split()
        return for_each_output(
            fit.outputs,
            lambda name, own: importance(parts[name][0], level=level, ax=own),
            ax,
            1,
            size,
        )
    labels = [f"{row.input} ({row.share:.1%})" for row in table.itertuples()]
    size = 4.4 + 0.08 * max(map(len, labels)), 1.2 + 0.4 * len(table)
    (ax,) = panels(ax, 1, size, option="")
    at = np.arange(len(table))
    ax.hlines(at, table["lower"], table["upper"], color=COLOURS[0], linewidth=2, alpha=0.5)
    ax.plot(table["mean"].to_numpy(), at, "o", color=COLOURS[0])
    low, high = table["lower"].min(), table["upper"].max()
    if low > 0 and high / low > 20:
        ax.set_xscale("log")
        # Small values have long labels, so there is room for few.
        steps = (1, 3) if high / low < 100 else (1,)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=6))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        ax.set_xlim(0, 1.08 * max(high, table["mean"].max()))
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    _name_rows(ax, labels)
    ax.set(xlabel="Importance Ω", ylabel="Input (share)")
    return ax


def _name_rows(ax: Any, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
