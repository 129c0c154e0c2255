"""Turning draws that have seen a row into draws that have not: PSIS (Vehtari et al. 2024)."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, softmax

from gpytorch_alf.inference.arrays import Array

_LEAST_TAIL, _COLUMNS_AT_ONCE = 5, 2000


def left_out_weights(
    log_densities: Array, groups: NDArray[np.int64], counted: NDArray[np.bool_]
) -> Array:
    """Return `draws x rows` weights, from each row's log density given the other groups.

    A group counts as one observation, with its rows' mean log density. That is right for
    replicates, and corrects too little for rows that differ. The draws have seen only the
    `counted` rows.
    """
    return _by_row(smoothed, log_densities, groups, counted)


def left_out_shapes(
    log_densities: Array, groups: NDArray[np.int64], counted: NDArray[np.bool_]
) -> Array:
    """Return the Pareto k of each row's `left_out_weights`."""
    return _by_row(tail_shapes, log_densities, groups, counted)


def shape_limit(draws: int) -> float:
    """Return the largest k at which that many draws give a reliable estimate. NaN for one."""
    return min(1 - 1 / math.log10(draws), 0.7) if draws > 1 else math.nan


def _by_row(
    function: Callable[[Array], Array],
    log_densities: Array,
    groups: NDArray[np.int64],
    counted: NDArray[np.bool_],
) -> Array:
    """Apply it to the `draws x groups` log ratios, and give each row its group's result."""
    codes = np.unique(groups, return_inverse=True)[1]
    sums = [np.bincount(codes, np.where(counted, row, 0)) for row in log_densities]
    ratios = -np.array(sums) / np.maximum(np.bincount(codes, counted), 1)
    starts = range(0, ratios.shape[1], _COLUMNS_AT_ONCE)
    return np.hstack([function(ratios[:, at : at + _COLUMNS_AT_ONCE]) for at in starts])[..., codes]


def smoothed(log_ratios: Array) -> Array:
    """Return each column's weights, with the largest replaced by a fitted Pareto's quantiles."""
    return _smoothed_and_shapes(log_ratios)[0]


def tail_shapes(log_ratios: Array) -> Array:
    """Return that Pareto's shape k: NaN if the weights are equal, and inf if it has no fit."""
    return _smoothed_and_shapes(log_ratios)[1]


def _smoothed_and_shapes(log_ratios: Array) -> tuple[Array, Array]:
    shapes = np.where(np.ptp(log_ratios, axis=0) > 1e-9, np.inf, np.nan)
    weights, count = np.exp(log_ratios - log_ratios.max(axis=0)), len(log_ratios)
    tail = int(np.ceil(min(count / 5, 3 * np.sqrt(count))))
    if tail >= _LEAST_TAIL:
        order = np.argsort(weights, axis=0)[-tail - 1 :]
        largest = np.take_along_axis(weights, order, axis=0)
        # Repeated draws can tie, and leave no tail to fit.
        (columns,) = np.nonzero(largest[int(tail / 4 + 0.5)] > largest[0] + 1e-12)
        shape, scale = _pareto(largest[1:, columns] - largest[0, columns])
        depths = -np.log1p(-(np.arange(tail) + 0.5) / tail)[:, None]
        quantiles = largest[0, columns] + scale * depths * exprel(shape * depths)
        weights[order[1:, columns], columns] = np.minimum(quantiles, 1)
        shapes[columns] = shape
    return weights / weights.sum(axis=0), shapes


def _pareto(excess: Array) -> tuple[Array, Array]:
    """Fit a generalised Pareto's shape and scale to ascending columns (Zhang and Stephens 2009)."""
    count, points = len(excess), 30 + int(np.sqrt(len(excess)))
    offsets = 1 - np.sqrt(points / (np.arange(points)[:, None] + 0.5))
    grid = 1 / excess[-1] + offsets / (3 * excess[int(count / 4 + 0.5) - 1])
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    likelihoods = count * (np.log(-grid / shapes) - shapes - 1)
    slope = (softmax(likelihoods, axis=0) * grid).sum(axis=0)
    shape = np.log1p(-slope * excess).mean(axis=0)
    # A weak prior draws the shape towards ½.
    return (count * shape + 5) / (count + 10), -shape / slope
