"""A Box–Cox transform with a learnt power and shift."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import torch
from gpytorch.constraints import Interval
from gpytorch.module import Module
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.kernels import exp_positive
from gpytorch_alf.priors import LogNormalPrior, UniformPrior, as_default
from gpytorch_alf.transforms.warp import Warp

# In standard deviations. Nearer, outputs that are tied at the least would get unbounded density.
_LEAST_SHIFT = 0.05
_POWERS = (0.2, 1.8)


class PowerWarp(Warp):
    """w = r (uᵖ − 1) / p for u = 1 + y / r: Box and Cox's, with w = 0 and a slope of 1 at the mean.

    u is 0 at `shift` below the least training output. Below that uᵖ is −|u|ᵖ, so any y has a w.
    """

    # The identity, and then powers from 0.23 to 1.6 with shifts from 0.06 to 2.8.
    raw_grid = ((0.0, 0.0), *product((-4.0, -2.0, -1.1, -0.5, 0.8, 2.0), (-4.5, -1.5, 1.0)))
    least: Tensor
    register_constraint: Callable[..., None]
    register_prior: Callable[..., None]

    def __init__(self, y: NDArray[np.float64]) -> None:
        super().__init__()
        self.register_exact("least", y.min())
        for name, prior, constraint in (
            ("power", UniformPrior(*_POWERS), Interval(*_POWERS)),
            ("shift", LogNormalPrior(-0.5, 1.5), exp_positive(_LEAST_SHIFT)),
        ):
            self.register_parameter(f"raw_{name}", torch.nn.Parameter(torch.zeros(())))
            self.register_constraint(f"raw_{name}", constraint)
            self.register_prior(f"{name}_prior", as_default(prior), partial(_value, name))

    def constants(self) -> Tensor:
        return torch.stack([_value("power", self), _value("shift", self) - self.least])

    @staticmethod
    def warped(y: Tensor, constants: Tensor) -> tuple[Tensor, Tensor]:
        power, reach = constants[0], constants[1]
        u = 1 + y / reach
        log_size = u.abs().clamp_min(1e-150).log()
        return reach * (u.sign() * (power * log_size).exp() - 1) / power, (power - 1) * log_size

    @staticmethod
    def unwarped(w: Tensor, constants: Tensor) -> Tensor:
        power, reach = constants[0], constants[1]
        v = 1 + power * w / reach
        return reach * (v.sign() * v.abs().clamp_min(1e-150) ** (1 / power) - 1)


def _value(name: str, warp: Module) -> Tensor:
    return getattr(warp, f"raw_{name}_constraint").transform(getattr(warp, f"raw_{name}"))
