"""The base class of the kernels: a Euclidean distance with a scale for each column."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.constraints import Interval
from gpytorch.priors import Prior
from torch import Tensor

from gpytorch_alf.errors import DataError
from gpytorch_alf.kernels.base import ParametricKernel
from gpytorch_alf.kernels.constraints import exp_positive
from gpytorch_alf.kernels.covariance import covariance


class ScaledDistanceKernel(ParametricKernel):
    """k = exp(−d/2), or Matérn in √d, where d = Σ s² (x − x′)² with a scale s for each column.

    A subclass supplies `log_column_scale`. A kernel matrix is then one matrix product, and takes
    O(n² + nk) memory.

    Args:
        n_columns: The width k of the inputs, after `active_dims` has selected from them.
        nu: None for the squared exponential, or 1.5 or 2.5 for a Matérn kernel.
        batch_shape: The shape of a batch of independent parameter sets.
        active_dims: The k columns of a wider input that this kernel reads.
        ard_num_dims: The number of length-scales, in a subclass that sets `has_lengthscale`.
        lengthscale_prior: Their prior.
        lengthscale_constraint: Their constraint; positive, through exp, by default.
    """

    def __init__(
        self,
        n_columns: int,
        *,
        nu: float | None = None,
        batch_shape: Sequence[int] | None = None,
        active_dims: Sequence[int] | Tensor | None = None,
        ard_num_dims: int | None = None,
        lengthscale_prior: Prior | None = None,
        lengthscale_constraint: Interval | None = None,
    ) -> None:
        if nu not in (None, 1.5, 2.5):
            raise ValueError(f"nu must be 1.5, 2.5 or None (squared exponential), but is {nu!r}.")
        if n_columns < 1:
            raise ValueError(f"n_columns must be at least 1, but is {n_columns}.")
        if active_dims is not None and len(active_dims) != n_columns:
            raise ValueError(
                f"active_dims selects {len(active_dims)} columns, but this {type(self).__name__} "
                f"reads {n_columns}. List one column for each."
            )
        if lengthscale_constraint is None:
            lengthscale_constraint = exp_positive()
        super().__init__(
            ard_num_dims=ard_num_dims,
            batch_shape=torch.Size(() if batch_shape is None else batch_shape),
            active_dims=active_dims,
            lengthscale_constraint=lengthscale_constraint,
        )
        self.n_columns = n_columns
        self.nu = nu
        if lengthscale_prior is not None:
            self.lengthscale_prior = lengthscale_prior

    @property
    def is_stationary(self) -> bool:
        return True

    def log_column_scale(self) -> Tensor:
        """Return log s, `batch x 1 x k`."""
        raise NotImplementedError(f"{type(self).__name__} must define log_column_scale().")

    def distance_columns(self, x: Tensor) -> Tensor:
        """Return the columns that s scales: x itself, or its filtered and pooled features."""
        return x

    def forward(
        self,
        x1: Tensor,
        x2: Tensor,
        diag: bool = False,
        last_dim_is_batch: bool = False,
        *,
        log_variance: Tensor | None = None,
        **params: Any,
    ) -> Tensor:
        """Return the covariances, times exp(`log_variance`) if that is given (`batch x 1 x 1`)."""
        self.check_inputs(x1, x2, last_dim_is_batch)
        z1 = self.distance_columns(x1)
        z2 = z1 if x2 is x1 else self.distance_columns(x2)
        return covariance(
            z1, z2, self.log_column_scale(), nu=self.nu, log_variance=log_variance, diag=diag
        )

    def check_inputs(self, x1: Tensor, x2: Tensor, last_dim_is_batch: bool) -> None:
        """Raise an error for arguments of `forward` that would give a wrong result."""
        if last_dim_is_batch:
            raise ValueError(
                f"{type(self).__name__} does not support last_dim_is_batch: its columns form one "
                "distance. Add kernels with active_dims instead."
            )
        self._check_width(x1)
        self._check_width(x2)

    def extra_repr(self) -> str:
        return f"n_columns={self.n_columns}, nu={self.nu}"

    def _check_width(self, x: Tensor) -> None:
        if x.dim() < 2 or x.shape[-1] != self.n_columns:
            raise DataError(
                f"{type(self).__name__} needs inputs of shape n x {self.n_columns}, a row for each "
                f"run, but got {tuple(x.shape)}. Pass a single row as x[None], and select from a "
                "wider input with active_dims."
            )

    def _own_columns(self, x: Tensor) -> Tensor:
        """Return this kernel's columns, whether or not `active_dims` has selected them yet."""
        if self.active_dims is not None and x.ndim and x.shape[-1] > int(self.active_dims.max()):
            x = x.index_select(-1, self.active_dims.to(x.device))
        self._check_width(x)
        return x

    def _pooled_sd(self, x: Tensor) -> Tensor:
        """Return the root of the mean variance of this kernel's columns, in the kernel's dtype."""
        x = torch.as_tensor(x).detach()
        if x.dim() == 1:
            x = x[:, None]
        x = self._own_columns(x)
        if x.shape[-2] < 2 or not x.isfinite().all() or (x == x[..., :1, :]).all():
            raise DataError(
                "The default length-scale prior needs finite training inputs, with at least two "
                "rows that differ. Check the inputs, or pass lengthscale_prior."
            )
        return x.double().var(-2).mean().sqrt().to(self.device, self.dtype)
