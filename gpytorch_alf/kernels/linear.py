"""A scaled kernel with a linear term."""

from typing import Any

import torch
from gpytorch.constraints import Interval
from gpytorch.kernels import ScaleKernel
from gpytorch.priors import Prior
from torch import Tensor

from gpytorch_alf.kernels.base import ParametricKernel
from gpytorch_alf.kernels.covariance import of_distance
from gpytorch_alf.kernels.distance import ScaledDistanceKernel
from gpytorch_alf.priors import LogNormalPrior, as_default


class LinearTermKernel(ParametricKernel, ScaleKernel):
    """k = σ_f² g(‖z − z′‖²) + σ_l² zᵀz′ / Σs² + 1, for the base kernel's scaled columns z = s x.

    Both terms come from one matrix product. It serves `FunctionalGP`, whose inputs are centred and
    whose output is standardised.

    Attributes:
        linear_sd: σ_l, `1 x 1`.
    """

    def __init__(
        self,
        base_kernel: ScaledDistanceKernel,
        outputscale_prior: Prior,
        outputscale_constraint: Interval,
    ) -> None:
        super().__init__(base_kernel, outputscale_prior, outputscale_constraint)
        self.add_parameter("linear_sd", 1.0, prior=as_default(LogNormalPrior(0.0, 1.5)))

    @property
    def is_stationary(self) -> bool:
        return False

    def slope_variance(self, scales: Tensor) -> Tensor:
        """Return σ_l² / Σs²."""
        return self.linear_sd.square() / scales.square().sum(-1, keepdim=True)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        """Return the covariances."""
        base, scales = self.base_kernel, self.base_kernel.log_column_scale().exp()
        z1 = base.distance_columns(x1) * scales
        z2 = z1 if x2 is x1 else base.distance_columns(x2) * scales
        norms1, norms2 = (z.square().sum(-1, keepdim=True) for z in (z1, z2))
        inner = (z1 * z2).sum(-1, keepdim=True) if diag else z1 @ z2.mT
        distance = torch.add(norms1 + (norms2 if diag else norms2.mT), inner, alpha=-2)
        curved = of_distance(distance, base.nu, self.outputscale.log()[..., None, None])
        total = torch.addcmul(curved, inner, self.slope_variance(scales)).add_(1)
        return total.squeeze(-1) if diag else total
