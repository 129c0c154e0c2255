"""The named models, and the arguments of `FunctionalGP`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import torch

from gpytorch_alf.choices import TRANSFORMS, model_name
from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.text import is_text
from gpytorch_alf.kernels import ALFKernel, ASEKernel, FourierKernel, FunctionalKernel, SplineKernel
from gpytorch_alf.models.encoding import InputSpec, Representation

Family = str | Callable[..., FunctionalKernel]

FINE_COEFFICIENTS = 30
WEIGHTS: dict[str, Callable[..., FunctionalKernel]] = {
    "Edn": partial(ALFKernel, variant="Edn"),
    "SDE": partial(ALFKernel, variant="SDE"),
    "ADE": partial(ALFKernel, variant="ADE"),
    "ASE": ASEKernel,
    "spline": SplineKernel,
    "fourier": FourierKernel,
    "fine": partial(SplineKernel, n_coefficients=FINE_COEFFICIENTS),
}
BASELINES: dict[str, Representation] = {
    "SE": "vector",
    "ARD": "vector",
    "FPCA": "fpca",
    "FFPCA": "ffpca",
}
# The options that may be a dict by curve, and the value of a curve that the dict leaves out.
_BY_CURVE = {"derivative": 0, "smoothing": None}
_OPTIONS = ("filter", "pooling", "linear", "transform", "robust", "group_effect")
_MOST_SCALARS_NAMED = 3


@dataclass(frozen=True)
class Specification:
    """The arguments of `FunctionalGP`, spelt out for each curve."""

    model: dict[str, Family]
    derivative: dict[str, int]
    smoothing: dict[str, int | None]
    nu: float | None
    scaling: str
    inducing: int | None
    filter: dict[str, bool | None] = field(default_factory=dict)
    pooling: dict[str, bool | None] = field(default_factory=dict)
    linear: bool | None = None
    transform: str | bool | None = None
    robust: bool | None = None
    group_effect: bool | None = None

    @classmethod
    def of(cls, data: Dataset, model: Any, **options: Any) -> "Specification":
        """Check the arguments, and spell them out. Those left out have their defaults."""
        options = dict.fromkeys([*_OPTIONS, "nu", "inducing"]) | _BY_CURVE | options
        options.setdefault("scaling", "pooled")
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
        for option in ("filter", "pooling"):
            given = _by_curve(data, option, options[option], None).items()
            options[option] = {n: _switch(option, on) for n, on in given if on is not None}
            for name in (name for name, on in given if on and families[name] in BASELINES):
                raise ValueError(
                    f"{option} needs a weight function, but {name!r} has {families[name]}. Use "
                    f"'spline' or 'ADE' there, or give {option} as a dict of the other curves."
                )
        transform = options["transform"]
        if transform is not False and not (transform is None or str(transform) in TRANSFORMS):
            raise ValueError(f"transform must be None, 'log' or 'power', not {transform!r}.")
        for option in ("linear", "robust", "group_effect"):
            options[option] = _switch(option, options[option])
        if options["group_effect"] and data.groups is None:
            raise ValueError("group_effect=True needs the rows' groups. Give the data groups=.")
        return cls(families, **options)

    def arguments(self) -> dict[str, Any]:
        """Return the arguments that build it again, less the options that were not given."""
        unset = [name for name in _OPTIONS if getattr(self, name) in (None, {})]
        return {name: value for name, value in asdict(self).items() if name not in unset}

    @property
    def has_wide_priors(self) -> bool:
        """Whether the kernel goes beyond the paper's, whose priors would hold it back."""
        return any([*self.filter.values(), *self.pooling.values(), self.linear])

    @property
    def ruled_out(self) -> tuple[str, ...]:
        """The options that were given as False."""
        given = {"linear": self.linear, "transform": self.transform}
        for option in ("filter", "pooling"):
            given |= {f"{option} {name}": on for name, on in getattr(self, option).items()}
        return tuple(name for name, value in given.items() if value is False)

    def input_spec(self, name: str, data: Dataset) -> InputSpec:
        """Say how an input becomes columns."""
        if name not in self.model:
            return InputSpec("category" if is_text(data[name]) else "scalar")
        representation = BASELINES.get(str(self.model[name]), "functional")
        return InputSpec(representation, self.derivative[name], self.smoothing[name])

    def __str__(self) -> str:
        return self.describe()

    def describe(self, scalars: Sequence[str] = ()) -> str:
        """Put the specification in words, with the names of any scalar inputs."""

        def describe(name: str) -> str:
            family, order, window = self.model[name], self.derivative[name], self.smoothing[name]
            text = f"{getattr(family, '__name__', family)} on {name}" + "′" * order
            extras = [f"smoothing={window}"] if window else []
            extras += [key for key in ("filter", "pooling") if getattr(self, key).get(name)]
            return text + (f" ({', '.join(extras)})" if extras else "")

        parts = [describe(name) for name in self.model]
        if len(scalars) > _MOST_SCALARS_NAMED:
            parts.append(f"{len(scalars)} scalars")
        elif scalars:
            parts.append(f"scalar{'s' * (len(scalars) > 1)} {' and '.join(scalars)}")
        parts = parts or ["scalar inputs"]
        parts += [f"nu={self.nu}"] if self.nu else []
        parts += ["linear"] if self.linear else []
        return ", ".join(parts + self.describe_parts())

    def describe_parts(self) -> list[str]:
        """Name the options that are not the kernel's."""
        parts = [f"transform={self.transform}"] if self.transform else []
        parts += ["group effect"] if self.group_effect else []
        parts += ["robust"] if self.robust else []
        return parts + ([f"inducing={self.inducing}"] if self.inducing else [])


def _checked_family(family: Family) -> Family:
    if isinstance(family, torch.nn.Module):
        kind = type(family).__name__
        raise TypeError(
            f"model takes a name or a kernel class, but got an instance of {kind}. "
            f"Pass {kind} itself, or functools.partial({kind}, ...) to set its options."
        )
    return family if callable(family) else model_name(family)


def _switch(option: str, value: Any) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise ValueError(f"{option} must be True or False, not {value!r}.")
    return None if value is None else bool(value)


def _by_curve(data: Dataset, option: str, given: Any, default: Any) -> dict[str, Any]:
    curves = [name for name, value in data.inputs.items() if isinstance(value, Curves)]
    if not isinstance(given, Mapping):
        return dict.fromkeys(curves, given)
    if unknown := [name for name in given if name not in curves]:
        raise ValueError(f"{option} names {unknown}, but the data's curves are {curves}.")
    return {name: given.get(name, default) for name in curves}
