"""A random offset for each group of rows."""

import math
from collections.abc import Callable

import torch
from gpytorch.module import Module
from torch import Tensor

from gpytorch_alf.kernels import exp_positive
from gpytorch_alf.kernels.base import prior_closures
from gpytorch_alf.priors import HalfNormalPrior, as_default


class GroupEffect(Module):
    """An offset that the rows of a group share, drawn for each group from N(0, `group_sd`²)."""

    register_constraint: Callable[..., None]
    register_prior: Callable[..., None]

    def __init__(self, scale: float = 1.0) -> None:
        super().__init__()
        start = torch.tensor(math.log(scale) - 1)
        self.register_parameter("raw_group_sd", torch.nn.Parameter(start))
        self.register_constraint("raw_group_sd", exp_positive())
        prior = as_default(HalfNormalPrior(scale))
        self.register_prior("group_sd_prior", prior, prior_closures("group_sd")[0])

    @property
    def group_sd(self) -> Tensor:
        return self.raw_group_sd_constraint.transform(self.raw_group_sd)
