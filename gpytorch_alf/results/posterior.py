"""Prediction and simulation over posterior draws, in the output's units."""

import threading
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.likelihoods.base import Response
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.linalg import chunks
from gpytorch_alf.memory import check_memory
from gpytorch_alf.models import interface_of
from gpytorch_alf.parts import parts_of
from gpytorch_alf.predictive import Predictive
from gpytorch_alf.results.prediction.emulator import output_mean
from gpytorch_alf.results.prediction.predictor import Predictor, exact_moments
from gpytorch_alf.results.quantities import Quantities
from gpytorch_alf.results.tables import statistics
from gpytorch_alf.solvers.base import Conditioned

_THINNED_DRAWS = 100
# The rows whose moments are held at once, for one output and for a curve; and for one table.
_MOMENT_ROWS, _CURVE_ROWS, _TABLE_ROWS = 20_000, 2000, 1000
_GRAPH_ELEMENTS = 4_000_000


class Posterior:
    """A process and the `raw` draws of its hyperparameters.

    Attributes:
        thinned: The evenly spaced draws that predictions use.
        widening: A factor on the sd of predictions at new rows.
    """

    def __init__(
        self, process: Process, raw: Array, thinned: int = _THINNED_DRAWS, widening: float = 1.0
    ) -> None:
        self.process, self.raw, self.interface = process, raw, interface_of(process.model)
        count, self.widening = min(len(raw), thinned), widening
        self.thinned = raw[np.arange(count) * len(raw) // count]
        self._predictor: Predictor | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Process, Array, int, float]]:
        # A copy or a pickle leaves out what is kept, which is large and can be made again.
        return type(self), (self.process, self.raw, len(self.thinned), self.widening)

    @classmethod
    def at_present(cls, process: Process) -> "Posterior":
        """Return the one with a single draw, the values that the process holds."""
        return cls(process, process.present_raw()[None])

    @cached_property
    def quantities(self) -> Quantities:
        return Quantities(self.process, self.raw)

    @cached_property
    def response(self) -> Response:
        with torch.inference_mode(False), torch.no_grad():
            process, encoding = self.process, parts_of(self.process.model).encoding
            is_present = np.array_equal(self.thinned, process.present_raw()[None])
            own = process if is_present else process.fork()
            at_draws = (
                (lambda read: read()[None]) if is_present else partial(own.at_draws, self.thinned)
            )
            found = own.likelihood.response(encoding, at_draws, lambda: next(process.condition()))
        found.widening = self.widening
        return found

    @property
    def training_outputs(self) -> Tensor:
        """In the user's units."""
        return parts_of(self.process.model).scaling.inverse(self.process.likelihood.rows.y)

    def unit_at_mean(self) -> float:
        """Return what a step of 1 in the target is in the user's units, at the mean output."""
        mean = self.process.y.new_tensor(parts_of(self.process.model).scaling.offset)
        return float((-self.response.transform.at_draw(0).forward(mean)[1]).exp())

    def conditioned(self) -> Iterator[tuple[int, Conditioned]]:
        """Yield the number and the posterior of each thinned draw."""
        return enumerate(self.process.condition(self.thinned))

    def observe(
        self, draw: int, one: Conditioned, x: Tensor, rows: Observations | None, jointly: bool
    ) -> Predictive:
        """Return the distribution of new observations under one of the `conditioned` draws."""
        latent = Predictive.of_draw(*one.predict(x, _groups(rows, x), jointly))
        return self.response(latent, rows, draw)

    def predictor(self, budget: int | None) -> Predictor:
        """Return what prediction keeps, made on first use. No budget asks for means alone."""
        noise = self.response.noise
        with self._lock, torch.inference_mode(False), torch.no_grad():
            if self._predictor is None or budget not in (None, self._predictor.budget):
                self._predictor = None  # So that two are never held at once.
                self._predictor = Predictor(self.process, self.thinned, noise, budget)
            return self._predictor

    def predict(
        self,
        x: Tensor,
        tails: tuple[float, float],
        noise: bool,
        budget: int | None,
        rows: Observations | None = None,
    ) -> Array:
        """Return the mixture's `statistics`. With no budget, keep nothing and use every draw."""
        shape, rows = self.process.likelihood.rows.y.shape[1:], rows if noise else None
        found, size = [np.empty((4, 0, *shape))], _CURVE_ROWS if shape else _MOMENT_ROWS
        for start in range(0, len(x), size):
            own = rows and rows[start : start + size]
            means, variances = self._moments(x[start : start + size], own, budget)
            for first in range(0, variances.shape[1], _TABLE_ROWS):
                some = slice(first, first + _TABLE_ROWS)
                latent = Predictive(means[..., some], variances[:, some])
                predictive = self.response(latent, own and own[some], noise=noise)
                found.append(statistics(predictive, tails))
        return np.concatenate(found, axis=1)

    def _moments(
        self, x: Tensor, rows: Observations | None, budget: int | None
    ) -> tuple[Tensor, Tensor]:
        """Return the process's under each draw: given `rows`, with their groups' effects."""
        is_known = rows and rows.groups.min() <= self.process.observations.groups.max()
        if budget is None or (is_known and self.process.likelihood.group_effect is not None):
            return exact_moments(self.process, self.thinned, x, _groups(rows, x))
        means, variances = self.predictor(budget).moments(x, checked=True)
        return means, variances + self.response.effect[:, None] if rows else variances

    def covariance(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mixture's mean and covariance, noise included."""
        matrices = 2 + 4 * len(self.interface.labels())
        check_memory(len(x), matrices, x.device, "A covariance matrix", "Ask for fewer rows.")
        means: list[Tensor] = []
        total: Any = 0
        for draw, one in self.conditioned():
            mean, covariance = self.observe(draw, one, x, None, jointly=True).joint_moments()
            means.append(mean)
            total += covariance
        centred = torch.stack(means) - (centre := torch.stack(means).mean(0))
        return centre, (total + torch.einsum("di...,dj...->ij...", centred, centred)) / len(means)

    def mean(self, x: Tensor, budget: int) -> Tensor:
        """Return the posterior mean at each row, with no work on variances unless it needs them."""
        predictor = self.predictor(None if self.response.transform.is_affine else budget)
        parts = chunks(x, _TABLE_ROWS) or [x]
        return torch.cat([output_mean(predictor, self.response, rows) for rows in parts])

    def jacobian(self, new: Any, budget: int) -> dict[str, Array]:
        """Return the slopes of the mean along each input, with an axis for any output curve."""
        transform, shape = self.response.transform, self.process.likelihood.rows.y.shape[1:]
        if transform.is_affine and shape:
            # A backward pass for each component, and not for each point.
            predictor = self.predictor(None)
            units = torch.eye(predictor.weights.shape[1]).to(self.process.y)
            loadings = transform.inverse_slopes(units).cpu().numpy()
            used = np.flatnonzero(loadings.any(axis=1)).tolist()
            found = self._slopes(new, lambda x: predictor.means(x).mean(0)[used].T, len(used))
            mix = partial(np.einsum, "cp,nc...->np...", loadings[used], optimize=True)
            return {name: mix(slopes) for name, slopes in found.items()}
        found = self._slopes(new, partial(self.mean, budget=budget), shape.numel())
        return found if shape else {name: slopes[:, 0] for name, slopes in found.items()}

    def _slopes(self, new: Any, values: Callable[[Tensor], Tensor], count: int) -> dict[str, Array]:
        """Differentiate `rows x count` values along each input, in bounded memory."""
        with torch.inference_mode(False), torch.enable_grad():
            x, basis = self.interface.encode(new), self.process.solver.basis(self.process.x)
            found = [[x[:0]] for _ in range(count)]
            size = _GRAPH_ELEMENTS // (len(self.thinned) * sum(basis.shape))
            for rows in chunks(x, max(size, 1)):
                sums = values(rows := rows.clone().requires_grad_()).sum(0).reshape(count)
                for at, so_far in enumerate(found):
                    so_far += torch.autograd.grad(sums[at], rows, retain_graph=at < count - 1)
            each = [self.interface.slopes(new, torch.cat(parts)) for parts in found]
        return {name: np.stack([one[name] for one in each], axis=1) for name in each[0]}

    def simulate(
        self,
        x: Tensor,
        count: int,
        noise: bool,
        rng: np.random.Generator,
        rows: Observations | None = None,
    ) -> Array:
        """Return `count x rows` joint samples, each under a draw picked at random."""
        remedy = "Simulate fewer rows at a time, or use predict."
        check_memory(len(x), 5, x.device, "A joint draw", remedy)
        picks, rows = rng.integers(len(self.thinned), size=count), rows if noise else None
        samples = np.empty((count, len(x), *self.process.likelihood.rows.y.shape[1:]))
        used = np.unique(picks).tolist() if len(x) else []
        for pick, one in zip(used, self.process.condition(self.thinned[used]), strict=True):
            latent = Predictive.of_draw(*one.predict(x, _groups(rows, x), jointly=True))
            drawn = self.response(latent, rows, pick, noise).sample(int((picks == pick).sum()), rng)
            samples[picks == pick] = drawn.cpu().numpy()
        return samples


def _groups(rows: Observations | None, x: Tensor) -> Tensor | None:
    return None if rows is None else torch.as_tensor(rows.groups, device=x.device)
