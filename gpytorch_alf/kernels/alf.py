"""The asymmetric Laplace functional weight."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gpytorch.constraints import Interval
from gpytorch.priors import Prior
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from gpytorch_alf.kernels.constraints import exp_positive
from gpytorch_alf.kernels.functional import FunctionalKernel
from gpytorch_alf.priors import BetaPrior, HalfNormalPrior, LogNormalPrior, as_default

# The parameters that each variant holds constant.
_FIXED: dict[str, dict[str, float]] = {
    "Edn": {"location": 0.0, "asymmetry": 1.0},
    "SDE": {"asymmetry": 1.0},
    "ADE": {},
}


class ALFKernel(FunctionalKernel):
    """ω(t) = exp(−λ₁ |t − τ|) up to τ and exp(−λ₂ |t − τ|) above, with λ₁ = λ/κ and λ₂ = λκ.

    Args:
        index: The k grid points in the user's units, ascending or descending, at any spacing.
        variant: "ADE" frees every parameter, "SDE" fixes κ = 1, and "Edn" also fixes τ = 0.
            Case is ignored.
        nu: None for the squared exponential, or 1.5 or 2.5 for a Matérn kernel.
        log_index: Map the logarithm of the index to [0, 1].
        lengthscale_prior: None by default: see `default_lengthscale_prior`.
        lengthscale_constraint: Positive, through exp, by default.
        location_prior: Beta(1, 1) by default.
        location_constraint: `Interval(0, 1)` by default.
        rate_prior: HalfNormal(√10) by default.
        rate_constraint: Positive, through exp, by default.
        asymmetry_prior: LogNormal(0, 1) by default.
        asymmetry_constraint: Positive, through exp, by default.
        batch_shape: The shape of a batch of independent parameter sets.
        active_dims: The k columns of a wider input that hold the curve.

    Attributes:
        lengthscale: φ. Like the others it is `batch x 1 x 1`, and can be set.
        location: τ, the peak, on [0, 1]. `to_index(location)` gives it in the user's units.
        rate: λ, how fast the weight falls away from the peak.
        asymmetry: κ. Above 1, the weight falls faster above the peak than below it.
    """

    _fixed: dict[str, float] = {}

    def __init__(
        self,
        index: ArrayLike | Tensor,
        variant: str = "ADE",
        *,
        nu: float | None = None,
        log_index: bool = False,
        lengthscale_prior: Prior | None = None,
        lengthscale_constraint: Interval | None = None,
        location_prior: Prior | None = None,
        location_constraint: Interval | None = None,
        rate_prior: Prior | None = None,
        rate_constraint: Interval | None = None,
        asymmetry_prior: Prior | None = None,
        asymmetry_constraint: Interval | None = None,
        batch_shape: Sequence[int] | None = None,
        active_dims: Sequence[int] | Tensor | None = None,
    ) -> None:
        variants = {name.lower(): name for name in _FIXED}
        if str(variant).lower() not in variants:
            raise ValueError(f"variant must be one of {', '.join(_FIXED)}, but is {variant!r}.")
        super().__init__(
            index,
            nu=nu,
            log_index=log_index,
            lengthscale_prior=lengthscale_prior,
            lengthscale_constraint=lengthscale_constraint,
            batch_shape=batch_shape,
            active_dims=active_dims,
        )
        self.variant = variants[variant.lower()]
        self._fixed = _FIXED[self.variant]
        for name, prior, constraint, default_prior in (
            ("location", location_prior, location_constraint, BetaPrior(1.0, 1.0)),
            ("rate", rate_prior, rate_constraint, HalfNormalPrior(math.sqrt(10))),
            ("asymmetry", asymmetry_prior, asymmetry_constraint, LogNormalPrior(0.0, 1.0)),
        ):
            if name in self._fixed:
                if prior is not None or constraint is not None:
                    raise ValueError(self._fixed_message(name))
                continue
            if constraint is None:
                constraint = Interval(0.0, 1.0) if name == "location" else exp_positive()
            prior = as_default(default_prior) if prior is None else prior
            self.add_parameter(name, None, prior=prior, constraint=constraint)

    def log_weight(self, t: Tensor) -> Tensor:
        """Return log ω at m points `t` of [0, 1], `batch x 1 x m`."""
        offset = t if "location" in self._fixed else t - self.location
        rate = self.rate
        if "asymmetry" in self._fixed:
            return -rate * offset.abs()
        asymmetry = self.asymmetry
        return torch.where(offset > 0, -rate * asymmetry, rate / asymmetry) * offset

    def draw_candidates(self, count: int, rng: np.random.Generator) -> dict[str, NDArray[Any]]:
        """Draw the paper's starting points: λ₁, λ₂ ~ HalfCauchy(1) and τ ~ Beta(2/3, 1)."""
        shape = (count, *self.raw_rate.shape)
        below, above = np.abs(rng.standard_cauchy((2, *shape)))
        if "asymmetry" in self._fixed:
            draws = {"rate": above}
        else:
            draws = {"rate": np.sqrt(below * above), "asymmetry": np.sqrt(above / below)}
        if "location" not in self._fixed:
            draws["location"] = rng.beta(2 / 3, 1, shape)
        return draws

    def extra_repr(self) -> str:
        return f"variant={self.variant}, {super().extra_repr()}"

    def __getattr__(self, name: str) -> Any:
        if name in self._fixed:
            return torch.full_like(self.raw_rate, self._fixed[name])
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.removesuffix("_prior") in self._fixed:
            raise AttributeError(self._fixed_message(name.removesuffix("_prior")))
        if name == "location" and (torch.as_tensor(value) > 1).any():
            raise ValueError(
                f"location is on [0, 1], not in the units of the index, but got {value!r}. "
                "unit_index holds the grid on that scale."
            )
        super().__setattr__(name, value)

    def _fixed_message(self, name: str) -> str:
        return (
            f"The {self.variant} variant fixes {name} at {self._fixed[name]:g}. "
            'Use variant="ADE" to free it.'
        )
