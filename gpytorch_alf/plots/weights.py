"""The relevance function, and its integral."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.grid import closed_gaps, trapezoid_weights, unit_index
from gpytorch_alf.kernels import FunctionalKernel, VectorKernel
from gpytorch_alf.models.interface import ModelInput
from gpytorch_alf.plots.panels import (
    IndexPanel,
    Names,
    check_fit,
    choose,
    drawn,
    index_panels,
    legend,
    line_style,
    literal,
    set_title,
)
from gpytorch_alf.results.interface import FitResult
from gpytorch_alf.results.quantities import band, tail_probabilities

Fits = FitResult | Sequence[FitResult] | Mapping[str, FitResult]

AREA_LABEL = "Relevance (unit area)"


@dataclass
class Weight:
    """One fit's relevance for one curve, as `draws x grid points` on an ascending index."""

    entry: ModelInput
    index: Floats
    draws: Floats
    pooled: float | None = None

    @classmethod
    def of(cls, fit: FitResult, name: str) -> "Weight":
        frame = fit.weights[name].sort_index(axis=1)
        entry = fit.interface.inputs()[name]
        pooled = fit.pooled_shares().get(f"{entry.prefix}pooled_share")
        return cls(entry, frame.columns.to_numpy(), frame.to_numpy(), pooled)

    @property
    def functional(self) -> bool:
        return isinstance(self.entry.kernel, FunctionalKernel)

    @property
    def label(self) -> str:
        if self.functional:
            return "Relevance ω"
        return "Relevance ℓ⁻²" if self.entry.components is None else "Relevance (implied by FPCA)"

    @property
    def _t(self) -> Floats:
        return closed_gaps(unit_index(self.index, self.entry.log_index))

    def density(self) -> Floats:
        """Return each draw as a weight under the integral, with unit area on [0, 1]."""
        quadrature = trapezoid_weights(self._t)
        # ℓ⁻² stands for qω/φ². FPCA scores are integrals, so their metric holds q twice.
        power = 0 if self.functional else 1 if self.entry.components is None else 2
        weight = self.draws / quadrature**power
        return weight / (weight @ quadrature)[:, None]

    def cumulative(self) -> Floats:
        return cumulative_trapezoid(self.density(), self._t, initial=0)

    def draw(self, panel: IndexPanel, draws: Floats, level: float, **style: Any) -> None:
        """Draw the band of `draws`, with a dot wherever a grid point has its own parameter."""
        kernel = self.entry.kernel
        if isinstance(kernel, VectorKernel) and kernel.ard and self.entry.components is None:
            style |= {"marker": "o", "markersize": 3, "markevery": len(self.index) // 100 + 1}
        panel.band(self.index, band(pd.DataFrame(draws), level), **style)


@literal
def relevance(
    fits: Fits,
    *,
    inputs: Names = None,
    level: float = 0.95,
    normalise: bool | None = None,
    vertical: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the posterior mean relevance and its credible band, in a panel for each curve.

    Args:
        fits: A fit, or several to overlay: a list, or a dict from label to fit. Named outputs
            each get a line.
        inputs: The curves to show; by default all.
        level: The probability within the band, at each grid point.
        normalise: Scale every draw to unit area on the index mapped to [0, 1], and allow for the
            grid's spacing, so that ARD and any weight function can be compared. By default this
            is done where a panel mixes kinds of model; otherwise it shows `fit.relevance()`.
        vertical: Put the index on the vertical axis.
        ax: An `Axes` for each panel; by default a new figure.

    Returns:
        The `Axes`, or an array of them.
    """
    return _overlay(fits, inputs, level, vertical, ax, normalise=normalise, cumulative=False)


@literal
def cumulative_weight(
    fits: Fits, *, inputs: Names = None, level: float = 0.95, vertical: bool = False, ax: Any = None
) -> Any:
    """Draw the share of the relevance that lies at or below each index value, from 0 to 1.

    The arguments and the result are those of `relevance`.
    """
    return _overlay(fits, inputs, level, vertical, ax, normalise=True, cumulative=True)


def _overlay(
    fits: Fits,
    inputs: Names,
    level: float,
    vertical: bool,
    ax: Any,
    *,
    normalise: bool | None,
    cumulative: bool,
) -> Any:
    tail_probabilities(level)
    labelled = by_label(fits)
    by_curve = _by_curve(labelled)
    names = choose(inputs, by_curve)
    axes = index_panels(ax, len(names), vertical)
    keyed: set[str] = set()
    has_key = len(labelled) > 1 or not isinstance(fits, FitResult)
    for name, one in zip(names, axes, strict=True):
        panel, weights, earlier = IndexPanel(one, vertical), by_curve[name], len(one.lines)
        kinds = {(type(w.entry.kernel), w.label) for w in weights.values()}
        area = len(kinds) > 1 if normalise is None else normalise
        for label, weight in weights.items():
            draws = weight.density() if area else weight.draws
            style = line_style(earlier + list(labelled).index(label))
            weight.draw(
                panel, weight.cumulative() if cumulative else draws, level, label=label, **style
            )
        first = next(iter(weights.values()))
        value = "Cumulative share of weight" if cumulative else AREA_LABEL if area else first.label
        panel.include_zero()
        panel.label(first.index, first.entry.index_label, first.entry.log_index, value)
        alike = all(
            weight.entry.derivative == first.entry.derivative for weight in weights.values()
        )
        detail = ("", "first derivative", "second derivative")[first.entry.derivative] * alike
        if len(weights) == 1 and first.pooled is not None:
            detail += f"{', ' * bool(detail)}{first.pooled:.0%} of the distance is pooled"
        set_title(one, name, len(by_curve), detail)
        if earlier or (has_key and not keyed.issuperset(weights)):
            legend(one)
            keyed.update(weights)
    return drawn(axes)


def by_label(fits: Fits) -> dict[str, FitResult]:
    """Return each fit of one output, under its label in a legend."""
    listed = list(fits.values()) if isinstance(fits, Mapping) else fits
    listed = listed if isinstance(listed, list | tuple) else [listed]  # type: ignore[list-item]
    if not listed:
        raise ValueError("There are no fits to draw. Give at least one.")
    for fit in listed:
        check_fit(fit)
    if isinstance(fits, Mapping):
        return {
            str(label) if part is fit else f"{label}, {name}": part
            for label, fit in fits.items()
            for name, (part, _) in fit.split().items()
        }
    listed = [part for fit in listed for part, _ in fit.split().values()]
    labels = [fit.interface.label for fit in listed]
    outputs = [fit.interface.output_name for fit in listed]
    if len(set(outputs) - {"y"}) > 1:
        labels = [f"{output}, {label}" for output, label in zip(outputs, labels, strict=True)]
    uses = Counter(labels)
    return {
        label if uses[label] == 1 else f"{label} ({at})": fit
        for at, (label, fit) in enumerate(zip(labels, listed, strict=True), start=1)
    }


def _by_curve(fits: dict[str, FitResult]) -> dict[str, dict[str, Weight]]:
    """Group the weights by panel, and within a panel by the fit's label."""
    found: dict[str, dict[str, Weight]] = {}
    own = {label for label, fit in fits.items() if fit.interface.data is None}
    for label in sorted(fits, key=own.__contains__):
        names = list(fits[label].weights)
        if not names:
            raise ValueError(
                f"The fit {label!r} has no curve with a relevance function. For scalars use "
                "plots.importance, and for any other kernel plots.pfdi."
            )
        for name in names:
            weight = Weight.of(fits[label], name)
            if label in own and name == "x":
                # Its curve has no name of its own, so it joins the one curve on the same grid.
                alike = [n for n, others in found.items() if _same_grid(weight, others)]
                name = alike[0] if len(alike) == 1 else name
            found.setdefault(name, {})[label] = weight
    return found


def _same_grid(weight: Weight, others: dict[str, Weight]) -> bool:
    index = next(iter(others.values())).index
    return index.shape == weight.index.shape and np.allclose(index, weight.index, atol=0)
