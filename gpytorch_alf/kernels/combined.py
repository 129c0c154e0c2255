"""One kernel for several inputs."""

import copy
import operator
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, Self

import torch
from torch import Tensor

from gpytorch_alf.kernels.distance import ScaledDistanceKernel


class CombinedKernel(ScaledDistanceKernel):
    """k = exp(−d/2), or Matérn in √d, where d is the sum of the distances of several inputs.

    Each row holds the columns of all inputs side by side, in the order of `parts`.

    Args:
        parts: A kernel for each input, by name: a `FunctionalKernel`, with any filter or pooling,
            for a curve, and a `VectorKernel` for scalars. Only its distance is used.
        nu: None for the squared exponential, or 1.5 or 2.5 for a Matérn kernel.
        active_dims: The columns of a wider input that hold all the parts.

    Attributes:
        parts: The kernels, as a `ModuleList`.
        names: Their names, in the same order.
    """

    def __init__(
        self,
        parts: Mapping[str, ScaledDistanceKernel],
        nu: float | None = None,
        *,
        active_dims: Sequence[int] | Tensor | None = None,
    ) -> None:
        if not parts:
            raise ValueError("CombinedKernel needs at least one part.")
        for name, part in parts.items():
            if not isinstance(part, ScaledDistanceKernel):
                raise TypeError(
                    f"Part {name!r} is a {type(part).__name__}, which has no distance to add. Use "
                    "a FunctionalKernel or a VectorKernel, or multiply the kernels instead."
                )
            if part.active_dims is not None:
                raise ValueError(
                    f"Part {name!r} has active_dims, but parts read their columns side by side. "
                    "Give active_dims to the CombinedKernel."
                )
            if part.nu not in (None, nu):
                raise ValueError(
                    f"Part {name!r} has nu={part.nu}, but the sum of distances has one smoothness, "
                    f"nu={nu}. Give nu to the CombinedKernel."
                )
        n_columns = sum(part.n_columns for part in parts.values())
        super().__init__(n_columns, nu=nu, active_dims=active_dims)
        self.names = tuple(parts)
        self.parts: Any = torch.nn.ModuleList(parts.values())

    def log_column_scale(self) -> Tensor:
        """Return the parts' log scales side by side, `batch x 1 x k`."""
        return _side_by_side([part.log_column_scale() for part in self.parts])

    def distance_columns(self, x: Tensor) -> Tensor:
        """Return the parts' columns side by side."""
        ends = [0, *accumulate(part.n_columns for part in self.parts)]
        given = [x[..., start:end] for start, end in pairwise(ends)]
        found = [part.distance_columns(own) for part, own in zip(self.parts, given, strict=True)]
        return x if all(map(operator.is_, given, found)) else _side_by_side(found)

    # GPyTorch's versions of these two do not reach into a ModuleList.
    def __getitem__(self, index: Any) -> Self:
        shape = self.batch_shape
        return self._with_parts([part.expand_batch(shape)[index] for part in self.parts])

    def expand_batch(self, *sizes: Any) -> Self:
        """Return the kernel with its parameters expanded to a larger batch shape."""
        return self._with_parts([part.expand_batch(*sizes) for part in self.parts])

    def _with_parts(self, parts: list[ScaledDistanceKernel]) -> Self:
        if all(new is old for new, old in zip(parts, self.parts, strict=True)):
            return self
        return copy.deepcopy(self, {id(self.parts): torch.nn.ModuleList(parts)})


def _side_by_side(blocks: list[Tensor]) -> Tensor:
    if len(blocks) == 1:
        return blocks[0]
    if any(block.shape[:-1] != blocks[0].shape[:-1] for block in blocks):
        shape = torch.broadcast_shapes(*(block.shape[:-1] for block in blocks))
        blocks = [block.expand(*shape, -1) for block in blocks]
    return torch.cat(blocks, dim=-1)
