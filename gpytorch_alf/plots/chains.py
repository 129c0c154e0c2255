"""Traces and densities of the draws."""

from typing import Any

import numpy as np
from scipy.stats import gaussian_kde

from gpytorch_alf.plots.panels import (
    COLOURS,
    Names,
    check_fit,
    choose,
    legend,
    line_style,
    literal,
    panels,
)
from gpytorch_alf.results.interface import FitResult

_MOST_PARAMETERS = 12


@literal
def traces(fit: FitResult, *, parameters: Names = None, ax: Any = None) -> Any:
    """Draw a row for each parameter: its draws in order, and their density, chain by chain.

    Args:
        fit: A fit that was sampled.
        parameters: Columns of `fit.draws`. By default all, or if there are more than 12, the 12
            with the least effective sample size.
        ax: Two `Axes` for each parameter, as from `pyplot.subplots(n, 2)`; by default a new figure.

    Returns:
        The `parameters x 2` array of `Axes`.
    """
    check_fit(fit)
    draws = fit.draws
    if len(draws) < 2:
        raise ValueError("A fit at the posterior mode has no traces. Fit again with draws > 0.")
    names, title = choose(parameters, draws.columns, "parameters"), ""
    if parameters is None and len(names) > _MOST_PARAMETERS:
        ess = fit.summary().reindex(index=names, columns=["ess"])["ess"]
        worst = ess.sort_values(na_position="first", kind="stable").index[:_MOST_PARAMETERS]
        title = f"The {_MOST_PARAMETERS} of {len(names)} with least ESS"
        names = [name for name in names if name in worst]
    axes = panels(ax, 2 * len(names), (4.2, 1.45), columns=2, option="parameters").reshape(-1, 2)
    chains = draws.groupby(fit.sampler_statistics["chain"].to_numpy())
    for name, (trace, density) in zip(names, axes, strict=True):
        for at, (chain, column) in enumerate(chains[name]):
            if not len(values := column.dropna().to_numpy()):  # Its sampling was interrupted.
                continue
            trace.plot(values, color=COLOURS[at % len(COLOURS)], linewidth=0.6, alpha=0.8)
            style = {"label": f"Chain {chain}", **line_style(at)}
            if np.ptp(values) > 0:
                # Within the draws' range, so that no density shows beyond a parameter's bounds.
                grid = np.linspace(values.min(), values.max(), 200)
                density.plot(grid, gaussian_kde(values)(grid), **style)
            else:
                density.axvline(values[0], **style)
        trace.margins(x=0)
        trace.set_ylabel(name, fontsize="small")
        density.set(xlabel=name, ylabel="Density", ylim=(0, None), yticks=[])
    axes[-1, 0].set_xlabel("Draw")
    if title:
        axes[0, 0].set_title(title)
    if chains.ngroups > 1:
        legend(axes[0, 1])
    return axes
