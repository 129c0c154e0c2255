"""A learned filter along the index."""

from typing import Any

import numpy as np
import torch
from gpytorch.priors import Prior
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from gpytorch_alf.kernels.functional import FunctionalKernel
from gpytorch_alf.kernels.spectrum import Spectrum
from gpytorch_alf.kernels.wrapper import WrappingKernel, ramps
from gpytorch_alf.priors import NormalPrior, as_default

# The prior sd of log g from the longest period to the shortest.
_TOTAL_SD = 9.0
_WHITENING_POWER = 0.8


class FilterKernel(WrappingKernel):
    """d = φ⁻² ∫ ω(t) (G ΔX)(t)² dt, where G multiplies each frequency of a curve by √g.

    ω says where the curve matters, and the gain g at what resolution. A constant g is the base
    kernel, a rising one acts as a derivative and a falling one smooths. log g is a cubic spline in
    log frequency, scaled so that the training curves keep their variance and φ its meaning.

    Args:
        base_kernel: The `FunctionalKernel` with φ, ω, the grid, `nu` and any `active_dims`.
        curves: The training inputs, before or after `active_dims` has selected from them.
        n_coefficients: The number of B-splines in log g, at least 4. A short grid gets fewer:
            one for every three points, or 4.
        gain_steps_prior: By default Normal with sd 9 / √steps, centred halfway between a flat gain
            and one that nearly whitens the training curves.

    Attributes:
        gain_steps: The steps between the coefficients, `batch x 1 x steps`.
    """

    def __init__(
        self,
        base_kernel: FunctionalKernel,
        curves: ArrayLike | Tensor,
        *,
        n_coefficients: int = 10,
        gain_steps_prior: Prior | None = None,
    ) -> None:
        if isinstance(base_kernel, WrappingKernel):
            raise TypeError(
                "FilterKernel goes directly around the weight's kernel. For pooling too, use "
                "PoolingKernel(FilterKernel(kernel, curves), curves)."
            )
        if n_coefficients < 4:
            raise ValueError(f"A cubic spline needs n_coefficients ≥ 4, but got {n_coefficients}.")
        super().__init__(base_kernel)
        steps = min(n_coefficients, max(self.n_columns // 3, 4)) - 1
        with torch.device("cpu"):  # Where the training curves are.
            spectrum = Spectrum(self._unit_index).double()
        variances = spectrum.variances(self._training_curves(curves)).numpy()
        shares = np.maximum(variances / variances.sum(), 1e-14 / len(variances))
        logs = np.log(spectrum.frequencies)
        basis = ramps(logs / max(logs.max(), 1e-9), steps)
        whitening = _whitening_steps(basis, spectrum.frequencies, shares)
        # The constants are in a submodule, since GPyTorch treats a kernel's buffers as batched.
        spectrum.register_exact("basis", basis, persistent=False)
        spectrum.register_exact("log_shares", np.log(shares))
        spectrum.register_exact("whitening", whitening)
        self.spectrum: Any = spectrum.to(base_kernel.raw_lengthscale)
        default = NormalPrior(whitening / 2, _TOTAL_SD / steps**0.5).to(base_kernel.raw_lengthscale)
        prior = as_default(default) if gain_steps_prior is None else gain_steps_prior
        self.add_parameter("gain_steps", np.zeros(steps), prior=prior)

    @property
    def periods(self) -> NDArray[np.float64]:
        """The length of a cycle at each entry of `gain`, in the units of the index or its log."""
        index = self.base_kernel.exact_index
        steps = np.diff(np.log(index) if self.base_kernel.log_index else index)
        span = np.abs(steps / np.diff(self._unit_index)).min()  # Without any gaps.
        return 2 * span / np.unique(self.spectrum.frequencies)

    def gain(self) -> Tensor:
        """Return g at each of `periods`, longest first, `batch x m`."""
        first = np.unique(self.spectrum.frequencies, return_index=True)[1]
        return self.amplitudes().square()[..., 0, first.tolist()]

    def amplitudes(self) -> Tensor:
        """Return √g at each of the spectrum's frequencies, `batch x 1 x m`."""
        log_gain = self.gain_steps @ self.spectrum.basis
        total = (log_gain + self.spectrum.log_shares).logsumexp(-1, keepdim=True)
        return ((log_gain - total) / 2).exp()

    def distance_columns(self, x: Tensor) -> Tensor:
        """Return the filtered curves."""
        amplitudes = self.amplitudes()
        return self.spectrum(x.to(amplitudes.dtype), amplitudes)

    def log_column_scale(self) -> Tensor:
        """Return the base kernel's log scales."""
        return self.base_kernel.log_column_scale()

    def softmax_terms(self) -> dict[str, tuple[Tensor, Tensor]]:
        """Declare the softmax that is each frequency's share of the filtered variance."""
        return {"gain_steps": (self.spectrum.basis, self.spectrum.log_shares)}

    def draw_candidates(self, count: int, rng: np.random.Generator) -> dict[str, NDArray[Any]]:
        """Draw starting points between a flat gain and a whitening one."""
        shape = (count, *self.raw_gain_steps.shape)
        share = rng.uniform(size=(*shape[:-1], 1))
        return {
            "gain_steps": share * self.spectrum.whitening.cpu().numpy() + rng.normal(size=shape)
        }


def _whitening_steps(basis: Any, frequencies: Any, shares: Any) -> NDArray[np.float64]:
    """Fit g ∝ (f v)^−0.8 for the variance v at frequency f, with each octave counting alike."""
    distinct, first, which = np.unique(frequencies, return_index=True, return_inverse=True)
    wanted = -_WHITENING_POWER * np.log(distinct * np.bincount(which, shares))
    weights = distinct[:, None] ** -0.5
    design = np.column_stack([basis.T[first], np.ones(len(distinct))]) * weights
    # The ridge penalty keeps the steps that a short grid leaves undetermined from oscillating.
    ridge = 0.02 * max(16 / len(distinct), 1) ** 2 * np.diag([1.0] * len(basis) + [0.0])
    return np.linalg.solve(design.T @ design + ridge, design.T @ (wanted * weights[:, 0]))[:-1]
