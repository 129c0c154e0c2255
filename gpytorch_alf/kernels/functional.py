"""The kernel for curves, with any relevance weight."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gpytorch.constraints import Interval
from gpytorch.priors import Prior
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from gpytorch_alf.grid import (
    check_index,
    closed_gaps,
    find_gaps,
    from_unit_index,
    trapezoid_weights,
    unit_index,
)
from gpytorch_alf.kernels.distance import ScaledDistanceKernel
from gpytorch_alf.priors import ExactBuffers, InverseGammaPrior


class _Grid(ExactBuffers):
    """A kernel's grid. It is a submodule because GPyTorch treats a kernel's buffers as batched.

    It is not in the `state_dict`, so the parameters can be loaded on any other grid.
    """

    index: Tensor
    unit_index: Tensor
    quadrature: Tensor
    log_root_quadrature: Tensor

    def __init__(self, index: NDArray[np.float64], log_index: bool) -> None:
        super().__init__()
        self._t = unit_index(index, log_index)
        self.register_exact("index", index, persistent=False)
        self.register_exact("unit_index", self._t, persistent=False)
        self.has_gaps = bool(find_gaps(self._t))
        self.weigh(spans_gaps=False)

    def weigh(self, spans_gaps: bool) -> None:
        self.spans_gaps = spans_gaps
        quadrature = trapezoid_weights(self._t if spans_gaps else closed_gaps(self._t))
        self.register_exact("quadrature", quadrature, persistent=False)
        self.register_exact("log_root_quadrature", np.log(quadrature) / 2, persistent=False)
        self.to(self.index)


class FunctionalKernel(ScaledDistanceKernel):
    """k = exp(−d/2), with d = φ⁻² ∫ ω(t) (X(t) − X′(t))² dt over the index mapped to [0, 1].

    Each row of an input is one curve, and the integral is the trapezoid rule on its grid. It
    skips a band that was cut out of the grid. A subclass declares its parameters with
    `add_parameter` and defines `log_weight`:

        class BumpKernel(FunctionalKernel):
            def __init__(self, index, **options):
                super().__init__(index, **options)
                self.add_parameter("centre", 0.5, prior=BetaPrior(2.0, 2.0))

            def log_weight(self, t):
                return -20 * (t - self.centre) ** 2

    Args:
        index: The k grid points in the user's units, ascending or descending, at any spacing.
        nu: None for the squared exponential, or 1.5 or 2.5 for a Matérn kernel in √d.
        log_index: Map the logarithm of the index to [0, 1], as suits pressure levels.
        lengthscale_prior: The prior of φ. There is none by default, since it depends on the
            units of the curves: see `default_lengthscale_prior`.
        lengthscale_constraint: The constraint of φ; positive, through exp, by default.
        batch_shape: The shape of a batch of independent parameter sets.
        active_dims: The k columns of a wider input that hold the curve.

    Attributes:
        lengthscale: φ, `batch x 1 x 1`.
    """

    has_lengthscale = True

    def __init__(
        self,
        index: ArrayLike | Tensor,
        *,
        nu: float | None = None,
        log_index: bool = False,
        lengthscale_prior: Prior | None = None,
        lengthscale_constraint: Interval | None = None,
        batch_shape: Sequence[int] | None = None,
        active_dims: Sequence[int] | Tensor | None = None,
    ) -> None:
        values = check_index(index, log_index=log_index)
        super().__init__(
            len(values),
            nu=nu,
            batch_shape=batch_shape,
            active_dims=active_dims,
            lengthscale_prior=lengthscale_prior,
            lengthscale_constraint=lengthscale_constraint,
        )
        self.log_index = log_index
        self.exact_index = values
        self.grid = _Grid(values, log_index)

    @property
    def index(self) -> Tensor:
        """The grid in the user's units and order, `k`."""
        return self.grid.index

    @property
    def unit_index(self) -> Tensor:
        """The grid on [0, 1], `k`. The smallest index value is at 0."""
        return self.grid.unit_index

    @property
    def quadrature(self) -> Tensor:
        """The trapezoid weights of the grid, `k`. They sum to 1."""
        return self.grid.quadrature

    def log_weight(self, t: Tensor) -> Tensor:
        """Return log ω at m points `t` of [0, 1], in a shape that broadcasts to `batch x 1 x m`."""
        raise NotImplementedError(
            f"{type(self).__name__} must define log_weight(t). For a ready weight use ALFKernel, "
            "ASEKernel, SplineKernel or FourierKernel."
        )

    def weight(self) -> Tensor:
        """Return ω on the grid, `batch x k`."""
        t = self.unit_index
        log_weight = torch.broadcast_tensors(self.log_weight(t), t, self.raw_lengthscale)[0]
        return log_weight.squeeze(-2).exp()

    def log_column_scale(self) -> Tensor:
        """Return log(√(qω) / φ) for the trapezoid weights q, `batch x 1 x k`."""
        grid = self.grid
        unweighted = grid.log_root_quadrature - self.lengthscale.log()
        return torch.add(unweighted, self.log_weight(grid.unit_index), alpha=0.5)

    def to_index(self, t: ArrayLike | Tensor) -> Any:
        """Map `t` from [0, 1] to the user's units: a tensor to a detached tensor, else to NumPy."""
        if not isinstance(t, Tensor):
            return from_unit_index(t, self.exact_index, self.log_index)
        values = self.to_index(t.detach().cpu().numpy())
        return torch.as_tensor(values, dtype=torch.result_type(t, 1.0), device=t.device)

    def default_lengthscale_prior(self, x: Tensor) -> InverseGammaPrior:
        """Return the paper's InverseGamma(5, 5), rescaled by the pooled sd of the curves.

        Args:
            x: The training inputs, before or after `active_dims` has selected from them.
        """
        sd = self._pooled_sd(x)
        return InverseGammaPrior(torch.full_like(sd, 5), 5 * sd)
