"""Functional principal components: a B-spline fit, then PCA under the L² inner product."""

import numpy as np
from scipy.interpolate import BSpline

from gpytorch_alf.data.arrays import Floats

N_SPLINES = 12
# Equal knots give about 5 on a fine even grid. Far above that, some spline has no points to fit.
MAX_CONDITION = 100.0


def principal_components(centred: Floats, t: Floats, variance: float = 1.0) -> Floats:
    """Return the `k x p` matrix that takes a centred curve to its principal component scores.

    Distances between rows of all the scores are L² distances between the fitted splines.

    Args:
        centred: `n x k` curves whose mean is zero.
        t: Their grid, on [0, 1], ascending or descending.
        variance: The share of the variance to keep. Components with none are always dropped.
    """
    basis = spline_basis(t)
    to_orthonormal = np.linalg.pinv(basis(t)).T @ np.linalg.cholesky(gram_matrix(basis))
    _, spread, directions = np.linalg.svd(centred @ to_orthonormal, full_matrices=False)
    count = int((spread > 1e-10 * spread[0]).sum())
    if variance < 1:
        held = np.cumsum(spread**2)
        count = min(count, int(np.searchsorted(held, variance * held[-1])) + 1)
    components = to_orthonormal @ directions[:count].T
    # The signs of singular vectors are arbitrary, and differ between machines.
    return components * np.sign(components[np.abs(components).argmax(axis=0), np.arange(count)])


def spline_basis(t: Floats) -> BSpline:
    """Return 12 cubic B-splines on [0, 1], or one for each point of a shorter grid.

    The knots are equally spaced. If the grid has holes in which such a fit would swing freely,
    the splines are linear instead, with knots at the grid's quantiles.
    """
    size = min(N_SPLINES, len(t))
    degree = min(3, size - 1)
    knots = np.pad(np.linspace(0, 1, size - degree + 1), degree, mode="edge")
    basis = BSpline(knots, np.eye(size), degree)
    if np.linalg.cond(basis(t)) <= MAX_CONDITION:
        return basis
    knots = np.quantile(t, np.linspace(0, 1, size), method="nearest")
    return BSpline(np.pad(knots, 1, mode="edge"), np.eye(size), 1)


def gram_matrix(basis: BSpline) -> Floats:
    """Return ∫ BᵢBⱼ dt, exactly, by Gauss–Legendre quadrature between the knots."""
    edges = np.unique(basis.t)
    half_widths = np.diff(edges)[:, None] / 2
    nodes, weights = np.polynomial.legendre.leggauss(basis.k + 1)
    values = basis((edges[:-1, None] + half_widths * (nodes + 1)).ravel())
    return values.T @ ((half_widths * weights).reshape(-1, 1) * values)
