"""The interface of a likelihood."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
import torch
from gpytorch.module import Module
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.buffers import Buffers
from gpytorch_alf.likelihoods.group_effect import GroupEffect
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.predictive import Predictive
from gpytorch_alf.solvers.base import Conditioned, Targets
from gpytorch_alf.transforms.base import AtDraws, Chain, LeftOut

# Rows set aside keep their place in every table. At this weight, no output has any effect.
_NO_WEIGHT = 1e-100
# Beyond this, a row is meant to be ignored. Taken at its word, it would drag σ² down.
_MOST_FACTOR = 100.0


class TrainingRows:
    """The scaled training outputs and their `Observations`, as tensors that are never changed.

    Each of m replicates enters the likelihood to the power 1/m. Equal curves are then exactly one
    row, and curves that differ by a scan's noise add its effect to σ².

    Attributes:
        y: The outputs: `rows`, or `rows x points`.
        n_fitted: How many, from the first, the hyperparameters were fitted to.
        are_alike: Whether they are independent, with equal noise.
        replicates: A code for each row's observation.
        weights: Each row's power.
    """

    def __init__(self, y: Tensor, observations: Observations | None, n_fitted: int) -> None:
        self.y, self.n_fitted, self.are_alike = y, n_fitted, observations is None
        self.observations = given = observations or Observations.plain(len(y))
        self.replicates = given.groups if self.are_alike else given.replicates(y.cpu().numpy())
        counts = np.bincount(self.replicates)[self.replicates]
        factors = np.minimum(given.factors, _MOST_FACTOR)
        weights = np.where(given.set_aside, 0, factors / given.factors / counts)
        self.weights = y.new_tensor(np.maximum(weights, _NO_WEIGHT))
        self.known, self.factors = y.new_tensor(given.known), y.new_tensor(factors)
        self.groups = torch.as_tensor(given.groups, device=y.device)

    @property
    def is_fitted(self) -> NDArray[np.bool_]:
        """Whether each row had an effect on the hyperparameters."""
        return ~self.observations.set_aside & (np.arange(len(self.y)) < self.n_fitted)

    def shuffled(self, rng: np.random.Generator) -> NDArray[np.int64]:
        """Return the rows in a random order, with replicates side by side."""
        order = rng.permutation(self.replicates.max() + 1)
        return order if self.are_alike else np.argsort(order[self.replicates], kind="stable")


class Response(Buffers):
    """A likelihood under fixed draws, which turns predictions of the process into the user's.

    Attributes:
        transform: From the user's outputs to the targets.
        noise: Each draw's variance of a new target about the process, if nothing is known of it.
        effect: The part of that which is a new group's effect.
        widening: A factor on the sd of new rows, less their known noise.
    """

    transform: Chain
    widening = 1.0

    def forward(
        self,
        latent: Predictive,
        rows: Observations | None = None,
        draw: int | None = None,
        noise: bool = True,
        actual: Tensor | None = None,
    ) -> Predictive:
        """Return the distribution of observations.

        Args:
            latent: That of the process. If `rows` are given, it includes their groups' effects.
            rows: What is known of the observations.
            draw: The one draw that `latent` is of; None for all.
            noise: False for the noise-free function, in the output's units.
            actual: The outputs, if these are the training rows.
        """
        raise NotImplementedError


class Likelihood(ABC):
    """p(y | f) for a model's training rows, at the hyperparameter values that the model holds.

    Args:
        module: The model's GPyTorch likelihood, which has the hyperparameters.
        rows: The training rows.
        transform: From their scaled outputs to the targets.
        group_effect: The offset that a group's rows share, if there is one.
    """

    def __init__(
        self, module: Module, rows: TrainingRows, transform: Chain, group_effect: GroupEffect | None
    ) -> None:
        self.module, self.rows, self.transform = module, rows, transform
        self.group_effect = None if rows.are_alike else group_effect

    @abstractmethod
    def targets(self, rows: Tensor | None = None) -> Targets:
        """Return the Gaussian observations that stand for those training rows, or for all."""

    @abstractmethod
    def left_out(self, conditioned: Conditioned) -> LeftOut:
        """Predict each group's targets from the others."""

    @abstractmethod
    def response(
        self, encoding: Chain, at_draws: AtDraws, at_mode: Callable[[], Conditioned]
    ) -> Response:
        """Return the likelihood under the draws, for outputs before `Parts.encoding`."""

    def observing(self, observations: Observations) -> Self:
        """Return the likelihood of the same outputs, with other groups, weights or exclusions."""
        other = copy.copy(self)
        other.rows = TrainingRows(self.rows.y, observations, self.rows.n_fitted)
        return other
