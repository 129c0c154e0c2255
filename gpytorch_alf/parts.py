"""What a model has besides its mean and kernel: a solver, a likelihood and output transforms."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from gpytorch.models import ExactGP
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.errors import DataError
from gpytorch_alf.likelihoods.base import Likelihood, TrainingRows
from gpytorch_alf.likelihoods.gaussian import Gaussian, fixed_noise
from gpytorch_alf.likelihoods.group_effect import GroupEffect
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.solvers.base import Solver
from gpytorch_alf.solvers.exact import Exact
from gpytorch_alf.transforms.base import Chain
from gpytorch_alf.transforms.components import PrincipalComponents
from gpytorch_alf.transforms.floor import Floor
from gpytorch_alf.transforms.scaling import Scaling
from gpytorch_alf.transforms.warp import Warp

# A part with hyperparameters is also a submodule of the model, under this name.
_SUBMODULES = {"warp": "output_warp", "group_effect": "group_effect"}


@dataclass(frozen=True, eq=False)
class Parts:
    """The defaults are those of a plain GPyTorch model.

    Attributes:
        observations: The groups, weights and known noise of the rows; None if they are all alike.
        scaling: The first transform of the output. `warp` and then `basis` follow.
        floor: The least value that is predicted, in the user's units; or None.
        targets_are_scaled: Whether the model's `train_targets` have been through `scaling`.
        curves: For an output curve, its scaled values. `train_targets` is the first score.
        n_fitted: How many rows, from the first, the model was built on; None for all.
        read_only: The model's attributes that are never changed in place, so copies may share them.
    """

    solver: Solver = field(default_factory=Exact)
    likelihood: type[Likelihood] = Gaussian
    observations: Observations | None = None
    group_effect: GroupEffect | None = None
    scaling: Scaling = field(default_factory=Scaling)
    warp: Warp | None = None
    basis: PrincipalComponents | None = None
    floor: float | None = None
    targets_are_scaled: bool = False
    curves: NDArray[np.float64] | None = None
    n_fitted: int | None = None
    read_only: tuple[str, ...] = ()

    @property
    def transform(self) -> Chain:
        """From the scaled outputs to the targets."""
        return Chain(*(stage for stage in (self.warp, self.basis) if stage is not None))

    @property
    def encoding(self) -> Chain:
        """From the user's outputs to the scaled ones."""
        return Chain(self.scaling) if self.floor is None else Chain(Floor(self.floor), self.scaling)

    def scaled_targets(self, model: ExactGP) -> Tensor:
        """Return the model's `train_targets` after the scaling, in float64."""
        y = model.train_targets.detach().to(torch.float64)
        return y if self.targets_are_scaled else (y - self.scaling.offset) / self.scaling.unit

    def observations_of(self, model: ExactGP) -> Observations | None:
        """Return those of every training row, with any that `get_fantasy_model` has added."""
        return self.observations and self.observations.padded(len(model.train_inputs[0]))

    def likelihood_of(self, model: ExactGP) -> Likelihood:
        """Return the likelihood of the model's training rows."""
        y, observations = self.scaled_targets(model), self.observations_of(model)
        if (fixed := fixed_noise(model.likelihood)) is not None:
            known = fixed.detach().cpu().double().numpy() / self.scaling.unit**2
            observations = observations or Observations.plain(len(y))
            observations = replace(observations, known=observations.known + known)
        if self.curves is not None and len(self.curves) != len(y):
            raise DataError(
                "Rows were added to the model's tensors without their output curves. Add them with "
                "fit.update, or build the model again."
            )
        y = y if self.curves is None else y.new_tensor(self.curves)
        rows = TrainingRows(y, observations, self.n_fitted or len(y))
        transform = self.transform.to(y.device)
        return self.likelihood(model.likelihood, rows, transform, self.group_effect)


def parts_of(model: ExactGP) -> Parts:
    """Return those that `set_parts` gave the model."""
    return vars(model).get("_alf_parts") or Parts()


def set_parts(model: ExactGP, **changes: Any) -> None:
    """Replace some of the model's parts."""
    before = parts_of(model)
    vars(model)["_alf_parts"] = parts = replace(before, **changes)
    for part in _SUBMODULES.keys() & changes.keys():
        if changes[part] is not None:
            model.add_module(_SUBMODULES[part], changes[part].to(next(model.parameters())))
        elif vars(before)[part] is not None:
            delattr(model, _SUBMODULES[part])
    if "solver" in changes:
        device = next(model.parameters()).device
        for name, buffer in (
            dict.fromkeys(before.solver.buffers()) | parts.solver.buffers()
        ).items():
            model.register_buffer(name, None if buffer is None else buffer.to(device))
