"""An output scale that is applied inside the base kernel's matrix product."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.constraints import Interval
from gpytorch.kernels import Kernel, ScaleKernel
from gpytorch.priors import Prior
from torch import Tensor

from gpytorch_alf.kernels.base import BatchSafeKernel
from gpytorch_alf.kernels.distance import ScaledDistanceKernel


class FoldedScaleKernel(BatchSafeKernel, ScaleKernel):
    """k = outputscale × base kernel, with the values and the `state_dict` of `ScaleKernel`.

    Around one of this package's kernels, the log of the output scale joins the matrix product,
    which saves several passes over the n x n matrix. Around any other it is a `ScaleKernel`.

    Args:
        base_kernel: The kernel to scale.
        outputscale_prior: The prior of the output scale, which is a variance.
        outputscale_constraint: GPyTorch's `Positive()` by default.
        batch_shape: The shape of a batch of output scales; by default that of the base kernel.
    """

    def __init__(
        self,
        base_kernel: Kernel,
        outputscale_prior: Prior | None = None,
        outputscale_constraint: Interval | None = None,
        *,
        batch_shape: Sequence[int] | None = None,
    ) -> None:
        super().__init__(
            base_kernel,
            outputscale_prior=outputscale_prior,
            outputscale_constraint=outputscale_constraint,
            batch_shape=torch.Size(() if batch_shape is None else batch_shape),
        )

    def forward(
        self,
        x1: Tensor,
        x2: Tensor,
        diag: bool = False,
        last_dim_is_batch: bool = False,
        **params: Any,
    ) -> Any:
        """Return the scaled covariances."""
        params.update(diag=diag, last_dim_is_batch=last_dim_is_batch)
        base = self.base_kernel
        # A subclass with its own forward might ignore the variance.
        if type(base).forward is not ScaledDistanceKernel.forward:
            return super().forward(x1, x2, **params)
        log_variance = self.outputscale.log()
        return base.forward(
            x1, x2, log_variance=log_variance.view(*log_variance.shape, 1, 1), **params
        )

    def _set_outputscale(self, value: Any) -> None:
        # GPyTorch's setter rounds a Python number through float32.
        raw = self.raw_outputscale
        super()._set_outputscale(torch.as_tensor(value, dtype=raw.dtype, device=raw.device))
