"""What the figures share: colours, panels and the index axis.

Matplotlib is imported only when something is drawn, so importing the package picks no backend.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpytorch_alf.results.interface import FitResult
from gpytorch_alf.times import DATES, unit_in

# The palette of Okabe and Ito, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"
SCORE_LABELS = {
    "rmse": "RMSE",
    "r2": "R²",
    "neg_ppld": "Negative PPLD",
    "crps": "CRPS",
    "dawid_sebastiani": "Dawid–Sebastiani score",
    "coverage": "Coverage of 95% intervals",
    "interval_coverage": "Coverage of the predicted 95% intervals",
    "seconds": "Time (s)",
}
_DASHES = ("-", "--", "-.", ":")
_MOST_COLUMNS = 3

Names = str | Iterable[str] | None
_Arguments = ParamSpec("_Arguments")


def literal(draw: Callable[_Arguments, Any]) -> Callable[_Arguments, Any]:
    """Make a figure show its texts as they are: a dollar sign in a user's name is no formula.

    Formulas that were on the figure before stay formulas, as do Matplotlib's own tick labels.
    """

    def formulas(axes: Any) -> list[Any]:
        from matplotlib.text import Text

        given = np.array(axes, dtype=object).ravel()
        figures = {one.figure for one in given if hasattr(one, "plot")}
        texts = (text for figure in figures for text in figure.findobj(Text))
        return [text for text in texts if "$" in text.get_text() and text.get_parse_math()]

    @wraps(draw)
    def wrapped(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Any:
        earlier = {text.get_text() for text in formulas(options.get("ax"))}
        axes = draw(*arguments, **options)
        for text in formulas(axes):
            if text.get_text() not in earlier and r"\mathdefault" not in text.get_text():
                text.set_parse_math(False)
        return axes

    return wrapped


def line_style(at: int) -> dict[str, Any]:
    """Return the colour and dashes of a series; the dashes tell series apart in grey print."""
    return {"color": COLOURS[at % len(COLOURS)], "linestyle": _DASHES[at % len(_DASHES)]}


def check_fit(fit: object) -> None:
    if not isinstance(fit, FitResult):
        raise TypeError(f"Give a Fit, from alf.fit or Trainer.fit, not a {type(fit).__name__}.")


def choose(wanted: Names, known: Iterable[str], option: str = "inputs") -> list[str]:
    """Return the names asked for, or all."""
    known = list(known)
    names = [wanted] if isinstance(wanted, str) else list(known if wanted is None else wanted)
    if not names or not set(names) <= set(known):
        raise ValueError(f"{option} names {names}, but this figure can show {known}.")
    return list(dict.fromkeys(names))


def panels(
    ax: Any,
    count: int,
    size: tuple[float, float],
    *,
    columns: int = _MOST_COLUMNS,
    option: str = "inputs",
) -> NDArray[Any]:
    """Return a flat array of `count` axes: those given, or a new figure's, each of `size`."""
    if ax is not None:
        given = np.array(ax, dtype=object).ravel()
        if not all(hasattr(one, "plot") for one in given):
            raise TypeError(f"ax must be a Matplotlib Axes or a list of them, not {ax!r}.")
        if len(given) != count:
            raise ValueError(
                f"This figure has {count} panel(s), but ax holds {len(given)}. Give one Axes for "
                f"each{f', or choose the panels with {option}=' if option else ''}."
            )
        return given
    from matplotlib import pyplot

    rows = -(-count // columns)
    columns = -(-count // rows)
    figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = np.array([figure.add_subplot(rows, columns, at + 1) for at in range(count)])
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return axes


def for_each_output(
    names: Iterable[str],
    draw: Callable[[str, NDArray[Any]], object],
    ax: Any,
    count: int,
    size: tuple[float, float],
) -> NDArray[Any]:
    """Draw each named output on a row of `count` panels, or on one, and return the axes."""
    names, columns = list(names), count if count > 1 else _MOST_COLUMNS
    axes = panels(ax, len(names) * count, size, columns=columns, option="").reshape(-1, count)
    for name, own in zip(names, axes, strict=True):
        draw(name, own)
        for one in own:
            one.set_title(": ".join(filter(None, [name, one.get_title()])))
    return axes.ravel() if count == 1 else axes


def index_size(vertical: bool) -> tuple[float, float]:
    return (3.8, 4.8) if vertical else (5.2, 3.5)


def index_panels(ax: Any, count: int, vertical: bool) -> NDArray[Any]:
    return panels(ax, count, index_size(vertical))


def drawn(axes: NDArray[Any]) -> Any:
    return axes[0] if len(axes) == 1 else axes


def set_title(ax: Any, name: str, panels: int, detail: str = "") -> None:
    """Name a panel after its input, unless it is alone and has only the default name, x."""
    parts = [] if name == "x" and panels == 1 else [name]
    ax.set_title(", ".join([*parts, detail] if parts and detail else parts) or detail.capitalize())


def legend(ax: Any, **options: Any) -> None:
    ax.legend(edgecolor="none", framealpha=0.8, fontsize="small", **options)


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Label a logarithmic axis 100, 200, 500 and not in powers of ten, where there is room."""
    from matplotlib import ticker

    if high / low > 2000:
        return
    steps = (1, 3) if high / low > 200 else (1, 2, 5) if high / low > 20 else (1, 2, 3, 5, 7)
    axis.set_major_locator(
        ticker.LogLocator(subs=steps) if high / low > 4 else ticker.AutoLocator()
    )
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def name_index_axis(axis: Any, label: str | None) -> None:
    """Label it, and show dates as such."""
    from matplotlib import dates

    axis.set_label_text((label or "Index").removesuffix(f" ({DATES})"))
    if unit_in(label) == DATES:
        axis.set_major_locator(locator := dates.AutoDateLocator(maxticks=8))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))


@dataclass
class IndexPanel:
    """An `Axes` with the index along one side and a value along the other."""

    ax: Any
    vertical: bool

    def xy(self, index: Any, value: Any) -> tuple[Any, Any]:
        """Put a pair in Matplotlib's order."""
        return (value, index) if self.vertical else (index, value)

    def band(self, index: ArrayLike, band: pd.DataFrame, **style: Any) -> None:
        """Draw a `mean`, and shade from `lower` to `upper` if they differ."""
        (line,) = self.ax.plot(*self.xy(index, band["mean"].to_numpy()), linewidth=1.8, **style)
        if (band["upper"] > band["lower"]).any():
            fill = self.ax.fill_betweenx if self.vertical else self.ax.fill_between
            fill(index, band["lower"], band["upper"], color=line.get_color(), alpha=0.18, lw=0)

    def label(
        self, index: ArrayLike, index_label: str | None, log_index: bool, value_label: str
    ) -> None:
        """Name both axes. A vertical logarithmic index falls with height, as pressure does."""
        along, across = self.xy(self.ax.xaxis, self.ax.yaxis)
        name_index_axis(along, index_label)
        across.set_label_text(value_label)
        self.ax.margins(**{"y" if self.vertical else "x": 0})
        if log_index:
            (self.ax.set_yscale if self.vertical else self.ax.set_xscale)("log")
            plain_log_ticks(along, np.min(np.asarray(index)), np.max(np.asarray(index)))
        self.ax.autoscale_view()
        if log_index and self.vertical and not self.ax.yaxis_inverted():
            self.ax.set_ylim(self.ax.get_ylim()[::-1], auto=None)

    def include_zero(self) -> None:
        """Let the value axis start at zero, and still grow for whatever is drawn later."""
        self.ax.update_datalim([(0, 0)], updatex=self.vertical, updatey=not self.vertical)
        edges = self.ax.lines[-1].sticky_edges
        (edges.x if self.vertical else edges.y).append(0)
