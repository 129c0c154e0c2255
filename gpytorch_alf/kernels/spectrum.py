"""Linear filters along a curve, in O(k log k) on any grid."""

from functools import reduce
from itertools import permutations
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import pad

from gpytorch_alf.grid import trapezoid_weights
from gpytorch_alf.kernels.tracing import is_traced
from gpytorch_alf.priors import ExactBuffers

_MOST_MODES = 24
_MOST_OVERSHOOT = 2.5
# Up to this many points, multiplying by the whole matrix is faster than transforming many rows.
_MOST_DENSE_POINTS = 128


class Spectrum(ExactBuffers):
    """The linear map G that multiplies each oscillation of a curve by an amplitude.

    The smoothest oscillations are the modes of a free beam: the constant, the line, and then those
    with the least curvature. So neither a sloping baseline nor a curve's ends leak into the fine
    scales. The residual is split into cosines by an FFT, for which an uneven grid is interpolated
    to an even one of at most 4k points. Equal amplitudes a give exactly G = aI.

    Args:
        t: The grid on [0, 1], ascending or descending.

    Attributes:
        frequencies: The frequency of each amplitude, in half-cycles over [0, 1]: the modes', and
            then the cosines'.
    """

    modes: Tensor
    projection: Tensor

    def __init__(self, t: NDArray[np.float64]) -> None:
        super().__init__()
        t = t if t[0] < t[-1] else 1 - t
        quadrature, self.n_modes = trapezoid_weights(t), int(np.clip(len(t) // 3, 2, _MOST_MODES))
        modes = _beam_modes(t, quadrature, self.n_modes)
        self.is_even = bool(np.abs(t - np.linspace(0, 1, len(t))).max() < 0.01 / len(t))
        size = int(np.clip(1 / np.median(np.diff(t)) + 1.5, len(t), 4 * len(t)))
        even = np.linspace(0, 1, len(t) if self.is_even else size)
        # Pad with mirrored points to a length for which the FFT is fast.
        steps = next_fast_len(len(even) - 1, real=True)
        self._extra = steps + 1 - len(even)
        of_modes = np.maximum(np.arange(self.n_modes) - 0.5, 1)
        of_cosines = np.arange(steps + 1) * (len(even) - 1) / steps
        # Cosines below the last mode hold little variance, and take that mode's frequency.
        self.frequencies = np.append(of_modes, np.maximum(of_cosines, of_modes[-1]))
        tables = {"modes": modes, "projection": modes.T * quadrature[:, None]}
        for name, table in tables.items():
            self.register_exact(name, table, persistent=False)
        if not self.is_even:
            self.there, self.back = _Interpolation(t, even), _Interpolation(even, t)

    def forward(self, x: Tensor, amplitudes: Tensor, transposed: bool = False) -> Tensor:
        """Return G x, or Gᵀ x, for `batch x n x k` curves and `batch x 1 x m` amplitudes."""
        apply = self._transposed if transposed else self._filtered
        # The FFT refuses an empty batch.
        if is_traced() or (x.numel() and x.shape[-1] > min(x.shape[-2], _MOST_DENSE_POINTS)):
            return apply(x, amplitudes)
        return x @ apply(torch.eye(x.shape[-1], dtype=x.dtype, device=x.device), amplitudes)

    def _filtered(self, x: Tensor, amplitudes: Tensor) -> Tensor:
        of_modes, finest, excess = self._parts(amplitudes)
        smooth, rest, cosines = self._analysed(x)
        change = _inverse(cosines * excess)[..., : cosines.shape[-1] - self._extra]
        change = change if self.is_even else self.back(change)
        return torch.addcmul(change, finest, rest) + (smooth * of_modes) @ self.modes

    def _analysed(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the modes' coefficients, the residual, and the residual's cosine transform."""
        smooth = x @ self.projection
        rest = x - smooth @ self.modes
        even = rest if self.is_even else self.there(rest)
        even = torch.cat([even, even[..., -1 - self._extra : -1].flip(-1)], dim=-1)
        return (
            smooth,
            rest,
            torch.fft.rfft(torch.cat([even, even[..., 1:-1].flip(-1)], dim=-1)).real,
        )

    def _transposed(self, x: Tensor, amplitudes: Tensor) -> Tensor:
        of_modes, finest, excess = self._parts(amplitudes)
        even, extra = x if self.is_even else self.back.transposed(x), self._extra
        size, period = even.shape[-1], 2 * (excess.shape[-1] - 1)
        # The adjoint of the mirroring in `_analysed`.
        whole = _inverse(torch.fft.rfft(even, period).real * excess)
        half = whole[..., : size + extra] + pad(whole[..., 1 : size + extra - 1], (1, 1))
        change = half[..., :size] + pad(half[..., size:].flip(-1), (size - 1 - extra, 1))
        rest = torch.addcmul(change if self.is_even else self.there.transposed(change), finest, x)
        return rest + (x @ self.modes.T * of_modes - rest @ self.modes.T) @ self.projection.T

    def _parts(self, amplitudes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the modes' amplitudes, the finest one, and the cosines' excess over it.

        Only that excess is interpolated on an uneven grid, so no detail is lost.
        """
        finest = amplitudes[..., -1:]
        return amplitudes[..., : self.n_modes], finest, amplitudes[..., self.n_modes :] - finest

    def variances(self, curves: Tensor) -> Tensor:
        """Return each frequency's part of the integrated variance of `n x k` curves."""
        smooth, _, cosines = self._analysed(curves - curves.mean(0))
        powers = cosines.square() / (2 * (cosines.shape[-1] - 1) ** 2)
        return torch.cat([smooth.square(), powers], dim=-1).sum(0) / (len(curves) - 1)


def _beam_modes(t: NDArray[np.float64], quadrature: NDArray[np.float64], count: int) -> Any:
    """Return `count x k` curves that are orthonormal under the quadrature, smoothest first."""
    order = np.arange(2, count)[:, None]
    wave = (order - 0.5) * np.pi
    ends = np.exp(-wave * t) + (-1.0) ** order * np.exp(-wave * (1 - t))
    shapes = np.vstack([np.ones_like(t), t, np.cos(wave * t) - np.sin(wave * t) + ends])
    return np.linalg.qr((shapes * np.sqrt(quadrature)).T).Q.T / np.sqrt(quadrature)


def _inverse(cosines: Tensor) -> Tensor:
    """Return one whole period of the even function that has these coefficients."""
    return torch.fft.irfft(torch.complex(cosines, cosines.new_zeros(())))


class _Interpolation(ExactBuffers):
    """Cubic interpolation from one ascending grid to another; linear where that would overshoot.

    The finest amplitude multiplies its error, so linear alone would blur a steep gain.
    """

    columns: Tensor
    weights: Tensor

    def __init__(self, source: NDArray[np.float64], target: NDArray[np.float64]) -> None:
        super().__init__()
        count = min(len(source), 4)
        left = np.clip(np.searchsorted(source, target) - 1, 0, len(source) - 2)
        columns = np.clip(left - 1, 0, len(source) - count) + np.arange(count)[:, None]
        nodes, weights = source[columns], np.ones(columns.shape)
        for own, other in permutations(range(count), 2):
            weights[own] *= (target - nodes[other]) / (nodes[own] - nodes[other])
        share = (target - source[left]) / np.diff(source)[left]
        linear = (columns == left) * (1 - share) + (columns == left + 1) * share
        weights = np.where(np.abs(weights).sum(0) < _MOST_OVERSHOOT, weights, linear)
        self.register_buffer("columns", torch.as_tensor(columns), persistent=False)
        self.register_exact("weights", weights, persistent=False)
        self._size = len(source)

    def forward(self, x: Tensor) -> Tensor:
        terms = (x[..., self.columns[at]] * self.weights[at] for at in range(len(self.columns)))
        return reduce(torch.add, terms)

    def transposed(self, x: Tensor) -> Tensor:
        total = x.new_zeros(*x.shape[:-1], self._size)
        for at in range(len(self.columns)):
            total = total.index_add(-1, self.columns[at], x * self.weights[at])
        return total
