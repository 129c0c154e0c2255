"""GPyTorch priors made from Pyro's distributions.

Each prior keeps its constants in buffers, so it follows `.to()`, `state_dict` and pickle. Pyro's
distribution supplies draws, moments and the distribution function. The log density is written out,
because a fit evaluates it thousands of times and building a distribution costs more than using it.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeVar

import pyro.distributions as dist
import torch
from gpytorch.priors import Prior
from numpy.typing import ArrayLike
from torch import Tensor
from torch.distributions import constraints

__all__ = [
    "BetaPrior",
    "HalfNormalPrior",
    "HalfNormalSdPrior",
    "InverseGammaPrior",
    "LogNormalPrior",
    "NormalPrior",
    "RandomWalkPrior",
    "UniformPrior",
]

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_P = TypeVar("_P", bound="_PyroPrior")


class ExactBuffers(torch.nn.Module):
    """A module that keeps float64 copies of its buffers, so `.float().double()` loses nothing."""

    def register_exact(self, name: str, value: Any, *, persistent: bool = True) -> None:
        """Register `value` as a buffer, of the default dtype unless it is a float tensor."""
        exact = torch.as_tensor(value, dtype=torch.float64).detach()
        keep_dtype = isinstance(value, Tensor) and value.is_floating_point()
        dtype = value.dtype if keep_dtype else torch.get_default_dtype()
        self.register_buffer(name, exact.to(dtype, copy=True), persistent=persistent)
        self.__dict__.setdefault("_exact", {})[name] = exact.to("cpu", copy=True)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        exact = self.__dict__.get("_exact", {})
        # A buffer that has since been loaded or assigned keeps its new value.
        unchanged = [name for name in exact if _is_rounding_of(getattr(self, name), exact[name])]
        super()._apply(fn, recurse)
        for name in unchanged:
            setattr(self, name, exact[name].to(getattr(self, name), copy=True))
        return self


def _is_rounding_of(buffer: Tensor, exact: Tensor) -> bool:
    return buffer.is_meta or torch.equal(buffer.cpu(), exact.to(buffer.dtype))


class _PyroPrior(ExactBuffers, Prior):
    """A prior that builds a Pyro distribution from its buffers, named in `arg_constraints`."""

    arg_constraints: ClassVar[dict[str, Any]]
    batch_shape: torch.Size
    event_shape: torch.Size
    has_rsample = True
    _family: ClassVar[Any]
    _transform = None
    _built_as_default = False

    def __init__(self, *values: ArrayLike | Tensor, event_shape: Sequence[int] = ()) -> None:
        Prior.__init__(self, event_shape=torch.Size(event_shape), validate_args=False)
        for (name, allowed), value in zip(self.arg_constraints.items(), values, strict=True):
            number = torch.as_tensor(value, dtype=torch.float64)
            if not (allowed.check(number) & number.isfinite()).all():
                rule = "finite" if allowed is constraints.real else "positive and finite"
                raise ValueError(f"{type(self).__name__} needs a {rule} {name}, but got {value!r}.")
            self.register_exact(name, value)
        self._batch_shape = torch.broadcast_shapes(*(b.shape for b in self.buffers()))

    def _build(self) -> Any:
        return self._family(*(getattr(self, n) for n in self.arg_constraints), validate_args=False)

    def distribution(self) -> Any:
        """Return the Pyro distribution, on the prior's present device and dtype."""
        return self._build().expand(self.batch_shape)

    def expand(self, batch_shape: Sequence[int], _instance: None = None) -> Self:
        """Return a copy whose draws have independent entries over `batch_shape`."""
        shape = torch.Size(batch_shape)
        if self.event_shape and shape[-2:] == (1, *self.event_shape):
            shape = shape[:-1]  # GPyTorch passes a parameter's whole shape, `batch x 1 x m`.
        if torch.broadcast_shapes(self.batch_shape, shape) != shape:
            raise ValueError(f"Cannot expand a prior of shape {self.batch_shape} to {shape}.")
        expanded = copy.deepcopy(self)
        expanded._batch_shape = shape
        return expanded

    def _log_density(self, value: Tensor) -> Tensor:
        raise NotImplementedError

    def log_prob(self, value: Tensor) -> Tensor:
        """Return the log density, which is −inf outside the support."""
        density = self._log_density(value)
        if self.batch_shape:
            density = density.expand(torch.broadcast_shapes(density.shape, self.batch_shape))
        return density

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.distribution().rsample(torch.Size(sample_shape))

    def cdf(self, value: Tensor) -> Tensor:
        return self.distribution().cdf(value)

    @property
    def mean(self) -> Tensor:
        return self.distribution().mean

    @property
    def mode(self) -> Tensor:
        return self.distribution().mode

    @property
    def variance(self) -> Tensor:
        return self.distribution().variance

    def __repr__(self) -> str:
        shown = [f"size={size}" for size in self.event_shape]
        for name, value in self.named_buffers():
            single = value.numel() == 1 and not value.is_meta
            shown.append(f"{name}={value.item():.4g}" if single else f"{name}={list(value.shape)}")
        return f"{type(self).__name__}({', '.join(shown)})"


def as_default(prior: _P) -> _P:
    """Mark a prior as a default. It counts as one until its constants change."""
    prior._built_as_default = True
    return prior


def is_default(prior: Prior) -> bool:
    """Whether the prior is an unchanged default."""
    return getattr(prior, "_built_as_default", False) and all(
        _is_rounding_of(getattr(prior, name), exact)
        for name, exact in vars(prior)["_exact"].items()
    )


def _normal_log_density(deviation: Tensor, scale: Tensor, copies: int = 1) -> Tensor:
    """Return the log of `copies` times the Normal(0, scale) density."""
    standard = deviation / scale
    return torch.addcmul(-(scale * (_ROOT_TWO_PI / copies)).log(), standard, standard, value=-0.5)


class NormalPrior(_PyroPrior):
    """x ~ Normal(loc, scale), where `scale` is the standard deviation."""

    loc: Tensor
    scale: Tensor
    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}
    support = constraints.real
    _family = dist.Normal

    def __init__(self, loc: ArrayLike | Tensor, scale: ArrayLike | Tensor) -> None:
        super().__init__(loc, scale)

    def _log_density(self, value: Tensor) -> Tensor:
        return _normal_log_density(value - self.loc, self.scale)


class LogNormalPrior(_PyroPrior):
    """log x ~ Normal(loc, scale)."""

    loc: Tensor
    scale: Tensor
    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}
    support = constraints.positive
    _family = dist.LogNormal

    def __init__(self, loc: ArrayLike | Tensor, scale: ArrayLike | Tensor) -> None:
        super().__init__(loc, scale)

    def _log_density(self, value: Tensor) -> Tensor:
        log_value = value.log()
        density = _normal_log_density(log_value - self.loc, self.scale) - log_value
        return density.masked_fill(value <= 0, -math.inf)


class HalfNormalPrior(_PyroPrior):
    """x = |z|, with z ~ Normal(0, scale)."""

    scale: Tensor
    arg_constraints = {"scale": constraints.positive}
    support = constraints.nonnegative
    _family = dist.HalfNormal

    def __init__(self, scale: ArrayLike | Tensor) -> None:
        super().__init__(scale)

    def _log_density(self, value: Tensor) -> Tensor:
        return _normal_log_density(value, self.scale, copies=2).masked_fill(value < 0, -math.inf)


class HalfNormalSdPrior(_PyroPrior):
    """The density of a variance v with √v ~ HalfNormal(scale): v ~ Gamma(½, rate 1 / (2 scale²)).

    GPyTorch's `outputscale` and `noise` are variances, whereas the paper's priors are on standard
    deviations. This is the paper's prior, with the Jacobian of the square.
    """

    scale: Tensor
    arg_constraints = {"scale": constraints.positive}
    support = constraints.positive

    def __init__(self, scale: ArrayLike | Tensor) -> None:
        super().__init__(scale)

    def _build(self) -> Any:
        return dist.Gamma(0.5, 0.5 / self.scale.square(), validate_args=False)

    def _log_density(self, value: Tensor) -> Tensor:
        scale = self.scale
        kernel = torch.addcdiv(value.log(), value, scale * scale)
        density = torch.add(-(scale * _ROOT_TWO_PI).log(), kernel, alpha=-0.5)
        return density.masked_fill(value <= 0, -math.inf)


class InverseGammaPrior(_PyroPrior):
    """1 / x ~ Gamma(concentration, rate). Multiplying `rate` by c multiplies x by c."""

    concentration: Tensor
    rate: Tensor
    arg_constraints = {"concentration": constraints.positive, "rate": constraints.positive}
    support = constraints.positive
    _family = dist.InverseGamma

    def __init__(self, concentration: ArrayLike | Tensor, rate: ArrayLike | Tensor) -> None:
        super().__init__(concentration, rate)

    def _log_density(self, value: Tensor) -> Tensor:
        concentration, rate = self.concentration, self.rate
        constant = torch.xlogy(concentration, rate) - concentration.lgamma()
        density = torch.addcmul(constant, concentration + 1, value.log(), value=-1) - rate / value
        return density.masked_fill(value <= 0, -math.inf)

    @property
    def mean(self) -> Tensor:
        return (self.rate / (self.concentration - 1).clamp_min(0)).expand(self.batch_shape)

    @property
    def mode(self) -> Tensor:
        return (self.rate / (self.concentration + 1)).expand(self.batch_shape)

    @property
    def variance(self) -> Tensor:
        return self.mean.square() / (self.concentration - 2).clamp_min(0)


class BetaPrior(_PyroPrior):
    """The density is proportional to x^(concentration1 − 1) (1 − x)^(concentration0 − 1)."""

    concentration1: Tensor
    concentration0: Tensor
    arg_constraints = {
        "concentration1": constraints.positive,
        "concentration0": constraints.positive,
    }
    support = constraints.unit_interval
    _family = dist.Beta

    def __init__(
        self, concentration1: ArrayLike | Tensor, concentration0: ArrayLike | Tensor
    ) -> None:
        super().__init__(concentration1, concentration0)

    def _log_density(self, value: Tensor) -> Tensor:
        a, b = self.concentration1, self.concentration0
        # A sigmoid rounds to exactly 0 or 1, where even the uniform density's gradient is 0 / 0.
        limits = torch.finfo(value.dtype)
        inside = value * (1 - limits.eps / 2) + limits.tiny
        density = torch.addcmul((a + b).lgamma() - a.lgamma() - b.lgamma(), a - 1, inside.log())
        density = torch.addcmul(density, b - 1, (1 - inside).log())
        return density.masked_fill((value < 0) | (value > 1), -math.inf)


class UniformPrior(_PyroPrior):
    """x is uniform from `low` to `high`."""

    low: Tensor
    high: Tensor
    arg_constraints = {"low": constraints.real, "high": constraints.real}
    _family = dist.Uniform

    def __init__(self, low: ArrayLike | Tensor, high: ArrayLike | Tensor) -> None:
        super().__init__(low, high)
        if not (self.low < self.high).all():
            raise ValueError(f"UniformPrior needs low < high, but got {low!r} and {high!r}.")

    @property
    def support(self) -> Any:
        return constraints.interval(self.low, self.high)

    def _log_density(self, value: Tensor) -> Tensor:
        density = 0 * value - (self.high - self.low).log()
        return density.masked_fill((value < self.low) | (value > self.high), -math.inf)


class RandomWalkPrior(_PyroPrior):
    """A vector c whose steps c[i + 1] − c[i], and whose mean, are independent Normal(0, scale).

    The term for the mean makes the density proper, and favours neither end of the vector.

    Args:
        size: The length of the vector, which is the last dimension of a value.
        scale: The standard deviation of a step.
    """

    scale: Tensor
    arg_constraints = {"scale": constraints.positive}
    support = constraints.real_vector

    def __init__(self, size: int, scale: ArrayLike | Tensor = 2.0) -> None:
        if size < 2:
            raise ValueError(f"A random walk needs a size of at least 2, but got {size}.")
        super().__init__(scale, event_shape=(size,))

    @staticmethod
    def _mean_and_steps(value: Tensor) -> Tensor:
        """Apply the linear map, of determinant 1, that makes the entries independent."""
        return torch.cat([value.mean(-1, keepdim=True), value.diff()], dim=-1)

    def _build(self) -> Any:
        eye = torch.eye(self.event_shape[0], dtype=self.scale.dtype, device=self.scale.device)
        root = self._mean_and_steps(eye) / self.scale[..., None, None]
        return dist.MultivariateNormal(
            torch.zeros_like(eye[0]), precision_matrix=root @ root.mT, validate_args=False
        )

    def _log_density(self, value: Tensor) -> Tensor:
        if value.shape[-1:] != self.event_shape:
            raise ValueError(f"{self} cannot score a value of shape {tuple(value.shape)}.")
        return _normal_log_density(self._mean_and_steps(value), self.scale[..., None]).sum(-1)
