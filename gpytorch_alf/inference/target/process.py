"""A private float64 copy of a model, which can be evaluated at any hyperparameter values."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from gpytorch.kernels import Kernel, LinearKernel
from gpytorch.means import ConstantMean, LinearMean
from gpytorch.models import ExactGP
from gpytorch.module import Module
from linear_operator import to_dense
from numpy.typing import NDArray
from torch import Tensor
from torch.distributions import Distribution

from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.target.checks import check_model, usable_device
from gpytorch_alf.inference.target.parameters import free_parameters
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.parts import parts_of, set_parts
from gpytorch_alf.solvers.base import GP, Conditioned, Solver, Targets


def move_constants(distribution: Distribution, device: torch.device) -> None:
    """Move what `.to()` misses: several of GPyTorch's priors keep constants outside buffers."""
    for name, value in vars(distribution).items():
        if isinstance(value, Distribution):
            move_constants(value, device)
        elif isinstance(value, Tensor) and value.is_floating_point():
            vars(distribution)[name] = value.to(device=device, dtype=torch.float64)


def _dense_forward(kernel: Kernel, *args: Any, **kwargs: Any) -> Tensor:
    """GPyTorch factorises any matrix that a low-rank one is added to, at random if it is large."""
    return to_dense(type(kernel).forward(kernel, *args, **kwargs))


class Process:
    """A model without GPyTorch's caches, settings or approximations: only `forward` is called.

    Attributes:
        x: The training inputs.
        y: The scaled training outputs; for an output curve, the first component's scores.
        parameters: The free hyperparameters.
    """

    def __init__(self, model: ExactGP, device: torch.device | str | None = None) -> None:
        check_model(model)
        self.device = model.train_targets.device if device is None else usable_device(device)
        # Data that came out of a network carry its graph, which cannot be copied.
        data = {id(t): t.detach().clone() for t in (*model.train_inputs, model.train_targets)}
        self.model = copy.deepcopy(model, data).to(device=self.device, dtype=torch.float64).eval()
        for module in self.model.modules():
            if isinstance(module, Kernel):
                module.training = True  # Some kernels cache their matrices in eval mode.
            if isinstance(module, Distribution):
                move_constants(module, self.device)
            if isinstance(module, LinearKernel):
                module.forward = partial(_dense_forward, module)
        parts = parts_of(self.model)
        self.x = self.model.train_inputs[0].detach().to(torch.float64)
        self.y, self.solver = parts.scaled_targets(self.model), parts.solver.read_from(self.model)
        self.likelihood = parts.likelihood_of(self.model)
        self.parameters = free_parameters(self.model)
        self.model.requires_grad_(False)
        for parameter in self.parameters:
            # A mean is measured against the data's spread, so that a step of 1 suits any units.
            if isinstance(parameter.module, ConstantMean | LinearMean):
                run = float(self.x.var(0).sum().sqrt()) if parameter.attribute == "weights" else 1.0
                parameter.unit = float(self.kept_y.std()) / (run or 1.0)

    @property
    def size(self) -> int:
        """The number of values in all free parameters."""
        return sum(parameter.shape.numel() for parameter in self.parameters)

    @property
    def observations(self) -> Observations:
        """The groups, weights and known noise of the training rows."""
        return self.likelihood.rows.observations

    @property
    def kept_y(self) -> Tensor:
        """`y` without the rows that are set aside."""
        aside = self.observations.set_aside
        return self.y[np.flatnonzero(~aside).tolist()] if aside.any() else self.y

    def fork(self) -> Self:
        """Return a copy with parameters of its own, which shares the training data."""
        # Only data: any other attribute may refer to the modules, and must follow their copies.
        model, parts = self.model, parts_of(self.model)
        shared = [self.x, self.y, self.likelihood.rows, parts.observations, parts.curves]
        shared += [model.train_inputs, model.train_targets, *map(vars(model).get, parts.read_only)]
        return copy.deepcopy(self, {id(item): item for item in shared})

    def solved_by(self, solver: Solver) -> Self:
        """Return a view of the same model with another solver."""
        view = copy.copy(self)
        view.solver = solver
        return view

    def excluding(self, rows: NDArray[np.bool_]) -> Self:
        """Return a view in which those rows, and no others, are excluded from the likelihood."""
        view = copy.copy(self)
        view.likelihood = self.likelihood.observing(replace(self.observations, set_aside=rows))
        return view

    def holding(self, raw: Array) -> Self:
        """Return a copy whose model holds those raw values."""
        process = self.fork()
        process.write_to(process.model, raw)
        return process

    def present_raw(self) -> Array:
        """Return the values that the model holds, flattened: for a fit, the mode."""
        raws = [self.model.get_parameter(p.name).reshape(-1) for p in self.parameters]
        return torch.cat([self.y[:0], *raws]).cpu().numpy()

    def export(self) -> ExactGP:
        """Return a model that can be trained again."""
        model = self.fork().model
        for parameter in self.parameters:
            model.get_parameter(parameter.name).requires_grad_()
        set_parts(model, solver=self.solver)
        return model

    def write_to(self, model: ExactGP, raw: Array) -> None:
        """Put `model` at the raw values, and drop whatever it has cached from earlier ones."""
        with torch.no_grad():
            for parameter in self.parameters:
                model.get_parameter(parameter.name).copy_(parameter.take(as_tensor(raw)))
        set_parts(model, solver=self.solver)
        for module in model.modules():
            if isinstance(module, Module):
                module._clear_cache()

    @contextmanager
    def at(self, raws: Sequence[Tensor]) -> Iterator[None]:
        """Swap `raws` in for the free parameters. Make lazy tensors dense before leaving.

        This is the swap that `torch.func.functional_call` makes, less its walk over the modules,
        which at a few hundred rows costs as much as the Cholesky factor.
        """
        sites = [
            (module._parameters, name, module._parameters[name], raw)
            for parameter, raw in zip(self.parameters, raws, strict=True)
            for module, name in parameter.sites
        ]
        try:
            for table, name, _, raw in sites:
                table[name] = raw  # type: ignore[assignment]
            yield
        finally:
            for table, name, original, _ in sites:
                table[name] = original

    def split(self, flat: Tensor | Array) -> list[Tensor]:
        """Cut a flat vector into one tensor for each free parameter."""
        flat = flat if isinstance(flat, Tensor) else torch.tensor(flat, device=self.device)
        return [parameter.take(flat) for parameter in self.parameters]

    def raws_at(self, z: Tensor) -> list[Tensor]:
        """Return what the model stores for each free parameter, at the coordinates `z`."""
        return [parameter.raw_at(parameter.take(z)) for parameter in self.parameters]

    def at_draws(self, raw: Array, function: Callable[[], Tensor]) -> Tensor:
        """Stack a function of the model over the rows of `draws x size` raw values."""
        found = []
        for flat in raw:
            with self.at(self.split(flat)):
                found.append(function())
        return torch.stack(found)

    def gp(self, raws: Sequence[Tensor] | None = None) -> GP:
        """Return what a solver needs, at those values or else at the present ones."""
        return _AtValues(self, self.split(self.present_raw()) if raws is None else raws)

    def condition(self, raw: Array | None = None) -> Iterator[Conditioned]:
        """Yield the posterior at each row of `draws x size` raw values, or at the present ones."""
        own = self.fork()  # So that several threads can predict from one fit.
        for flat in self.present_raw()[None] if raw is None else raw:
            yield own.solver.condition(own.gp(own.split(flat)))


class _AtValues:
    """The `GP` of a process."""

    def __init__(self, process: Process, raws: Sequence[Tensor]) -> None:
        self.x, self._process, self._at = process.x, process, partial(process.at, raws)

    def joint(self, x: Tensor) -> tuple[Tensor, Tensor]:
        with self._at():
            prior = self._process.model.forward(x)
            return prior.mean, prior.lazy_covariance_matrix.to_dense()

    def marginal(self, x: Tensor) -> tuple[Tensor, Tensor]:
        with self._at():
            prior = self._process.model.forward(x)
            return prior.mean, prior.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)

    def cross(self, left: Tensor, right: Tensor) -> Tensor:
        with self._at():
            both = self._process.model.forward(torch.cat([left, right])).lazy_covariance_matrix
            return both[: left.shape[0], left.shape[0] :].to_dense()

    def targets(self, rows: Tensor | None = None) -> Targets:
        with self._at():
            return self._process.likelihood.targets(rows)
