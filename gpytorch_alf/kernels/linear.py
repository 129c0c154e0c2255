"""A scaled kernel with a linear term."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.constraints import Interval
from gpytorch.priors import Prior
from torch import Tensor

from gpytorch_alf.kernels.base import ParametricKernel
from gpytorch_alf.kernels.constraints import exp_positive, support_constraint
from gpytorch_alf.kernels.covariance import of_distance
from gpytorch_alf.kernels.distance import ScaledDistanceKernel
from gpytorch_alf.kernels.scale import FoldedScaleKernel
from gpytorch_alf.priors import LogNormalPrior, as_default


class LinearTermKernel(ParametricKernel, FoldedScaleKernel):
    """k = σ_f² × base kernel + σ_l² Σ w u u′ + 1: an output scale, a linear term and a constant.

    Use it in place of `ScaleKernel`. The linear term shares the base kernel's parameters: u are the
    columns in its distance, after any filter and pooling, and w are their weights in that distance,
    scaled to sum to 1. It is not shift invariant, and the constant is fixed, so centre the inputs
    and standardise the output.

    Args:
        base_kernel: A `FunctionalKernel`, `FilterKernel`, `PoolingKernel`, `VectorKernel` or
            `CombinedKernel`. Its `nu` and `active_dims` apply.
        outputscale_prior: The prior of σ_f², which is a variance. None by default.
        outputscale_constraint: GPyTorch's `Positive()` by default.
        linear_sd_prior: The prior of σ_l; LogNormal(0, 1.5) by default.
        linear_sd_constraint: By default the support of that prior, or else positive.
        batch_shape: The shape of a batch of σ_f² and σ_l; by default that of the base kernel.

    Attributes:
        outputscale: σ_f², of shape `batch`.
        linear_sd: σ_l, `batch x 1 x 1`.
    """

    def __init__(
        self,
        base_kernel: ScaledDistanceKernel,
        outputscale_prior: Prior | None = None,
        outputscale_constraint: Interval | None = None,
        *,
        linear_sd_prior: Prior | None = None,
        linear_sd_constraint: Interval | None = None,
        batch_shape: Sequence[int] | None = None,
    ) -> None:
        # The base kernel's forward is never called, so an override of it would be ignored.
        if getattr(type(base_kernel), "forward", None) is not ScaledDistanceKernel.forward:
            raise TypeError(
                "LinearTermKernel needs a kernel defined by its weighted distance alone, such as "
                f"SplineKernel or CombinedKernel, but got a {type(base_kernel).__name__}. Pass it "
                "without a ScaleKernel, or add GPyTorch's LinearKernel to any other kernel."
            )
        shape = torch.broadcast_shapes(base_kernel.batch_shape, tuple(batch_shape or ()))
        super().__init__(base_kernel, outputscale_prior, outputscale_constraint, batch_shape=shape)
        if linear_sd_prior is None:
            linear_sd_prior = as_default(LogNormalPrior(0.0, 1.5))
        if linear_sd_constraint is None:
            linear_sd_constraint = support_constraint(linear_sd_prior) or exp_positive()
        # A raw value of 0 is σ_l = 1 by default, and lies inside any other constraint.
        self.add_parameter(
            "linear_sd", None, prior=linear_sd_prior, constraint=linear_sd_constraint
        )

    @property
    def is_stationary(self) -> bool:
        return False

    def log_column_scale(self) -> Tensor:
        """Return the base kernel's log s, `batch x 1 x k`."""
        return self.base_kernel.log_column_scale()

    def slope_variance(self, scales: Tensor) -> Tensor:
        """Return σ_l² / Σs², the prior variance of the slope along each scaled column."""
        return self.linear_sd.square() / scales.square().sum(-1, keepdim=True)

    def forward(
        self,
        x1: Tensor,
        x2: Tensor,
        diag: bool = False,
        last_dim_is_batch: bool = False,
        **params: Any,
    ) -> Tensor:
        """Return the covariances. Both terms come from one matrix product."""
        base = self.base_kernel
        base.check_inputs(x1, x2, last_dim_is_batch)
        scales = base.log_column_scale().exp()
        z1 = base.distance_columns(x1) * scales
        z2 = z1 if x2 is x1 else base.distance_columns(x2) * scales
        norms1, norms2 = (z.square().sum(-1, keepdim=True) for z in (z1, z2))
        inner = (z1 * z2).sum(-1, keepdim=True) if diag else z1 @ z2.mT
        distance = torch.add(norms1 + (norms2 if diag else norms2.mT), inner, alpha=-2)
        curved = of_distance(distance, base.nu, self.outputscale.log()[..., None, None])
        total = torch.addcmul(curved, inner, self.slope_variance(scales)).add_(1)
        return total.squeeze(-1) if diag else total
