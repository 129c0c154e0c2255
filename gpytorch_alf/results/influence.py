"""Which part of each curve moves the prediction."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpytorch_alf.data import Curves
from gpytorch_alf.grid import closed_gaps, trapezoid_weights, unit_index
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.models import Interface
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.transforms.base import Chain

# Slopes are taken at as many rows as keep rows x columns x components within this, and the limits.
_SLOPE_ELEMENTS, _SLOPE_ROWS = 100_000, (50, 250)
_VARIANCE_ROWS = 1000


def training_curves(interface: Interface) -> dict[str, Curves]:
    """Return the raw curves of any model, by input."""
    rows = interface.data or interface.model.train_inputs[0]
    sources = interface.sources(rows[:1]).items()
    return {name: source.training for name, source in sources if source.training is not None}


def positions(curves: Curves) -> Array:
    """Return the grid on [0, 1] over which influence is a density."""
    return closed_gaps(unit_index(curves.index, curves.log_index))


def influence_draws(posterior: Posterior, budget: int) -> dict[str, pd.DataFrame]:
    """For each curve, return a row for each thinned draw and a column for each grid point.

    The shape is E[g(t)²] Var[X(t)], for the functional derivative g of the prediction. The area
    is E[Var ∫ g X dt] over the output's variance. No factors are kept, whatever the `budget`.
    """
    interface, is_kept = posterior.interface, ~posterior.process.observations.set_aside
    if not (curves := training_curves(interface)):
        return {}
    y = posterior.training_outputs.cpu().numpy()[is_kept]
    if interface.data is not None:
        is_kept = is_kept[interface.model.data_rows]
    rows = np.random.default_rng(0).permutation(np.flatnonzero(is_kept))[:_VARIANCE_ROWS]
    centred = {name: one.values[rows] - one.values[rows].mean(0) for name, one in curves.items()}
    grids = {name: positions(one) for name, one in curves.items()}
    inputs = interface.inputs().items()
    oscillating = {name for name, e in inputs if e.filter or e.pooling or e.derivative}
    found: dict[str, list[Array]] = {name: [] for name in curves}
    for slopes in _slopes(posterior, rows):
        for name, t in grids.items():
            shape = _shape(slopes[name], centred[name].var(0), t, name in oscillating)
            area = np.square(slopes[name] @ centred[name].T).sum(0).mean() / y.var(0).sum()
            found[name].append(shape * area / (shape @ trapezoid_weights(t) or 1.0))
    return {name: pd.DataFrame(np.array(found[name]), columns=curves[name].index) for name in found}


def _slopes(posterior: Posterior, rows: Array) -> Iterator[dict[str, Array]]:
    """Yield each draw's `directions x rows x k` slopes of its median, at the first of the rows."""
    interface, predictor = posterior.interface, posterior.predictor(None)
    size = posterior.process.x.shape[1] * predictor.weights[0, ..., 0].numel()
    chosen = rows[: np.clip(_SLOPE_ELEMENTS // size, *_SLOPE_ROWS)].tolist()
    new = interface.data[chosen] if interface.data else posterior.process.x[chosen]
    # Finding the columns of a user's own model is slow, so it is done once.
    sources = {} if interface.data else interface.sources(new)

    def by_input(slopes: Tensor) -> dict[str, Array]:
        if interface.data:
            return interface.slopes(new, slopes)
        return {name: slopes.cpu().numpy()[:, source.columns] for name, source in sources.items()}

    with torch.inference_mode(False), torch.enable_grad():
        x = interface.encode(new).clone().requires_grad_()
        prepared = predictor.prior.prepared(x)
        for draw in range(len(predictor.weights)):
            try:
                mean, _, cross = predictor.prior(prepared, slice(draw, draw + 1))
                latent = mean + predictor.weights[draw] @ cross[0].T
                along = _directions(posterior.response.transform.at_draw(draw), latent.detach())
                slopes = [torch.autograd.grad(latent, x, v, retain_graph=True)[0] for v in along]
            except RuntimeError as error:
                if "grad" not in str(error):
                    raise
                raise TypeError(
                    "Influence needs the slopes of the prediction, but autograd cannot follow the "
                    "model's forward. Write it in torch alone, or use alf.pfdi."
                ) from error
            each = [by_input(one) for one in slopes]
            yield {name: np.stack([one[name] for one in each]) for name in each[0]}


def _directions(transform: Chain, latent: Tensor) -> list[Tensor]:
    """Return mixtures of `components x rows` targets whose squared slopes sum to the outputs'."""
    stretch = (-transform.elementwise().forward(transform.inverse(latent))[1]).exp()
    if transform.is_elementwise:
        return [stretch]
    loadings = transform.stages[-1].inverse_slopes(torch.eye(len(latent)).to(latent))
    factors: Any = np.linalg.qr((stretch[..., None] * loadings.T).cpu().numpy(), mode="r")
    return [latent.new_tensor(one.copy()) for one in factors.transpose(1, 2, 0)]


def _shape(slopes: Array, variance: Array, t: Array, is_smoothed: bool) -> Array:
    """Return the sum of squared slopes per unit of t, times the variance."""
    g = slopes.reshape(-1, len(t)) / trapezoid_weights(t)
    if not is_smoothed or not g.any():
        return np.square(g).sum(0) * variance
    # The first pass removes ripples that a smooth curve cannot excite. The second fills the
    # notches where the slopes change sign.
    g = _smoothed(g, t, _resolution(g, t) / 2)
    return _smoothed(np.square(g).sum(0) * variance, t, _resolution(g, t)).clip(0)


def _resolution(g: Array, t: Array) -> float:
    """Return the slopes' typical period over 2π, times the share of them that cancels out."""
    q, g = trapezoid_weights(t), g / np.abs(g).max()
    cancelled = 1 - np.square(g @ q).sum() / np.square(np.abs(g) @ q).sum()
    roughness = (np.square(np.diff(g)) / np.abs(np.diff(t))).sum()
    return float(cancelled * np.sqrt((np.square(g) @ q).sum() / (roughness or 1.0)))


def _smoothed(values: Array, t: Array, resolution: float) -> Array:
    """Take two moving averages along the last axis, each over nearly half a period."""
    t, reach = t if t[0] < t[-1] else 1 - t, 1.4 * resolution
    if reach <= np.diff(t).min() / 2:
        return values
    q = trapezoid_weights(t)
    edges, ends = np.append(0, q.cumsum()), np.clip([t - reach, t + reach], 0, 1)
    cells = np.searchsorted(edges[1:-1], ends)
    for _ in range(2):
        to_edge = (values * q).cumsum(-1)[..., cells]
        integrals = to_edge - values[..., cells] * (edges[cells + 1] - ends)
        values = (integrals[..., 1, :] - integrals[..., 0, :]) / (ends[1] - ends[0])
    return values
