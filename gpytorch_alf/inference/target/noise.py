"""Training rows that differ in their noise, or are not independent."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from gpytorch_alf.observations import Observations

# Rows set aside keep their place in every table. At this weight, no output has any effect.
_NO_WEIGHT = 1e-100
# Beyond this, a row is meant to be ignored. Taken at its word, it would drag σ² down.
_MOST_FACTOR = 100.0
_ROWS_AT_ONCE = 1500


class RowNoise:
    """`Observations` as tensors.

    Each of m replicates enters the likelihood to the power 1/m. Equal curves are then exactly one
    row, and curves that differ by a scan's noise add its effect to σ².

    Attributes:
        replicates: A code for each row's observation.
        weights: Each row's power.
    """

    def __init__(self, observations: Observations, y: Tensor) -> None:
        self.observations = observations
        self.replicates = observations.replicates(y.cpu().numpy())
        counts = np.bincount(self.replicates)[self.replicates]
        factors = np.minimum(observations.factors, _MOST_FACTOR)
        weights = np.where(observations.set_aside, 0, factors / observations.factors / counts)
        self.weights = y.new_tensor(np.maximum(weights, _NO_WEIGHT))
        self.known, self.factors = y.new_tensor(observations.known), y.new_tensor(factors)
        self.groups = torch.as_tensor(observations.groups, device=y.device)
        self.n_groups = int(observations.groups.max()) + 1

    def blocks(self) -> Iterator[Tensor]:
        """Yield the groups' rows as `groups x size` tables, a few groups of one size at a time."""
        codes = self.observations.groups
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        for size in np.unique(sizes[sizes > 0]).tolist():
            table = order[sizes[codes[order]] == size].reshape(-1, size)
            for first in range(0, len(table), step := max(_ROWS_AT_ONCE // size, 1)):
                yield torch.as_tensor(table[first : first + step], device=self.groups.device)

    def by_group(self, values: Tensor, rows: Tensor) -> Tensor:
        """Sum `batch x rows` values within each group."""
        sums = values.new_zeros(*values.shape[:-1], self.n_groups)
        return sums.index_add(-1, self.groups[rows], values)


def same_group(left: Tensor, right: Tensor) -> Tensor:
    """Return the matrix of ones where two rows share a group, and zeros elsewhere."""
    return (left[:, None] == right).to(torch.float64)
