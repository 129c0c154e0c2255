"""Ways to cut an index into blocks."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gpytorch_alf.data import Curves
from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.grid import from_unit_index, unit_index

# A grid point this near an edge, as a share of the finest spacing, is on it but for rounding.
_ON_EDGE = 1e-3


def block_edges(curves: Curves, blocks: Any, cluster: bool) -> Floats:
    """Return ascending edges in the index's units, from a number of blocks or a list of edges."""
    if isinstance(blocks, Integral) and not isinstance(blocks, bool) and int(blocks) > 0:
        count = int(blocks)
        t = _clustered_edges(curves, count) if cluster else np.linspace(0, 1, count + 1)
        return from_unit_index(t, curves.index, curves.log_index)
    try:
        edges = np.array(blocks.tolist() if hasattr(blocks, "tolist") else blocks, dtype=float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    usable = edges.ndim == 1 and len(edges) > 1 and np.isfinite(edges).all()
    if not usable or abs(np.sign(np.diff(edges)).sum()) != len(edges) - 1:
        raise ValueError(
            "blocks must be a positive whole number, or two or more finite edges that ascend or "
            f"descend, not {blocks!r}. For blocks found from the data, add cluster=True."
        )
    return np.sort(edges)


def block_members(index: Floats, edges: Floats) -> list[NDArray[np.intp]]:
    """Return the grid positions in each block (start, end]. The first also holds its start."""
    slack = _ON_EDGE * np.abs(np.diff(index)).min()
    block = np.searchsorted(edges[1:], index - slack)
    inside = index + slack >= edges[0]
    return [np.flatnonzero(inside & (block == at)) for at in range(len(edges) - 1)]


def _clustered_edges(curves: Curves, count: int) -> Floats:
    """Merge neighbouring grid points by Ward's method, and return the edges on [0, 1]."""
    # Imported here because it would slow every import of the package.
    from sklearn.cluster import AgglomerativeClustering

    order = np.argsort(curves.index)
    t, values = unit_index(curves.index, curves.log_index)[order], curves.values[:, order]
    # Between standardised columns, the squared distance is proportional to 1 − correlation.
    sd = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
    standardised = (values - values.mean(axis=0)) / sd
    neighbours = sparse.eye(len(t), k=1) + sparse.eye(len(t), k=-1)
    ward = AgglomerativeClustering(min(count, len(t)), connectivity=neighbours)
    cuts = np.flatnonzero(np.diff(ward.fit_predict(standardised.T)))
    return np.concatenate([[0], (t[cuts] + t[cuts + 1]) / 2, [1]])
