"""The principal components of an output that is a curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.linalg import square_root
from gpytorch_alf.predictive import Predictive
from gpytorch_alf.transforms.base import LeftOut, OutputTransform

_MOST_COMPONENTS, _MOST_ROWS = 40, 2000
# As a share of the first component's variance.
_LEAST_COMPONENT = 1e-9
# Further ones would outweigh those that hold the variance.
MOST_FITTED = 10
# Of the curves' mean variance, so that a point which never varied still has an interval.
_LEAST_VARIANCE = 1e-12
_MOST_LEVERAGE, _MOST_REMAINDERS = 0.9, 1000
_NOISE_SHARES = (0.0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0)


class PrincipalComponents(OutputTransform):
    """From `rows x points` curves y ≈ centre + sᵀB to `components x rows` scores s, of variance 1.

    Attributes:
        components: B, by falling variance.
        chosen: Those to learn the kernel from, whose scores come first; None until that is decided.
    """

    is_affine, is_elementwise = True, False

    def __init__(self, centre: Any, components: Any, chosen: Sequence[int] | None = None) -> None:
        super().__init__(centre=torch.as_tensor(centre), components=torch.as_tensor(components))
        first = list(chosen or range(min(len(components), MOST_FITTED)))
        self.chosen, self.fitted = chosen, len(first)
        self._order = first + [at for at in range(len(components)) if at not in first]

    @classmethod
    def fit(cls, y: NDArray[np.float64]) -> "PrincipalComponents":
        """Take the leading components of the curves: at most one for two rows."""
        centre = y.mean(axis=0)
        rows = y[np.sort(np.random.default_rng(0).permutation(len(y))[:_MOST_ROWS])] - centre
        size = np.abs(rows).max()
        rows /= size * np.sqrt(len(rows) - 1)
        is_wide = rows.shape[1] > len(rows)
        variances, axes = np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
        count = min(
            _MOST_COMPONENTS, len(y) // 2, (variances > _LEAST_COMPONENT * variances[-1]).sum()
        )
        variances, axes = variances[::-1][:count], axes[:, ::-1][:, :count]
        components = size * (axes.T @ rows if is_wide else (axes * np.sqrt(variances)).T)
        # An eigenvector's sign depends on the machine, and a checkpoint's digest must not.
        signs = np.sign(components @ np.linspace(1, 2, y.shape[1]) ** math.e)
        return cls(centre, components * np.where(signs, signs, 1)[:, None])

    def choosing(self, chosen: Sequence[int] | None) -> "PrincipalComponents":
        """Return the same basis with those components in the likelihood."""
        return PrincipalComponents(self.centre, self.components, chosen)

    def _duals(self) -> Tensor:
        size = self.components.abs().max()  # Squares of extreme units would overflow or vanish.
        loadings = self.components[self._order] / size
        return loadings / loadings.square().sum(1, keepdim=True) / size

    def forward(self, y: Tensor, log_slopes: Tensor) -> tuple[Tensor, Tensor]:
        """White noise is stretched by the root mean square over the fitted components."""
        duals, centred = self._duals(), y - self.centre
        # Replicates are told by equal first scores, and a product may round equal rows differently.
        scores = torch.cat([(centred * duals[0]).sum(1)[None], duals[1:] @ centred.T])
        log_gains = (2 * duals[: self.fitted].abs().log()).logsumexp(0) - np.log(self.fitted)
        return scores, (2 * log_slopes + log_gains).logsumexp(1) / 2

    def r2(self, left_out: LeftOut) -> Tensor:
        """Return each component's leave-group-out R²."""
        scores = self._duals() @ (left_out.y - self.centre).T
        return 1 - left_out.errors.square() @ left_out.shares / (scores.square() @ left_out.shares)

    def calibrated(self, left_out: LeftOut) -> "CalibratedComponents":
        """Keep those that beat their mean. The others are part of the remainder."""
        kept = np.flatnonzero(self.r2(left_out).cpu().numpy() > 0).tolist() or [0]
        loadings, duals = self.components[self._order][kept], self._duals()[kept]
        return CalibratedComponents(self.centre, loadings, duals, kept, left_out)


class CalibratedComponents(OutputTransform):
    """y = centre + sᵀB + a remainder, for the scores s of the components that can be predicted.

    Given the shared kernel's variance v at a row, the scores' errors have the covariance vΣ. Σ is
    measured by leaving each group out, since errors that cancel at one point add up at another.

    Attributes:
        spread: A root of BᵀΣB, `kept x points`.
        remainders: What the kept components leave of training curves, as if those were new.
        rest: Their variance at each point, less any known noise.
        noise_share: The share of that which follows a row's weight.
    """

    is_affine, is_elementwise = True, False

    def __init__(
        self, centre: Tensor, loadings: Tensor, duals: Tensor, kept: list[int], rows: LeftOut
    ) -> None:
        scores = (rows.y - centre) @ duals.T
        remainders = (rows.y - centre - scores @ loadings) / (1 - _leverages(scores, rows))[:, None]
        used = np.flatnonzero(rows.shares.cpu().numpy() > 1e-50).tolist()
        floor = _LEAST_VARIANCE * rows.y[used].var(0).mean()
        known = rows.known * (1 - (loadings * duals).sum(0))
        rest, self.noise_share = _remainder_variance(remainders.square(), known, floor, rows)
        white = rows.errors[kept] * (rows.shares / rows.variances).sqrt()
        some = remainders[used[:: -(-len(used) // _MOST_REMAINDERS)]]
        super().__init__(
            kept=torch.tensor(kept, device=centre.device),
            centre=centre,
            loadings=loadings,
            spread=square_root(white @ white.T).T @ loadings,
            remainders=some * (rest / some.square().mean(0).clamp_min(1e-300)).sqrt(),
            rest=rest,
        )

    def inverse(self, w: Tensor) -> Tensor:
        return self.centre + self.inverse_slopes(w)

    def inverse_slopes(self, change: Tensor) -> Tensor:
        return change[..., self.kept, :].mT @ self.loadings

    def push(self, predictive: Predictive) -> Predictive:
        """Return one Gaussian with the mixture's moments, which spares a curve for each draw."""
        means, variances, weights = predictive.means, predictive.variances, predictive.weights
        weights = torch.full_like(variances, 1 / variances.shape[0]) if weights is None else weights
        factors = predictive.noise_factors
        factors = variances.new_ones(()) if factors is None else factors
        sizes = predictive.widening * (1 + self.noise_share * (factors - 1))[..., None]
        centre, shared = (means * weights[:, None]).sum(0), (variances * weights).sum(0)
        variance = shared[:, None] * self.spread.square().sum(0) + sizes * self.rest
        if means.shape[0] > 1:
            offsets = (means - centre)[:, self.kept].permute(2, 1, 0)
            products = (self.loadings[:, None] * self.loadings).flatten(0, 1)
            between = (offsets * weights.T[:, None] @ offsets.mT).flatten(1) @ products
            variance = variance + between.clamp_min(0)
        moments, widening = (self.inverse(centre)[None], variance[None]), predictive.widening
        return _Curves(*moments, widening=widening, scores=predictive, basis=self, sizes=sizes)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Curves(Predictive):
    """The curves that a distribution of `scores` implies. `sizes` scale the rows' remainders."""

    scores: Predictive
    basis: CalibratedComponents
    sizes: Tensor

    def gaussian_covariance(self) -> Tensor:
        shared = self.scores.gaussian_covariance()[..., None] * self.basis.spread.square().sum(0)
        return shared.diagonal_scatter(self.variances[0].T)

    def sample(self, count: int, rng: np.random.Generator) -> Tensor:
        """Each curve gets the remainder of a training curve, with either sign."""
        basis, like, shape = self.basis, self.means, (count, self.means.shape[1])
        white = like.new_tensor(rng.normal(size=(*shape, len(basis.spread))))
        picks = torch.as_tensor(rng.integers(len(basis.remainders), size=shape), device=like.device)
        signs = like.new_tensor(rng.choice([-1.0, 1.0], size=(*shape, 1)))
        w = like + square_root(self.scores.gaussian_covariance()) @ white @ basis.spread
        w += signs * self.sizes.sqrt() * basis.remainders[picks]
        if isinstance(self.noise, Tensor):
            w += self.noise.sqrt() * like.new_tensor(rng.normal(size=w.shape))
        return self.to_output(w)


def _leverages(scores: Tensor, rows: LeftOut) -> Tensor:
    """Return each row's leverage on the basis: 0 if the basis was not fitted to it."""
    squares = scores.square() * rows.is_fitted[:, None]
    leverages = rows.is_fitted / rows.is_fitted.sum() + (squares / squares.sum(0)).sum(1)
    return leverages.clamp_max(_MOST_LEVERAGE)


def _remainder_variance(
    squares: Tensor, known: Tensor, floor: Tensor, rows: LeftOut
) -> tuple[Tensor, float]:
    """Fit E(squares) = rest × (1 − share + share × noise factor) + known, by maximum likelihood.

    A remainder is partly noise, which follows a row's weight, and partly signal, which does not.
    """
    fits, shares, factors = [], rows.shares[:, None], rows.noise_factors[:, None]
    for share in _NOISE_SHARES if bool((factors != 1).any()) else [0.0]:
        sizes, weights = 1 + share * (factors - 1), shares
        for _ in range(5 if bool(known.any()) else 1):
            rest = (weights * (squares - known) / sizes).sum(0) / weights.sum(0)
            expected = sizes * (rest := rest.clamp_min(0) + floor) + known
            weights = shares * (sizes * rest / expected).square()
        fits.append((float((shares * (expected.log() + squares / expected)).sum()), rest, share))
    return min(fits, key=lambda fit: fit[0])[1:]
