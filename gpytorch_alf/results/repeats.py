"""Training rows that repeat one another, exactly or as scans of one sample do."""

import numpy as np
import torch
from numpy.typing import NDArray

from gpytorch_alf.inference.target.process import Process, chunks

_MOST_PROBES, _MOST_SCANS, _LEAST_SAMPLES, _LEAST_SHARE = 1000, 30, 3, 0.05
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

    Such a row has a few neighbours far nearer than all others, each with the same output. Outputs
    that are rounded or take few values tie too, but no more rows have such neighbours than chance
    gives, or those that do often differ from them.
    """
    x, y, groups = process.x, process.y.cpu().numpy(), process.observations.groups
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
    return _NONE
