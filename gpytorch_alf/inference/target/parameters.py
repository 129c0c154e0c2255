"""A model's free parameters, and their unconstrained coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import torch
from gpytorch.kernels import Kernel, ScaleKernel
from gpytorch.likelihoods.noise_models import HomoskedasticNoise
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

Role = Literal["lengthscale", "signal", "noise", "other"]


@dataclass(eq=False)
class Parameter:
    """One trainable tensor, in three forms.

    `raw` is what the model stores, `value` is that after its constraint, and `coordinate` is the
    log or logit of the value between its bounds. Coordinates do not depend on the constraint's
    transform, so softplus and exp give the same sampler. An unbounded value is `unit` times its
    coordinate.
    """

    name: str
    shape: torch.Size
    span: slice
    sites: list[tuple[nn.Module, str]]
    constraint: Any
    unit: float = 1.0

    @property
    def module(self) -> nn.Module:
        return self.sites[0][0]

    @property
    def attribute(self) -> str:
        return self.sites[0][1].removeprefix("raw_")

    @property
    def role(self) -> Role:
        if isinstance(self.module, ScaleKernel) and self.attribute == "outputscale":
            return "signal"
        if isinstance(self.module, HomoskedasticNoise) and self.attribute == "noise":
            return "noise"
        if isinstance(self.module, Kernel) and self.attribute == "lengthscale":
            return "lengthscale"
        return "other"

    @cached_property
    def _bounds(self) -> tuple[Tensor | None, Tensor | None]:
        if self.constraint is None:
            return None, None
        lower, upper = self.constraint.lower_bound, self.constraint.upper_bound
        return (
            lower if bool(lower.isfinite().all()) else None,
            upper if bool(upper.isfinite().all()) else None,
        )

    @cached_property
    def stores_coordinate(self) -> bool:
        """Whether raw and coordinate are the same number, which saves a round trip."""
        if self.constraint is None:
            return self.unit == 1
        probe = self.constraint.lower_bound.new_full(self.shape, 0.7)
        expected = self.value_at(probe)
        return torch.allclose(self.constraint.transform(probe), expected, rtol=1e-13, atol=0)

    def take(self, flat: Tensor) -> Tensor:
        """Cut this parameter out of `batch x dimension` vectors."""
        return flat[..., self.span].reshape(flat.shape[:-1] + self.shape)

    def value_at(self, coordinate: Tensor) -> Tensor:
        lower, upper = self._bounds
        if lower is not None and upper is not None:
            return lower + (upper - lower) * coordinate.sigmoid()
        if lower is not None:
            return lower + coordinate.exp()
        return self.unit * coordinate if upper is None else upper - coordinate.exp()

    def coordinate_of(self, value: Tensor) -> Tensor:
        """Invert `value_at`. Values beyond the bounds give NaN."""
        lower, upper = self._bounds
        if lower is not None and upper is not None:
            return (value - lower).log() - (upper - value).log()
        if lower is not None:
            return (value - lower).log()
        return value / self.unit if upper is None else (upper - value).log()

    def log_jacobian(self, coordinate: Tensor) -> Tensor:
        """log |d value / d coordinate|, element by element."""
        lower, upper = self._bounds
        if lower is not None and upper is not None:
            return 2 * logsigmoid(coordinate) - coordinate + (upper - lower).log()
        if lower is None and upper is None:
            return torch.full_like(coordinate, math.log(self.unit))
        return coordinate

    def raw_at(self, coordinate: Tensor) -> Tensor:
        if self.stores_coordinate:
            return coordinate
        value = self.value_at(coordinate)
        return value if self.constraint is None else self.constraint.inverse_transform(value)

    def value_of(self, raw: Tensor) -> Tensor:
        return raw if self.constraint is None else self.constraint.transform(raw)


def free_parameters(model: nn.Module) -> list[Parameter]:
    """List the parameters that require gradients, each once however many modules share it."""
    found: dict[int, Parameter] = {}
    end = 0
    for name, tensor in model.named_parameters(remove_duplicate=False):
        if not tensor.requires_grad or tensor.numel() == 0:
            continue
        path, _, attribute = name.rpartition(".")
        module = model.get_submodule(path)
        if id(tensor) not in found:
            constraint = getattr(module, f"{attribute}_constraint", None)
            span = slice(end, end + tensor.numel())
            found[id(tensor)] = Parameter(name, tensor.shape, span, [], constraint)
            end = span.stop
        if (module, attribute) not in found[id(tensor)].sites:
            found[id(tensor)].sites.append((module, attribute))
    return list(found.values())
