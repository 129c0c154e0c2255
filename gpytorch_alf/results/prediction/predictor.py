"""Each draw's moments at new rows, from the weights and roots that its solver gave once."""

from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor, nn

from gpytorch_alf.buffers import Buffers
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.checks import FAILURES
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.kernels.tracing import is_traced
from gpytorch_alf.linalg import chunks, factorize, invert_lower
from gpytorch_alf.results.prediction.any_model import ModelPrior, copy_on_cpu
from gpytorch_alf.results.prediction.blend import Blend, fit_blend, probe_rows
from gpytorch_alf.results.prediction.closed_form import closed_form

# Anchors are free up to this many elements in their factors.
_CHEAP_ELEMENTS = 8_000_000
_ROUGH_ROWS = 64
# Enough rows for an efficient product, and few enough covariances to stay in a CPU's cache.
_CHUNK_ROWS, _CHUNK_ELEMENTS = 500, 600_000
_ROWS_PER_BAND = 170


class _Root(Buffers):
    """k ↦ ‖R k‖² for a lower triangular R, held in bands that leave out most of its zeros.

    A product, unlike a triangular solve, does not copy the matrix for each member of a `vmap`.
    """

    def __init__(self, root: Tensor) -> None:
        ends = _band_ends(len(root))
        bands = [root[start:end, :end] for start, end in zip([0, *ends], ends, strict=False)]
        copies = [band.clone(memory_format=torch.contiguous_format) for band in bands]
        super().__init__(**{f"band{at}": band for at, band in enumerate(copies)})

    def forward(self, cross: Tensor) -> Tensor:
        parts = [(cross[:, : band.shape[1]] @ band.T).square().sum(-1) for band in self.buffers()]
        return torch.stack(parts).sum(0)


def _band_ends(size: int) -> list[int]:
    count = min(max(size // _ROWS_PER_BAND, 1), 8)
    return [size * (at + 1) // count for at in range(count)]


def _root_bytes(size: int) -> int:
    ends = _band_ends(size)
    return 8 * sum((end - start) * end for start, end in zip([0, *ends], ends, strict=False))


class Predictor(Buffers):
    """From `n x k` encoded rows to the `draws x n` moments of the noise-free function.

    A draw's mean is its prior mean plus its covariances with the basis times one weight vector.
    The *anchors* are the draws whose variance is exact; a `Blend` gives that of the others. If the
    output is a curve, the means are `draws x components x n`, and the variances are the first's.

    Args:
        noise: Each draw's noise variance for a new row, which the blend is checked with.
        budget: The bytes for the anchors' factors. Those beyond it are made again on each call.
            None prepares for the means alone.

    Attributes:
        process: What is factorised again. Once the module has left its device, it is on the CPU.
    """

    rough_roots: Tensor | None

    def __init__(self, process: Process, raw: Array, noise: Tensor, budget: int | None) -> None:
        own, size = process.fork(), len(process.solver.basis(process.x))
        prior = closed_form(own, raw) or ModelPrior(own, raw)
        blending = budget is not None and 2 * max(_CHEAP_ELEMENTS // size**2, 4) <= len(raw)
        probes = _usable_probes(process, prior) if blending else None
        room = 0 if budget is None else budget // _root_bytes(size)
        weights, at_probes = [], []
        roots: list[_Root] = []
        for conditioned in process.condition(raw):
            weights.append(conditioned.weights())
            if probes is not None:
                at_probes.append(conditioned.predict(probes)[1])
            elif len(roots) < room:
                roots.append(_Root(conditioned.root()))
        super().__init__(weights=torch.stack(weights), rough_roots=None)
        self.prior, self.roots, self.budget = prior, nn.ModuleList(roots), budget
        self.blend: Blend | None = None
        self.anchors = list(range(len(raw)))
        self.process, self._raw = process, raw
        self._stride = max(size // _ROUGH_ROWS, 1)
        if probes is not None:
            self._choose_anchors(process, raw, noise, probes, torch.stack(at_probes))
            kept = process.condition(raw[self.anchors[:room]])
            self.roots.extend(_Root(conditioned.root()) for conditioned in kept)

    def _choose_anchors(
        self, process: Process, raw: Array, noise: Tensor, probes: Tensor, exact: Tensor
    ) -> None:
        own, few = process.fork(), process.solver.basis(process.x)[:: self._stride]
        factors = [
            factorize(own.gp(own.split(flat)).joint(few)[1], variance)[0]
            for flat, variance in zip(raw, noise.tolist(), strict=True)
        ]
        self.rough_roots = torch.stack([invert_lower(factor).T for factor in factors])
        means, prior, rough = self._pass(probes, with_variance=True)
        least = _CHEAP_ELEMENTS // self.weights.shape[-1] ** 2
        means = means[:, 0] if means.ndim == 3 else means
        self.blend = fit_blend(means, prior, rough, exact, noise, least)
        if self.blend is None:
            self.rough_roots = None
        else:
            self.anchors = self.blend.anchors.tolist()

    def means(self, x: Tensor) -> Tensor:
        """Return the means, with no work on the variances."""
        return self._pass(x, with_variance=False)[0]

    def moments(self, x: Tensor, checked: bool) -> tuple[Tensor, Tensor]:
        """Return the means and variances: with `checked`, exact ones at strange rows."""
        means, prior, rough, *kept = self._pass(x, with_variance=True)
        if beyond_budget := self.anchors[len(self.roots) :]:
            kept.append(self._exact(x, beyond_budget))
        variances = torch.cat(kept).clamp_min(0)
        if self.blend is None:
            return means, variances
        variances = self.blend(prior, rough, variances)
        if checked and (
            strange := self.blend.is_strange(prior, rough).cpu().nonzero()[:, 0].tolist()
        ):
            variances[:, strange] = self._exact(x[strange], list(range(len(means))))
        return means, variances

    def _exact(self, x: Tensor, draws: list[int]) -> Tensor:
        """Return those draws' variances, by factorising again."""
        if torch.jit.is_tracing():
            raise RuntimeError(
                "The sd cannot be traced, since the factors do not all fit in fit.cache_bytes. "
                "Raise that, and make the emulator again."
            )
        rows = x.to(self.process.device)
        return exact_moments(self.process, self._raw[draws], rows)[1].to(x.device)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        super()._apply(fn, recurse)
        if self.process.device.type != "cpu" and self.process.x.device != self.weights.device:
            self.process = copy_on_cpu(self.process)
        return self

    def _pass(self, x: Tensor, with_variance: bool) -> list[Tensor]:
        """Return the means, and then the prior, the rough and the kept anchors' variances."""
        if is_traced():  # A trace must not depend on the number of rows.
            return self._chunk(x, len(self.weights), with_variance)
        parts = []
        for rows in chunks(x, _CHUNK_ROWS) or [x]:
            step = max(_CHUNK_ELEMENTS // (max(len(rows), 1) * self.weights.shape[-1]), 1)
            parts.append(self._chunk(rows, step, with_variance))
        return [torch.cat(column, dim=-1) for column in zip(*parts, strict=True)]

    def _chunk(self, x: Tensor, step: int, with_variance: bool) -> list[Tensor]:
        means, priors, roughs, exacts = [], [], [], []
        roots = dict(zip(self.anchors, self.roots, strict=False)) if with_variance else {}
        x = self.prior.prepared(x)
        for first in range(0, len(self.weights), step):
            draws = slice(first, first + step)
            mean, prior, cross = self.prior(x, draws)
            if self.weights.ndim == 3:
                means.append(mean[:, None] + self.weights[draws] @ cross.mT)
            else:
                means.append(mean + (cross @ self.weights[draws, :, None])[..., 0])
            if not with_variance:
                continue
            priors.append(prior)
            roughs.append(prior)
            if self.rough_roots is not None:
                white = cross[..., :: self._stride] @ self.rough_roots[draws]
                roughs[-1] = prior - white.square().sum(-1)
            for at in range(cross.shape[0]):
                if first + at in roots:
                    exacts.append((prior[at] - roots[first + at](cross[at]))[None])
        return [torch.cat(column) for column in (means, priors, roughs, exacts) if column]


def exact_moments(
    process: Process, raw: Array, x: Tensor, groups: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Return the means and variances that `Predictor` would, by factorising and keeping nothing."""
    means, variances = zip(*(one.predict(x, groups) for one in process.condition(raw)), strict=True)
    return torch.stack(means), torch.stack(variances)


def _usable_probes(process: Process, prior: nn.Module) -> Tensor | None:
    probes = probe_rows(process.x)
    if isinstance(prior, ModelPrior):
        # Its code may take logarithms or look up indices, and need not take just any row.
        probes = probes.clamp(process.x.amin(0), process.x.amax(0))
        try:
            prior(probes, slice(1))
        except (*FAILURES, AssertionError, LookupError, RuntimeError):
            return None
    return probes
