"""The prior of this package's kernels, for any number of draws in one matrix product."""

import math
from typing import Any

import torch
from gpytorch.kernels import ScaleKernel
from gpytorch.lazy import LazyEvaluatedKernelTensor
from gpytorch.means import ConstantMean, Mean, ZeroMean
from torch import Tensor, nn

from gpytorch_alf.buffers import Buffers
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.kernels import (
    CombinedKernel,
    FilterKernel,
    FoldedScaleKernel,
    PoolingKernel,
    ScaledDistanceKernel,
)
from gpytorch_alf.kernels.covariance import deepest_decay, matern
from gpytorch_alf.kernels.linear import LinearTermKernel


def closed_form(process: Process, raw: Array) -> "DistancePrior | None":
    """Return it, if `forward` has a constant mean and just hands its rows to one of our kernels."""
    kinds = {type(module) for module in process.model.modules() if isinstance(module, Mean)}
    if not kinds or not kinds <= {ZeroMean, ConstantMean}:
        return None
    with torch.enable_grad():
        x = process.x[:2].clone().requires_grad_()
        try:
            prior = process.model.forward(x)
        except RuntimeError:  # Its code hands the rows to NumPy.
            return None
        lazy = prior.lazy_covariance_matrix
        if prior.mean.requires_grad or type(lazy) is not LazyEvaluatedKernelTensor:
            return None
    is_scaled = type(lazy.kernel) in (ScaleKernel, FoldedScaleKernel, LinearTermKernel)
    scale, kernel = (lazy.kernel, lazy.kernel.base_kernel) if is_scaled else (None, lazy.kernel)
    as_given = lazy.x1 is x and lazy.x2 is x and not lazy.params
    if not as_given or not _uses(kernel.forward, ScaledDistanceKernel.forward):
        return None
    if (blocks := _blocks(kernel, 0)) is None:
        return None

    rows = []
    for flat in raw:
        with process.at(process.split(flat)):
            means, log_scales = process.model.forward(process.x).mean, kernel.log_column_scale()
            variance = means.new_ones(()) if scale is None else scale.outputscale
            slope = means.new_zeros(1, 1)
            if isinstance(scale, LinearTermKernel):
                slope = scale.slope_variance(log_scales.exp())
            amplitudes = [of.amplitudes() for _, of in blocks if isinstance(of, FilterKernel)]
            rows.append((means[0], variance, slope, log_scales.reshape(1, -1), *amplitudes))
        if bool((means != means[0]).any()):
            return None
    levels, variances, slopes, log_scales, *amplitudes = map(torch.stack, zip(*rows, strict=True))
    metric = _Metric(blocks, (2 * log_scales).exp(), amplitudes)
    linear = slopes if isinstance(scale, LinearTermKernel) else None
    return DistancePrior(
        metric, process.solver.basis(process.x), levels, variances, linear, kernel.nu
    )


def _uses(method: Any, function: Any) -> bool:
    return getattr(method, "__func__", None) is function


def _blocks(kernel: Any, start: int) -> list[tuple[slice, Any]] | None:
    """List the columns of x behind each block of the distance, and any kernel that changes them."""
    own, method = slice(start, start + kernel.n_columns), kernel.distance_columns
    if _uses(method, ScaledDistanceKernel.distance_columns):
        return [(own, None)]
    if _uses(method, FilterKernel.distance_columns):
        return [(own, kernel)]
    found: list[Any] = [None]
    if _uses(method, PoolingKernel.distance_columns):
        found = [_blocks(kernel.base_kernel, start), [(own, kernel)]]
    elif _uses(method, CombinedKernel.distance_columns):
        widths = [part.n_columns for part in kernel.parts]
        found = [_blocks(part, start + sum(widths[:at])) for at, part in enumerate(kernel.parts)]
    return None if None in found else sum(found, [])


class _Metric(Buffers):
    """d = (u − u′)ᵀ M (u − u′), where u holds x and its summaries, and M = Gᵀ s² G is a draw's."""

    def __init__(self, blocks: list[tuple[slice, Any]], squares: Tensor, amplitudes: list[Tensor]):
        super().__init__(squares=squares)
        self.pools: Any = nn.ModuleDict()
        self.filters, end = nn.ModuleDict(), 0
        self._sources, self._spans = [source for source, _ in blocks], []
        for at, (source, kernel) in enumerate(blocks):
            width = source.stop - source.start
            if isinstance(kernel, PoolingKernel):
                self.pools[str(at)], width = kernel.summaries, len(kernel.summaries.centre)
            elif kernel is not None:
                self.filters[str(at)] = Buffers(amplitudes=amplitudes[len(self.filters)])
                self.filters[str(at)].spectrum = kernel.spectrum
            self._spans.append(slice(end, end := end + width))
        for module in self.modules():
            for name, buffer in list(module.named_buffers(recurse=False)):
                module.register_buffer(name, buffer, persistent=False)

    def columns(self, x: Tensor) -> Tensor:
        """Return u."""
        if not self.pools:
            return x
        blocks = {str(at): x[:, source] for at, source in enumerate(self._sources)}
        blocks |= {at: pool.uncached(blocks[at]) for at, pool in self.pools.items()}
        return torch.cat(list(blocks.values()), dim=-1)

    def forward(self, u: Tensor, draws: slice) -> Tensor:
        """Return M u, `d x n x columns`."""
        if not self.filters:
            return u * self.squares[draws]
        blocks = []
        for at, span in enumerate(self._spans):
            block, squares = u[:, span], self.squares[draws, :, span]
            if str(at) in self.filters:
                one: Any = self.filters[str(at)]
                filtered = one.spectrum(block, one.amplitudes[draws])
                blocks.append(one.spectrum(filtered * squares, one.amplitudes[draws], True))
            else:
                blocks.append(block * squares)
        return torch.cat(blocks, dim=-1)


class DistancePrior(Buffers):
    """A constant mean and σ² g(d), plus any linear term. It is called as a `ModelPrior` is."""

    def __init__(
        self,
        metric: _Metric,
        basis: Tensor,
        levels: Tensor,
        variances: Tensor,
        slopes: Tensor | None,
        nu: float | None,
    ) -> None:
        # The product gives what the Matérn function takes, or log₂ of the covariance: powers of
        # two take a third of the time of exponentials.
        self._nu, self._stretch = nu, -0.5 / math.log(2) if nu is None else 2 * nu
        top = (variances.log2() if nu is None else variances.log())[:, None, None]
        basis = metric.columns(basis)
        # Centring guards against cancellation. A linear term has its own origin.
        centre = basis.mean(0) * (slopes is None)
        basis = basis - centre
        norms = [(metric(basis, slice(at, at + 1)) * basis).sum(-1) for at in range(len(levels))]
        super().__init__(
            centre=centre,
            basis=self._stretch * torch.cat([-2 * basis.T, torch.ones_like(basis.T[:1])]),
            offsets=self._stretch * torch.stack(norms) + top * (nu is None),
            top=top,
            bottom=top - deepest_decay(top.dtype) / math.log(2),
            levels=levels[:, None],
            variances=variances[:, None],
            slopes=slopes,
        )
        self.metric = metric

    def prepared(self, x: Tensor) -> Tensor:
        return self.metric.columns(x) - self.centre

    def forward(self, u: Tensor, draws: slice) -> tuple[Tensor, Tensor, Tensor]:
        scaled, top, shape = self.metric(u, draws), self.top[draws], (-1, u.shape[0])
        norms, variances = (scaled * u).sum(-1, keepdim=True), self.variances[draws].expand(shape)
        product, linear = torch.cat([scaled, norms], dim=-1) @ self.basis, None
        if (slopes := self.slopes) is not None:
            slopes = slopes[draws]
            linear = torch.addcmul(1 + slopes * norms / 2, product, slopes / (-2 * self._stretch))
            variances = variances + (1 + slopes * norms)[..., 0]
        product.add_(self.offsets[draws])
        if self._nu is None:
            # Out of autograd's sight, as in `covariance`.
            product.detach().clamp_max_(top).clamp_min_(self.bottom[draws])
        cross = product.exp2_() if self._nu is None else matern(product, self._nu, top)
        return (
            self.levels[draws].expand(shape),
            variances,
            cross if linear is None else cross + linear,
        )
