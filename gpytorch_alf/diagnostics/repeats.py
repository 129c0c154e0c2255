"""Training rows that repeat one another, exactly or as scans of one sample do."""

import numpy as np
import torch
from numpy.typing import NDArray

from gpytorch_alf.data import Curves
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.linalg import chunks
from gpytorch_alf.models import interface_of

_MOST_PROBES, _MOST_SCANS, _LEAST_SAMPLES, _LEAST_SHARE = 1000, 30, 3, 0.05
_LEAST_REGULAR, _REGULAR_SHARE = 15, 0.8
_CHUNK_ELEMENTS = 4_000_000
# How many times as far as its furthest member a cluster's next neighbour is, and the share of rows
# with such a gap among points at random on a line. In more dimensions there are fewer.
_GAPS = {2.0: 0.72, 4.0: 0.32, 10.0: 0.11, 50.0: 0.02}
_NONE = np.zeros(0, dtype=np.intp), 0.0


def distinct_rows(process: Process) -> NDArray[np.intp]:
    """Return the first of each set of training rows that agree in inputs and output."""
    table = torch.column_stack([process.x, process.y]).cpu().numpy()
    # In float32, since a matrix product may round equal rows differently.
    return np.sort(np.unique(table.astype(np.float32), axis=0, return_index=True)[1])


def unlabelled_replicates(process: Process) -> tuple[NDArray[np.intp], float]:
    """Return rows that look like replicates of other groups' rows, and the share that do.

    Scans of one sample may differ in a scalar, such as the instrument, so the curves are also
    searched alone.
    """
    interface, versions = interface_of(process.model), [process.x]
    if interface.data is not None:
        spans = interface.columns().items()
        curves = [
            process.x[:, at] for name, at in spans if isinstance(interface.data[name], Curves)
        ]
        versions += [torch.cat(curves, dim=1)] if 0 < len(curves) < len(spans) else []
    y, groups = process.y.cpu().numpy(), process.observations.groups
    return max((_twins(x, y, groups) for x in versions), key=lambda found: found[1])


def _twins(
    x: torch.Tensor, y: NDArray[np.float64], groups: NDArray[np.int64]
) -> tuple[NDArray[np.intp], float]:
    """Find rows with a few neighbours far nearer than all others, each with the same output.

    Outputs that are rounded or take few values tie too, but no more rows have such neighbours than
    chance gives, or those that do often differ from them.
    """
    count = min(len(y) // 6, _MOST_SCANS)
    if count < 1 or len(np.unique(y)) == len(y):
        return _NONE
    rows = np.sort(np.random.default_rng(0).permutation(len(y))[:_MOST_PROBES])
    x = (x - x.mean(0)).cpu()
    found = [
        torch.cdist(probes, x).topk(count + 2, largest=False)
        for probes in chunks(x[rows.tolist()], max(_CHUNK_ELEMENTS // len(y), 1))
    ]
    distances, nearest = (torch.cat(column).numpy() for column in zip(*found, strict=True))
    distances = distances[:, 1:] + 1e-6 * float(x.norm(dim=1).mean())
    ties = y[nearest] == y[rows, None]
    apart = (groups[nearest] != groups[rows, None]).cumsum(1)[:, 1:-1] > 0
    for gap, by_chance in _GAPS.items():
        # Column j stands for a cluster of the row and its j + 1 nearest neighbours.
        is_cluster = (distances[:, 1:] > gap * distances[:, :-1]) & apart
        is_tied = is_cluster & ties.cumprod(1)[:, 1:-1].astype(bool)
        found, sizes = is_tied.any(1), is_tied.argmax(1) + 2
        if (1 / sizes[found]).sum() * len(y) / len(rows) < _LEAST_SAMPLES - 1e-9:
            continue
        least = max(by_chance + 3 * np.sqrt(by_chance * (1 - by_chance) / len(rows)), _LEAST_SHARE)
        untied, usually = 1 - found[is_cluster.any(1)].mean(), 1 - ties[found, sizes[found]].mean()
        if found.mean() >= least and untied <= usually / 3:
            return rows[found], float(found.mean())
    # Noisy scans leave no gap. But rounding does not give nearly every value the same count.
    counts = np.unique(y, return_counts=True)[1]
    alike = np.bincount(counts)[2 : count + 1].max(initial=0)
    found = ties[:, 1] & (groups[nearest[:, :2]] != groups[rows, None]).any(1)
    is_regular = alike >= max(_LEAST_REGULAR, _REGULAR_SHARE * len(counts))
    return (rows[found], float(found.mean())) if is_regular and found.mean() > 0.5 else _NONE
