"""Monotone transforms of the standardised output, under which it is Gaussian."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from gpytorch.constraints import Interval
from gpytorch.module import Module
from torch import Tensor

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.errors import DataError
from gpytorch_alf.kernels import exp_positive
from gpytorch_alf.priors import ExactBuffers, LogNormalPrior, UniformPrior, as_default

# In standard deviations. Nearer, outputs that are tied at the least would get unbounded density.
_LEAST_SHIFT = 0.05
_POWERS = (0.2, 1.8)


class Warp(Module, ExactBuffers):
    """w(y). Its formulas unpack the first axis of `constants`, and so serve many draws at once."""

    def constants(self) -> Tensor:
        """Return what the formulas need, at the present parameter values."""
        raise NotImplementedError

    @staticmethod
    def warped(y: Tensor, constants: Tensor) -> tuple[Tensor, Tensor]:
        """Return w(y) and log w′(y)."""
        raise NotImplementedError

    @staticmethod
    def unwarped(w: Tensor, constants: Tensor) -> Tensor:
        """Return the y that gives w."""
        raise NotImplementedError


class LogWarp(Warp):
    """w = log(y − zero), standardised, where `zero` is the output's own 0."""

    table: Tensor

    def __init__(self, y: Floats, zero: float) -> None:
        super().__init__()
        logs = np.log(y - zero)
        self.register_exact("table", [zero, logs.mean(), logs.std(ddof=1)])

    def constants(self) -> Tensor:
        return self.table

    @staticmethod
    def warped(y: Tensor, constants: Tensor) -> tuple[Tensor, Tensor]:
        zero, centre, spread = (constants[at] for at in range(3))
        logs = (y - zero).log()
        return (logs - centre) / spread, -logs - spread.log()

    @staticmethod
    def unwarped(w: Tensor, constants: Tensor) -> Tensor:
        zero, centre, spread = (constants[at] for at in range(3))
        return zero + (centre + spread * w).exp()


class PowerWarp(Warp):
    """w = r (uᵖ − 1) / p for u = 1 + y / r: Box and Cox's, with w = 0 and a slope of 1 at the mean.

    u is 0 at `shift` below the least training output. Below that uᵖ is −|u|ᵖ, so any y has a w.
    """

    least: Tensor
    register_constraint: Callable[..., None]
    register_prior: Callable[..., None]

    def __init__(self, y: Floats) -> None:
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


def check_positive(y: Floats, name: str) -> None:
    """Refuse outputs that have no logarithm."""
    if len(bad := np.flatnonzero(y <= 0)):
        raise DataError(
            f"transform='log' needs a positive output, but {name!r} is {y[bad[0]]:g} in row "
            f"{bad[0]} ({len(bad)} of {len(y)} rows are not positive). Use transform='power'."
        )
