"""The random points that the search starts from."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
import torch
from gpytorch.means import ConstantMean, LinearMean
from torch import Tensor

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.parameters import Parameter
from gpytorch_alf.inference.target.prior_terms import kernel_inputs, output_scale
from gpytorch_alf.inference.target.target import Target

# The median of InverseGamma(5, 5), the prior that goes with length-scales of order one.
_UNIT_PRIOR_MEDIAN = 1.07


@runtime_checkable
class _HasOwnRule(Protocol):
    def draw_candidates(self, count: int, rng: np.random.Generator) -> dict[str, Array]: ...


def draw_candidates(target: Target, count: int, rng: np.random.Generator) -> Array:
    """Draw `count x dimension` points by the paper's rule, or else from the priors.

    A count of 0 gives the model's present values alone.

    Length-scales, σ_f/5 and 2σ_ε are half-normal, on the scale of the data. A module may give its
    own rule as `draw_candidates(count, rng)`. Every element is drawn on its own.
    """
    current = target.position().cpu().numpy()
    if count == 0:
        return current[None]
    modules = dict.fromkeys(parameter.module for parameter in target.parameters)
    own_rules = {module: _own_rule(target, module, count, rng) for module in modules}
    points = np.where(np.isfinite(current), current, 0.0) + rng.normal(size=(count, len(current)))
    for parameter in target.parameters:
        values: Any = own_rules[parameter.module].get(parameter.attribute)
        if values is None:
            values = _draw_values(target, parameter, count, rng)
        if values is None:
            continue
        values = torch.as_tensor(values, dtype=torch.float64, device=target.device)
        values = values.reshape(count, -1).expand(-1, parameter.shape.numel())
        coordinates = parameter.coordinate_of(values.reshape(count, *parameter.shape))
        drawn = coordinates.reshape(count, -1).cpu().numpy()
        # A value outside the parameter's bounds gives way to one inside them.
        inside = rng.normal(scale=2.0, size=drawn.shape)
        points[:, parameter.span] = np.where(np.isfinite(drawn), drawn, inside)
    return points


def _own_rule(
    target: Target, module: object, count: int, rng: np.random.Generator
) -> dict[str, Array]:
    if isinstance(module, ConstantMean | LinearMean):  # Their own start at 0 may be far from y.
        y = target.process.kept_y
        level = rng.normal(float(y.mean()), float(y.std()), count)
        return {"constant": level, "bias": level, "weights": np.zeros(count)}
    return module.draw_candidates(count, rng) if isinstance(module, _HasOwnRule) else {}


def _draw_values(
    target: Target, parameter: Parameter, count: int, rng: np.random.Generator
) -> Tensor | Array | None:
    terms = [term for term in target.terms if term.parameters == [parameter]]
    from_prior = terms[0].draw(count, rng) if terms else None
    half_normal = np.abs(rng.normal(size=(count, *parameter.shape)))
    signal, noise = output_scale(target.process)
    if parameter.role == "signal":
        return (5 * signal * half_normal) ** 2
    if parameter.role == "noise":
        return (noise * half_normal / 2) ** 2
    if parameter.role != "lengthscale":
        return from_prior
    if from_prior is not None:
        return half_normal * float(from_prior.median()) / _UNIT_PRIOR_MEDIAN
    x = kernel_inputs(target.process, parameter.module)
    return None if x is None else half_normal * float(x.var(dim=-2).sum().sqrt())
