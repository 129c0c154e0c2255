"""Summaries of a curve that do not depend on where a feature lies."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import numpy as np
import torch
from gpytorch.priors import Prior
from numpy.typing import ArrayLike, NDArray
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from gpytorch_alf.grid import trapezoid_weights
from gpytorch_alf.kernels.distance import ScaledDistanceKernel
from gpytorch_alf.kernels.spectrum import Spectrum
from gpytorch_alf.kernels.tracing import is_traced
from gpytorch_alf.kernels.wrapper import WrappingKernel, ramps
from gpytorch_alf.priors import ExactBuffers, LogNormalPrior, NormalPrior, as_default

_SHARPNESSES = (-8.0, -2.0, 0.0, 2.0, 8.0)
_WIDTH_STEPS = 3


class PoolingKernel(WrappingKernel):
    """d = the base kernel's + φₚ⁻² Σ wⱼ (Pⱼ(X) − Pⱼ(X′))², with Σ wⱼ = 1.

    Each Pⱼ is β⁻¹ log ∫ exp(βu) dt, for u a moving average or an octave band of the curve, and β of
    −8, −2, 0, 2 or 8: from a soft minimum through the mean to a soft maximum. It is the same
    wherever a spell or a peak falls. Both u and Pⱼ are standardised on the training curves. log w
    is a cubic spline in the log of the width, plus a random walk over β.

    Args:
        base_kernel: A `FunctionalKernel`, or a `FilterKernel` around one.
        curves: The training inputs, before or after `active_dims` has selected from them.
        pooled_lengthscale_prior: The prior of φₚ; LogNormal(0.75, 1) by default.
        pooled_steps_prior: Normal(0, 1.5) by default.

    Attributes:
        pooled_lengthscale: φₚ, `batch x 1 x 1`.
        pooled_steps: The steps of log w, three over the width and four over β, `batch x 1 x 7`.
    """

    def __init__(
        self,
        base_kernel: ScaledDistanceKernel,
        curves: ArrayLike | Tensor,
        *,
        pooled_lengthscale_prior: Prior | None = None,
        pooled_steps_prior: Prior | None = None,
    ) -> None:
        super().__init__(base_kernel)
        like = next(base_kernel.parameters())
        with torch.device("cpu"):  # Where the training curves are.
            summaries = Summaries(self._unit_index, self._training_curves(curves))
        self.summaries = summaries.to(like)
        steps = np.zeros(len(self.summaries.basis))
        for name, value, prior, default in (
            ("pooled_lengthscale", 2.0, pooled_lengthscale_prior, LogNormalPrior(0.75, 1.0)),
            ("pooled_steps", steps, pooled_steps_prior, NormalPrior(0.0, 1.5)),
        ):
            prior = as_default(default).to(like) if prior is None else prior
            self.add_parameter(name, value, prior=prior)

    def distance_columns(self, x: Tensor) -> Tensor:
        """Return the base kernel's columns, and then the summaries."""
        own = self.base_kernel.distance_columns(x)
        pooled = self.summaries(x.to(self.summaries.centre.dtype))
        return torch.cat([own, pooled.expand(*own.shape[:-1], -1)], dim=-1)

    def log_pooled_scale(self) -> Tensor:
        """Return log(√w / φₚ), `batch x 1 x summaries`."""
        log_weights = (self.pooled_steps @ self.summaries.basis).log_softmax(-1)
        return log_weights / 2 - self.pooled_lengthscale.log()

    def softmax_terms(self) -> dict[str, tuple[Tensor, Tensor]]:
        """Declare the softmax that is each summary's weight in the pooled distance."""
        return {"pooled_steps": (self.summaries.basis, torch.zeros_like(self.summaries.basis[0]))}

    def log_column_scale(self) -> Tensor:
        """Return the base kernel's log scales, and then the summaries'."""
        return torch.cat([self.base_kernel.log_column_scale(), self.log_pooled_scale()], dim=-1)


class Summaries(ExactBuffers):
    """From `batch x k` curves to their standardised summaries. It has no parameters.

    A fit passes the same rows at every step, so the last result is cached.
    """

    basis: Tensor
    amplitudes: Tensor
    quadrature: Tensor
    level: Tensor
    view_scales: Tensor
    centre: Tensor
    scales: Tensor

    def __init__(self, t: NDArray[np.float64], curves: Tensor) -> None:
        super().__init__()
        self.spectrum = Spectrum(t)
        frequencies, octaves = self.spectrum.frequencies, np.arange(max(int(math.log2(len(t))), 1))
        widths = 2.0**octaves / (len(t) - 1)
        # The frequency response of a moving average of each width. The narrowest is the identity.
        averages = np.sinc(frequencies * widths[:, None] / 2) / np.sinc(frequencies * widths[0] / 2)
        octave_of = np.minimum(np.log2(frequencies.max() / frequencies), octaves[-1]).astype(int)
        bands = octave_of == octaves[:, None]
        amplitudes = np.vstack([averages, bands[bands.any(axis=1)]])
        octaves = np.append(octaves, octaves[bands.any(axis=1)])

        by_width = ramps(octaves / max(octaves.max(), 1), _WIDTH_STEPS)
        by_sharpness = np.triu(np.ones((len(_SHARPNESSES),) * 2), 1)[:-1]
        basis = [np.tile(by_width, len(_SHARPNESSES)), by_sharpness.repeat(len(octaves), axis=1)]
        self.register_exact("basis", np.vstack(basis), persistent=False)
        self.register_exact("amplitudes", amplitudes[:, None], persistent=False)
        self.register_exact("quadrature", trapezoid_weights(t), persistent=False)
        self._last: tuple[Tensor, Tensor] | None = None
        self.double()
        self._standardise(curves)

    def _standardise(self, curves: Tensor) -> None:
        self.register_exact("level", (curves @ self.quadrature).mean())
        x = curves - self.level
        sizes = [
            self.spectrum(x, one).square().mean(0) @ self.quadrature for one in self.amplitudes
        ]
        self.register_exact(
            "view_scales", _inverse(torch.stack(sizes).sqrt(), 1e-6 * sizes[0].sqrt())
        )
        pooled = self._pooled(curves)
        self.register_exact("centre", pooled.mean(0))
        self.register_exact("scales", _inverse(pooled.std(0), 1e-3))

    def forward(self, x: Tensor) -> Tensor:
        is_plain, last = _is_plain(x), self._last
        if is_plain and last and last[0].dtype == x.dtype and last[0].device == x.device:  # noqa: SIM102
            if torch.equal(last[0], x):
                return last[1]
        summaries = self.uncached(x)
        if is_plain:
            self._last = x.clone(), summaries
        return summaries

    def uncached(self, x: Tensor) -> Tensor:
        """Return the summaries, and neither read nor write the cache."""
        return (self._pooled(x) - self.centre) * self.scales

    def _pooled(self, curves: Tensor) -> Tensor:
        x, columns = curves - self.level, []
        for view in range(len(self.amplitudes)):
            u = self.spectrum(x, self.amplitudes[view] * self.view_scales[view])
            pools = [
                torch.add(self.quadrature.log(), u, alpha=beta).logsumexp(-1) / beta
                if beta
                else u @ self.quadrature
                for beta in _SHARPNESSES
            ]
            columns.append(torch.stack(pools, dim=-1))
        return torch.stack(columns, dim=-1).flatten(-2)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self._last = None
        return super()._apply(fn, recurse)

    def _load_from_state_dict(self, *arguments: Any) -> None:
        self._last = None
        super()._load_from_state_dict(*arguments)


def _inverse(sizes: Tensor, least: Tensor | float) -> Tensor:
    """Return 1 / size, or 0 where the size is so small that it may be float32 rounding."""
    return torch.where(sizes > least, 1 / sizes, 0.0)


def _is_plain(x: Tensor) -> bool:
    """Whether a result for x can be cached: x carries no gradient, tangent or trace."""
    if x.requires_grad or is_traced() or torch.is_inference_mode_enabled():
        return False
    with suppress(RuntimeError):  # The wrappers of torch.func have no memory of their own.
        return x.data_ptr() != 0 and unpack_dual(x).tangent is None
    return False
