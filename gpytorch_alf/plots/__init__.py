"""Figures, drawn with Matplotlib in the units of your data.

Each function makes a figure, or draws on `ax`: an `Axes`, or one for each panel. It returns the
`Axes` that it drew on, or an array of them if there are several panels.
"""

from gpytorch_alf.plots.chains import traces
from gpytorch_alf.plots.gains import gain
from gpytorch_alf.plots.influences import influence
from gpytorch_alf.plots.observed import curves, predictions
from gpytorch_alf.plots.rankings import importance, scores
from gpytorch_alf.plots.screening import pfdi
from gpytorch_alf.plots.slopes import jacobian
from gpytorch_alf.plots.weights import cumulative_weight, relevance

__all__ = [
    "cumulative_weight",
    "curves",
    "gain",
    "importance",
    "influence",
    "jacobian",
    "pfdi",
    "predictions",
    "relevance",
    "scores",
    "traces",
]
