"""The priors of a model: the user's where there is one, else the paper's, rescaled."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import torch
from torch import Tensor, nn

from gpytorch_alf.inference.randomness import torch_seeded
from gpytorch_alf.inference.target.checks import tolerating_failure
from gpytorch_alf.inference.target.parameters import Parameter
from gpytorch_alf.inference.target.process import Process, move_constants
from gpytorch_alf.kernels import CombinedKernel, LinearTermKernel
from gpytorch_alf.kernels.wrapper import WrappingKernel
from gpytorch_alf.linalg import chunks
from gpytorch_alf.priors import HalfNormalSdPrior, is_default

_PROBE_ROWS = 500


@dataclass(eq=False)
class PriorTerm:
    """One prior density.

    Attributes:
        parameters: The free parameters that it depends on.
        closure: Reads its argument from the model. None if that is simply the value of its one
            parameter.
        supplied: Whether the model had no prior here, so that the paper's was taken.
        name: What the model registered it as.
    """

    prior: Any
    parameters: list[Parameter]
    closure: Callable[[], Tensor] | None = None
    supplied: bool = False
    name: str | None = None

    def log_density(self, process: Process, z: Tensor, own: Tensor) -> list[Tensor]:
        """Return the addends of its log density at `z`, of which `own` is its first parameter's."""
        parameter, closure = self.parameters[0], self.closure
        if closure is None:
            return [self.prior.log_prob(parameter.value_at(own))]

        def read(at: Tensor) -> Tensor:
            with process.at(process.raws_at(at)):
                return closure()

        argument = read(z)
        parts = [self.prior.log_prob(argument)]
        if len(self.parameters) == 1 and argument.numel() == parameter.shape.numel():
            # It is the density of that function, so the function's Jacobian takes over.
            slopes = torch.func.grad(lambda at: self.prior.transform(read(at)).sum())(z)
            parts += [parameter.take(slopes).abs().log(), -parameter.log_jacobian(own)]
        return parts

    def on_cpu(self) -> Any:
        """Return a copy of the prior on the CPU."""
        prior = copy.deepcopy(self.prior).cpu()
        move_constants(prior, torch.device("cpu"))
        return prior

    def draw(self, count: int, rng: np.random.Generator) -> Tensor | None:
        """Draw `count` values of the parameter on the CPU, or None if the prior cannot."""
        if self.closure is not None:
            return None
        shape, prior = self.parameters[0].shape, self.on_cpu()
        each = (prior.batch_shape + prior.event_shape).numel()
        try:
            with torch_seeded(rng):
                values = prior.sample(torch.Size([count, max(shape.numel() // each, 1)]))
            return values.reshape(count, *shape).to(torch.float64)
        except (NotImplementedError, RuntimeError):
            return None

    def describe(self) -> str:
        """Name the prior, its constants and its source."""
        try:
            constants = {name: getattr(self.prior, name) for name in self.prior.arg_constraints}
        except (AttributeError, NotImplementedError):
            constants = {}
        numbers = ", ".join(
            f"{name}={float(value):.4g}"
            for name, value in constants.items()
            if isinstance(value, Tensor) and value.numel() == 1
        )
        target = ""
        if self.closure is not None:
            target = ", on a function of it"
        elif self.parameters[0].role in ("signal", "noise"):
            target = "" if isinstance(self.prior, HalfNormalSdPrior) else ", on the variance"
        source = "the default" if is_default(self.prior) else "your own"
        if self.supplied:
            source = "the paper's, rescaled to the training data"
        return f"{type(self.prior).__name__}({numbers}){target}: {source}"


def output_scale(process: Process) -> tuple[float, float]:
    """Return the sizes that the signal and the noise are measured against."""
    spread = float(process.kept_y.std())
    raws = [process.model.get_parameter(p.name).detach() for p in process.parameters]
    with torch.enable_grad(), process.at([raw.requires_grad_() for raw in raws]):
        mean = process.model.forward(process.x[:_PROBE_ROWS]).mean
    if mean.requires_grad:
        return spread, spread
    # With no free mean to absorb it, an offset in y is part of the signal.
    return float(np.hypot(spread, float(process.kept_y.mean() - mean.mean()))), spread


def prior_terms(process: Process) -> list[PriorTerm]:
    """Collect the registered priors, and complete them for φ, the output scale and the noise."""
    terms = _registered_terms(process)
    covered = {parameter for term in terms for parameter in term.parameters}
    signal, noise = output_scale(process)
    for parameter in process.parameters:
        if parameter in covered:
            continue
        if parameter.role in ("signal", "noise"):
            prior = HalfNormalSdPrior(signal if parameter.role == "signal" else noise)
        elif parameter.role == "lengthscale":
            prior = _lengthscale_prior(process, parameter.module)
        else:
            prior = None
        if prior is not None:
            prior = prior.to(device=process.device, dtype=torch.float64)
            terms.append(PriorTerm(prior, [parameter], supplied=True))
    return terms


def _registered_terms(process: Process) -> list[PriorTerm]:
    # Distinct, unremarkable values, so that no closure equals a parameter by accident.
    probe = torch.linspace(0.11, 0.83, process.size, dtype=torch.float64)
    coordinates = [piece.requires_grad_() for piece in process.split(probe.to(process.device))]
    pairs = list(zip(process.parameters, coordinates, strict=True))
    terms, seen = [], set()
    for name, module, prior, closure, _ in process.model.named_priors():
        if (id(module), id(prior), closure) in seen:
            continue
        seen.add((id(module), id(prior), closure))
        with torch.enable_grad(), process.at([p.raw_at(z) for p, z in pairs]):
            argument = prior.transform(closure(module))
            if not argument.requires_grad:
                continue
            slopes = torch.autograd.grad(argument.sum(), coordinates, allow_unused=True)
        used = [pair for pair, slope in zip(pairs, slopes, strict=True) if slope is not None]
        if not used:
            raise TypeError(
                f"The closure of the prior {name} does not read the module that it is given. "
                "Write it as `lambda module: module.lengthscale`, with no other variable."
            )
        value = used[0][0].value_at(used[0][1])
        direct = len(used) == 1 and argument.numel() == value.numel()
        direct = direct and torch.allclose(argument.reshape(value.shape), value)
        reader = None if direct else partial(closure, module)
        parameters = [parameter for parameter, _ in used]
        terms.append(PriorTerm(prior, parameters, reader, name=name.rpartition(".")[2]))
    return terms


@runtime_checkable
class _HasDefaultPrior(Protocol):
    def default_lengthscale_prior(self, x: Tensor) -> Any: ...


def _lengthscale_prior(process: Process, kernel: Any) -> Any:
    if not isinstance(kernel, _HasDefaultPrior):
        return None
    x = kernel_inputs(process, kernel)  # type: ignore[arg-type]
    return None if x is None else kernel.default_lengthscale_prior(x)


def kernel_inputs(process: Process, kernel: nn.Module) -> Tensor | None:
    """Return the training rows as the kernel sees them, after whatever the model does first."""
    for whole in process.model.modules():
        # A kernel that only lends its distance to another is never called itself.
        if isinstance(whole, WrappingKernel | LinearTermKernel) and whole.base_kernel is kernel:
            return kernel_inputs(process, whole)
        if isinstance(whole, CombinedKernel) and kernel in (parts := whole.parts):
            x, ends = kernel_inputs(process, whole), np.cumsum([p.n_columns for p in parts])
            return None if x is None else x.tensor_split(ends.tolist(), -1)[[*parts].index(kernel)]
    return _recorded_inputs(process, kernel)


def _recorded_inputs(process: Process, kernel: nn.Module) -> Tensor | None:
    seen: list[Tensor] = []
    forward = kernel.forward

    def record(x1: Tensor, *args: Any, **kwargs: Any) -> Any:
        seen.append(x1.detach())
        return forward(x1, *args, **kwargs)

    kernel.forward = record  # type: ignore[method-assign]
    try:
        parts = []
        for rows in chunks(process.x, _PROBE_ROWS):
            with tolerating_failure():
                process.gp().joint(rows)
            parts += seen[:1]
            seen.clear()
    finally:
        del kernel.forward
    return torch.cat(parts, dim=-2) if parts else None
