"""Named parameters and safe batch indexing, on top of GPyTorch's `Kernel`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from gpytorch.constraints import Interval
from gpytorch.kernels import Kernel
from gpytorch.priors import Prior
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from gpytorch_alf.kernels.constraints import support_constraint


class BatchSafeKernel(Kernel):
    """A kernel whose `active_dims` survive batch indexing, which GPyTorch applies to them too."""

    @property
    def batch_shape(self) -> torch.Size:
        # Read several times per evaluation, and GPyTorch's version visits every submodule.
        shapes = {self._batch_shape, *_child_batch_shapes(self)}
        return shapes.pop() if len(shapes) == 1 else torch.broadcast_shapes(*shapes)

    @batch_shape.setter
    def batch_shape(self, shape: torch.Size) -> None:
        self._batch_shape = torch.Size(shape)

    def __call__(
        self, x1: Tensor, x2: Tensor | None = None, diag: bool = False, *args: Any, **params: Any
    ) -> Any:
        if diag and x1.ndim > 1:
            # GPyTorch would mistake a batch of n diagonals of length n for one matrix.
            batch = torch.broadcast_shapes(self.batch_shape, x1.shape[:-2])
            x1 = x1.expand(*batch, -1, -1) if batch != x1.shape[:-2] else x1
        return super().__call__(x1, x2, diag, *args, **params)

    def __getitem__(self, index: Any) -> Self:
        return self._rebatch(super().__getitem__, index)

    def expand_batch(self, *sizes: Any) -> Self:
        """Return the kernel with its parameters expanded to a larger batch shape."""
        shape = sizes if all(isinstance(size, int) for size in sizes) else sizes[0]
        return self._rebatch(super().expand_batch, torch.Size(shape))

    def _rebatch(self, method: Callable[[Any], Self], argument: Any) -> Self:
        active_dims = self._buffers["active_dims"]
        self.active_dims = None
        try:
            kernel = method(argument)
        finally:
            self.active_dims = active_dims
        kernel.active_dims = active_dims
        return kernel


class ParametricKernel(BatchSafeKernel):
    """A kernel whose parameters are each declared by one call of `add_parameter`."""

    _added: tuple[str, ...] = ()

    def add_parameter(
        self,
        name: str,
        value: ArrayLike | Tensor | None,
        *,
        prior: Prior | None = None,
        constraint: Interval | None = None,
    ) -> None:
        """Register `raw_<name>`, `<name>_prior` and `raw_<name>_constraint`, as GPyTorch does.

        Afterwards `<name>` reads and sets the constrained value, of shape `batch x 1 x m`.

        Args:
            name: The name of the new attribute.
            value: The starting value: a number (m = 1) or m numbers. None starts at a raw value
                of 0. A constraint's own `initial_value` comes first.
            prior: The density of the constrained value.
            constraint: By default the support of the prior, and none without a prior.
        """
        if name in self._added or hasattr(self, f"raw_{name}") or name in dir(self):
            raise ValueError(f"{type(self).__name__} already has {name!r}. Choose another name.")
        start = torch.as_tensor(0.0 if value is None else value)
        if start.dim() > 1:
            raise ValueError(
                f"{name} must start at a number or a vector, but has shape {tuple(start.shape)}."
            )
        like = next(self.parameters(), torch.empty(0))
        raw = like.new_zeros(*self._batch_shape, 1, start.numel())
        self.register_parameter(f"raw_{name}", torch.nn.Parameter(raw))
        self._added = (*self._added, name)
        self._set_prior(name, prior)
        if constraint is None:
            constraint = support_constraint(prior)
        if constraint is not None:
            self.register_constraint(f"raw_{name}", constraint)
        if value is not None and (constraint is None or constraint.initial_value is None):
            self._set_value(name, value)

    def draw_candidates(self, count: int, rng: np.random.Generator) -> dict[str, NDArray[Any]]:
        """Draw starting points for the parameters whose priors would be a poor place to search.

        Returns:
            Constrained values by parameter name, each `count x batch x 1 x m`. The parameters
                left out are drawn from their priors.
        """
        return {}

    def softmax_terms(self) -> dict[str, tuple[Tensor, Tensor]]:
        """Declare the parameters c that enter the kernel as softmax(c @ basis + offset).

        The delayed-acceptance sampler uses these as features, so its surrogate needs fewer points.

        Returns:
            The `m x k` basis and the `k` offsets, by parameter name.
        """
        return {}

    def __getattr__(self, name: str) -> Any:
        if name in self._added:
            raw = getattr(self, f"raw_{name}")
            constraint = self._modules.get(f"raw_{name}_constraint")
            return raw if constraint is None else constraint.transform(raw)
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._added:
            self._set_value(name, value)
        elif name.endswith("_prior") and hasattr(self, f"raw_{name.removesuffix('_prior')}"):
            # In GPyTorch an assigned prior is displayed but never used.
            self._set_prior(name.removesuffix("_prior"), value)
        else:
            super().__setattr__(name, value)

    def _set_prior(self, name: str, prior: Prior | None) -> None:
        if prior is None:
            self._priors.pop(f"{name}_prior", None)
            self._modules.pop(f"{name}_prior", None)
            return
        if not isinstance(prior, Prior):
            raise TypeError(
                f"{name}_prior must be a GPyTorch Prior, but is a {type(prior).__name__}. "
                "gpytorch_alf.priors has the counterparts of Pyro's distributions."
            )
        self.register_prior(f"{name}_prior", prior, *prior_closures(name))

    def _set_lengthscale(self, value: ArrayLike | Tensor) -> None:
        if not self.has_lengthscale:
            raise AttributeError(f"{type(self).__name__} has no lengthscale of its own.")
        if (torch.as_tensor(value, dtype=torch.float64) == 0).any():
            raise ValueError(f"lengthscale must be positive, but got {value!r}.")
        self._set_value("lengthscale", value)

    def _set_value(self, name: str, value: ArrayLike | Tensor) -> None:
        raw = getattr(self, f"raw_{name}")
        new = torch.as_tensor(value, dtype=raw.dtype, device=raw.device)
        constraint = self._modules.get(f"raw_{name}_constraint")
        if not new.isfinite().all() or (constraint is not None and not constraint.check(new)):
            within = "" if constraint is None else f" and within its constraint, {constraint}"
            raise ValueError(f"{name} must be finite{within}, but got {value!r}.")
        if constraint is not None:
            # A value on a bound has an infinite raw value, which turns arithmetic into NaN.
            edge = -np.log(torch.finfo(raw.dtype).tiny)
            new = constraint.inverse_transform(new).nan_to_num(posinf=edge, neginf=-edge)
        if new.numel() == raw.numel():
            new = new.reshape(raw.shape)
        elif self._strict_init:  # GPyTorch turns this off to load a batch of samples.
            try:
                new = new.expand(raw.shape)
            except RuntimeError:
                raise ValueError(
                    f"{name} has shape {tuple(raw.shape)}, which a value of shape "
                    f"{tuple(new.shape)} cannot fill."
                ) from None
        self.initialize(**{f"raw_{name}": new})


def _child_batch_shapes(module: torch.nn.Module) -> Iterator[torch.Size]:
    for child in module._modules.values():
        if isinstance(child, Kernel):
            yield child.batch_shape
        elif child is not None and child._modules:
            yield from _child_batch_shapes(child)


def prior_closures(name: str) -> tuple[Callable[..., Tensor], Callable[..., None]]:
    """Return the getter and setter for `register_prior`. Unlike lambdas, they can be pickled."""
    return partial(_read, name), partial(_write, name)


def _read(name: str, module: torch.nn.Module) -> Tensor:
    return getattr(module, name)


def _write(name: str, module: torch.nn.Module, value: Tensor) -> None:
    setattr(module, name, value)
