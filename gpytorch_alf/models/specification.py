"""The named models, and the arguments of `FunctionalGP`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import torch

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.kernels import ALFKernel, ASEKernel, FourierKernel, FunctionalKernel, SplineKernel
from gpytorch_alf.models.encoding import InputSpec, Representation

Family = str | Callable[..., FunctionalKernel]

WEIGHTS: dict[str, Callable[..., FunctionalKernel]] = {
    "Edn": partial(ALFKernel, variant="Edn"),
    "SDE": partial(ALFKernel, variant="SDE"),
    "ADE": partial(ALFKernel, variant="ADE"),
    "ASE": ASEKernel,
    "spline": SplineKernel,
    "fourier": FourierKernel,
}
_VECTORS: dict[str, Representation] = {
    "SE": "vector",
    "ARD": "vector",
    "FPCA": "fpca",
    "FFPCA": "ffpca",
}
MODEL_NAMES = (*WEIGHTS, *_VECTORS, "auto")
# The options that may be a dict by curve, and the value of a curve that the dict leaves out.
_BY_CURVE = {"derivative": 0, "smoothing": None}
_MOST_SCALARS_NAMED = 3


def model_name(name: str) -> str:
    """Return the usual spelling of a model's name."""
    for known in MODEL_NAMES:
        if str(name).lower() == known.lower():
            return known
    raise ValueError(f"There is no model {name!r}. Choose from {', '.join(MODEL_NAMES)}.")


@dataclass(frozen=True)
class Specification:
    """The arguments of `FunctionalGP`, spelt out for each curve."""

    model: dict[str, Family]
    derivative: dict[str, int]
    smoothing: dict[str, int | None]
    nu: float | None
    scaling: str
    inducing: int | None

    @classmethod
    def of(cls, data: Dataset, model: Any, **options: Any) -> "Specification":
        """Check the arguments, and spell them out."""
        if (inducing := options["inducing"]) is not None:
            if type(inducing) is bool or not isinstance(inducing, Integral) or int(inducing) < 1:
                raise ValueError(
                    f"inducing must be a positive whole number or None, not {inducing!r}."
                )
            options["inducing"] = int(inducing)
        model = model_name(model) if isinstance(model, str) else model
        families = _by_curve(data, "model", model, "ADE")
        families = {name: _checked_family(family) for name, family in families.items()}
        for option, default in _BY_CURVE.items():
            options[option] = _by_curve(data, option, options[option], default)
        return cls(families, **options)

    def input_spec(self, name: str) -> InputSpec:
        """Say how an input becomes columns."""
        if name not in self.model:
            return InputSpec("scalar")
        representation = _VECTORS.get(str(self.model[name]), "functional")
        return InputSpec(representation, self.derivative[name], self.smoothing[name])

    def __str__(self) -> str:
        return self.describe()

    def describe(self, scalars: Sequence[str] = ()) -> str:
        """Put the specification in words, with the names of any scalar inputs."""

        def describe(name: str) -> str:
            family, order, window = self.model[name], self.derivative[name], self.smoothing[name]
            text = f"{getattr(family, '__name__', family)} on {name}" + "′" * order
            return text + (f" (smoothing={window})" if window else "")

        parts = [describe(name) for name in self.model]
        if len(scalars) > _MOST_SCALARS_NAMED:
            parts.append(f"{len(scalars)} scalars")
        elif scalars:
            parts.append(f"scalar{'s' * (len(scalars) > 1)} {' and '.join(scalars)}")
        parts = parts or ["scalar inputs"]
        parts += [f"nu={self.nu}"] if self.nu else []
        return ", ".join(parts + ([f"inducing={self.inducing}"] if self.inducing else []))


def _checked_family(family: Family) -> Family:
    if isinstance(family, torch.nn.Module):
        kind = type(family).__name__
        raise TypeError(
            f"model takes a name or a kernel class, but got an instance of {kind}. "
            f"Pass {kind} itself, or functools.partial({kind}, ...) to set its options."
        )
    return family if callable(family) else model_name(family)


def _by_curve(data: Dataset, option: str, given: Any, default: Any) -> dict[str, Any]:
    curves = [name for name, value in data.inputs.items() if isinstance(value, Curves)]
    if not isinstance(given, Mapping):
        return dict.fromkeys(curves, given)
    if unknown := [name for name in given if name not in curves]:
        raise ValueError(f"{option} names {unknown}, but the data's curves are {curves}.")
    return {name: given.get(name, default) for name in curves}
