"""The log posterior, as the search and the samplers use it."""

import copy
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import torch
from gpytorch.models import ExactGP
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.target.checks import FAILURES, check_trainable, matrices_per_gradient
from gpytorch_alf.inference.target.prior_terms import prior_terms
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.memory import batch_elements
from gpytorch_alf.solvers.base import Solver
from gpytorch_alf.solvers.exact import Exact

# On a CPU, batches only save Python's overhead, and pay for as long as they stay in the cache.
_CPU_BATCH_ELEMENTS = 600_000


class Target:
    """log p(y | θ) + log p(θ) + log |dθ/dz|, for a `process`.

    `z` holds every coordinate, on the model's device. A *point* holds the free ones, on the CPU,
    and has the value −inf where the model fails. Views share the model and its priors.

    Attributes:
        terms: The priors.
        without_prior: The parameters that have none.
        free: The coordinates that a point holds.
        counts: The exact evaluations on all rows so far, as "values" and "gradients".
        failure: The message of the last error that was turned into −inf.
    """

    def __init__(self, model: ExactGP, device: torch.device | str | None = None) -> None:
        self.process = process = Process(model, device)
        self.device, self.parameters = process.device, process.parameters
        process.solver.check_memory(process.x, matrices_per_gradient(model))
        check_trainable(process.model, process.x)
        if not self.parameters:
            raise ValueError("Every parameter has requires_grad=False, so there is nothing to fit.")
        self.terms = prior_terms(process)
        covered = {parameter for term in self.terms for parameter in term.parameters}
        self.without_prior = [p for p in self.parameters if p not in covered]
        self.free = np.arange(process.size)
        self.counts: Counter[str] = Counter()
        self.failure = ""
        # By the number of rows, the batch size that is left after running out of memory.
        self._largest_batch: dict[int, int] = {}
        self._rows: Tensor | None = None
        self._held_at: Tensor | None = None

    @property
    def dimension(self) -> int:
        return len(self.free)

    @property
    def n_rows(self) -> int:
        return len(self.process.y if self._rows is None else self._rows)

    def on_rows(self, rows: NDArray[np.int64]) -> Self:
        """Return the view that sees only those training rows."""
        if len(rows) == (total := len(self.process.y)):
            return self
        view = self.solved_by(self.process.solver.for_subset(len(rows), total))
        return view._view(_rows=torch.as_tensor(rows, device=self.device), counts=Counter())

    def solved_by(self, solver: Solver) -> Self:
        """Return the view with another solver."""
        return self._view(process=self.process.solved_by(solver))

    def restored(self, solver_state: Any) -> Self:
        """Return the view whose solver has that state."""
        return self.solved_by(self.process.solver.restored(solver_state))

    def holding(self, point: Array) -> Self:
        """Return the view in which parameters without a prior stay where `point` has them."""
        free = np.ones(len(point), dtype=bool)
        for parameter in self.without_prior:
            free[parameter.span] = False
        held_at = None if free.all() else as_tensor(point)
        return self._view(free=np.flatnonzero(free), _held_at=held_at)

    def on_cpu(self) -> "Target":
        """Return the same on the CPU, for work too small to be worth launching on a device."""
        if self.device.type == "cpu":
            return self
        return Target(self.process.export(), "cpu")._view(free=self.free, _held_at=self._held_at)

    def _view(self, **changes: Any) -> Self:
        view = copy.copy(self)
        vars(view).update(changes, batches=self.batches)
        return view

    def position(self, model: ExactGP | None = None) -> Tensor:
        """Return z for the present parameter values of `model`, or else of the process."""
        model, pieces = self.process.model if model is None else model, []
        for parameter in self.parameters:
            raw = model.get_parameter(parameter.name).detach().to(self.device, torch.float64)
            if not parameter.stores_coordinate:
                raw = parameter.coordinate_of(parameter.value_of(raw))
            pieces.append(raw.reshape(-1))
        return torch.cat(pieces)

    def complete(self, points: Tensor) -> Tensor:
        """Return z for a point or a batch."""
        if self._held_at is not None:
            held = self._held_at.expand(*points.shape[:-1], -1)
            points = held.index_copy(-1, torch.as_tensor(self.free, device="cpu"), points)
        return points.to(self.device)

    def raw_values(self, points: Array) -> Array:
        """Return what the model stores at each point, flattened."""
        raws = self.process.raws_at(self.complete(as_tensor(points)))
        return torch.cat([raw.reshape(len(points), -1) for raw in raws], dim=-1).cpu().numpy()

    def process_at(self, point: Array) -> Process:
        """Return a copy of the process that holds the point's values."""
        return self.process.holding(self.raw_values(point[None])[0])

    def log_prior(self, z: Tensor) -> Tensor:
        """Return the log prior, with the Jacobian, at one z."""
        own = dict(zip(self.parameters, self.process.split(z), strict=True))
        parts = [p.log_jacobian(own[p]) for p in own if p not in self.without_prior]
        for term in self.terms:
            parts += term.log_density(self.process, z, own[term.parameters[0]])
        return torch.cat([z[:0], *(part.reshape(-1) for part in parts)]).sum()

    def log_density(self, z: Tensor) -> Tensor:
        """Return the log posterior at z or a batch: NaN where there is no Cholesky factor."""
        solver = self.process.solver
        *terms, prior = self.map(partial(self._terms, solver, self._rows), z, solver.is_batched)
        return solver.log_likelihood(*terms) + prior

    def _terms(self, solver: Solver, rows: Tensor | None, z: Tensor) -> tuple[Tensor, ...]:
        gp = self.process.gp(self.process.raws_at(z))
        return *solver.likelihood_terms(gp, rows), self.log_prior(z)

    def __call__(self, points: Tensor) -> Tensor:
        """Return differentiable values at a point or a batch, or NaN where the model fails."""
        self.counts["gradients" if points.requires_grad else "values"] += points[..., 0].numel()
        try:
            return self.log_density(self.complete(points)).cpu()
        except FAILURES as error:
            self.failure = str(error)
            if points.ndim == 1:
                return points.sum() * np.nan
            return torch.stack([self(point) for point in points])

    def value(self, point: Array) -> float:
        """Return the value at one point."""
        return float(self.values(point[None])[0])

    def values(self, points: Array, label: str = "", progress: bool = False) -> Array:
        """Return the value at each row of `points`, under a progress bar if asked."""
        batches = []
        with progress_bar(label, len(points), progress) as bar:
            for found in self._in_batches(points, self):
                batches.append(found.reshape(-1))
                bar.update(len(batches[-1]))
        values = torch.cat(batches).numpy()
        return np.where(np.isfinite(values), values, -np.inf)

    def gradients(self, points: Array) -> tuple[Array, Array]:
        """Return the value and the gradient at each row of `points`."""

        def both(batch: Tensor) -> tuple[Tensor, Tensor]:
            value = self(batch.requires_grad_())
            return value.detach().reshape(-1), torch.autograd.grad(value.sum(), batch)[0].reshape(
                -1
            )

        with torch.enable_grad():
            found = list(self._in_batches(points, both))
        values, gradients = (torch.cat(column).numpy() for column in zip(*found, strict=True))
        gradients = gradients.reshape(points.shape)
        usable = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        return np.where(usable, values, -np.inf), np.where(usable[:, None], gradients, 0.0)

    def _in_batches(self, points: Array, function: Callable[[Tensor], Any]) -> Iterator[Any]:
        """Yield the function of each batch. One that runs out of memory is halved, for good."""
        left, size = as_tensor(points), self.batch_size if len(points) > 1 else 1
        while len(left):
            try:
                found = function(left[:size].squeeze(0).clone())
            except torch.OutOfMemoryError:
                if (size := min(size, len(left)) // 2) == 0:
                    raise
                self._largest_batch[self.n_rows] = size
                continue
            left = left[size:]
            yield found

    @property
    def batch_size(self) -> int:
        """How many points to evaluate at once."""
        if not (self.batches and self.process.solver.is_batched):
            return 1
        budget = batch_elements(self.device, _CPU_BATCH_ELEMENTS)
        size = budget // (self.n_rows * (self.n_rows + self.process.x.shape[1]))
        return min(size, self._largest_batch.get(self.n_rows, size)) if size >= 3 else 1

    def map(self, function: Callable[[Tensor], Any], z: Tensor, may_batch: bool = True) -> Any:
        """Apply a function of one z to one, or to a batch."""
        if z.ndim == 1:
            return function(z)
        if may_batch and self.batches:
            return torch.func.vmap(function)(z)
        results = [function(z[at]) for at in range(len(z))]
        if isinstance(results[0], Tensor):
            return torch.stack(results)
        return tuple(torch.stack(column) for column in zip(*results, strict=True))

    @cached_property
    def batches(self) -> bool:
        """Whether the model runs under `vmap`. One that branches on its values does not."""
        rows = torch.arange(2, device=self.device)
        z = self.process.y.new_zeros(2, self.process.size).requires_grad_()
        try:
            with torch.enable_grad():
                pieces = torch.func.vmap(partial(self._terms, Exact(), rows))(z)
                torch.autograd.grad(torch.stack([piece.sum() for piece in pieces]).sum(), z)
        except (RuntimeError, TypeError, ValueError):
            return False
        return True
