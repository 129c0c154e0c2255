"""From the components' Gaussians to an output that is a curve."""

import numpy as np
import pandas as pd
import torch
from scipy.special import ndtri
from torch import Tensor

from gpytorch_alf.inference.target.conditioning import condition
from gpytorch_alf.inference.target.likelihood import square_root
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.models import Interface
from gpytorch_alf.results.outputs import COLUMNS, Outputs
from gpytorch_alf.results.prediction.mixture import averaged
from gpytorch_alf.results.scores import Terms, gaussian_crps

# Of the curves' mean variance, so that a point which never varied still has an interval.
_LEAST_VARIANCE = 1e-12
_MOST_LEVERAGE, _MOST_REMAINDERS = 0.9, 1000


def left_out_errors(process: Process) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Predict each group's scores from the others, at the values that the process holds.

    Returns:
        The `components x rows` errors, the rows' variances, each row's share of a mean over the
        observations, and each component's R².
    """
    assert process.scores is not None
    means, variances = next(condition(process, process.present_raw()[None])).leave_out()
    errors, shares = process.scores - means, torch.ones_like(variances)
    shares = shares if process.row_noise is None else process.row_noise.weights
    r2 = 1 - (errors.square() @ shares) / (process.scores.square() @ shares)
    return errors, variances, shares / shares.sum(), r2


class CurveOutputs(Outputs):
    """y = centre + sᵀB + a remainder, for the scores s of the components that can be predicted.

    Given the shared kernel's variance v at a row, the scores' errors have the covariance vΣ. Σ is
    measured by leaving each group out, since errors that cancel at one point add up at another.
    Means are `… x components x rows`, and results `rows x points`.

    Attributes:
        kept: The components that are predicted. The others are part of the remainder.
        spread: A root of BᵀΣB, `kept x points`.
        remainders: What the kept components leave of training curves, as if those were new.
        rest: Their variance at each point.
    """

    def __init__(self, interface: Interface, process: Process) -> None:
        model, like = process.model, process.y
        assert process.scores is not None
        errors, variances, shares, r2 = left_out_errors(process)
        kept = np.flatnonzero(r2.cpu().numpy() > 0).tolist() or [0]
        centre, y = like.new_tensor(model.encoder.basis.centre), like.new_tensor(model.data.y)
        loadings = like.new_tensor(model.encoder.basis.loadings[kept])
        white = errors[kept] * (shares / variances).sqrt()
        remainders = y - centre - process.scores[kept].T @ loadings
        remainders /= 1 - _leverages(process.scores[kept].T, model.scaling_rows)[:, None]
        rest = shares @ remainders.square() + _LEAST_VARIANCE * y.var(0).mean()
        some = remainders[:: -(-len(y) // _MOST_REMAINDERS)]
        super().__init__(
            interface,
            kept=torch.tensor(kept, device=like.device),
            centre=centre,
            loadings=loadings,
            spread=square_root(white @ white.T).T @ loadings,
            remainders=some * (rest / some.square().mean(0).clamp_min(1e-300)).sqrt(),
            rest=rest,
        )
        labels = model.data.output_axis.labels
        self.columns = pd.MultiIndex.from_product([COLUMNS, labels], names=[None, labels.name])

    def to_user(self, w: Tensor, draw: int | slice = slice(None)) -> Tensor:
        return self.centre + w[..., self.kept, :].mT @ self.loadings

    def moments(
        self, means: Tensor, variances: Tensor, draw: int | slice = slice(None)
    ) -> tuple[Tensor, Tensor]:
        return self.to_user(means), self._variance(variances)

    def _variance(self, shared: Tensor) -> Tensor:
        return shared[..., None] * self.spread.square().sum(0) + self.rest

    def joint_moments(self, mean: Tensor, covariance: Tensor, draw: int) -> tuple[Tensor, Tensor]:
        joint = covariance[..., None] * self.spread.square().sum(0)
        joint.diagonal().add_(self.rest[:, None])
        return self.to_user(mean), joint

    def mean_and_sd(
        self, means: Tensor, variances: Tensor, weights: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        weights = torch.full_like(variances, 1 / variances.shape[0]) if weights is None else weights
        centre = averaged(means, weights[:, None])
        variance = self._variance(averaged(variances, weights))
        if means.shape[0] > 1:
            # The draws' covariance among the components, which spares a curve for each draw.
            offsets = (means - centre)[:, self.kept].permute(2, 1, 0)
            products = (self.loadings[:, None] * self.loadings).flatten(0, 1)
            between = (offsets * weights.T[:, None] @ offsets.mT).flatten(1) @ products
            variance = variance + between.clamp_min(0)
        return self.to_user(centre), variance.sqrt()

    def table(
        self,
        means: Tensor,
        variances: Tensor,
        tails: tuple[float, float],
        weights: Tensor | None = None,
    ) -> pd.DataFrame:
        """The interval is that of a Gaussian with the mixture's mean and sd."""
        mean, sd = self.mean_and_sd(means, variances, weights)
        parts = [mean, sd, *(mean + float(ndtri(tail)) * sd for tail in tails)]
        return pd.DataFrame(torch.cat(parts, dim=1).cpu().numpy(), columns=self.columns)

    def terms(self, y: Tensor, mean: Tensor, variance: Tensor, draw: int) -> Terms:
        error, sd = y - self.to_user(mean), self._variance(variance).sqrt()
        return Terms.of(error, error / sd, -sd.log(), gaussian_crps(error, sd))

    def sample(
        self, mean: Tensor, root: Tensor, count: int, draw: int, rng: np.random.Generator
    ) -> Tensor:
        """Each curve gets the remainder of a training curve, with either sign."""
        white = mean.new_tensor(rng.normal(size=(count, len(root), len(self.spread))))
        picks = rng.integers(len(self.remainders), size=(count, len(root)))
        signs = mean.new_tensor(rng.choice([-1.0, 1.0], size=(*picks.shape, 1)))
        remainders = self.remainders[torch.as_tensor(picks, device=mean.device)]
        return self.to_user(mean) + root @ white @ self.spread + signs * remainders


def _leverages(scores: Tensor, basis_rows: int) -> Tensor:
    """Return how far each row drew the basis to itself. Rows added later drew nothing."""
    own = scores[:basis_rows]
    leverages = 1 / basis_rows + (own.square() / own.square().sum(0)).sum(1)
    return torch.cat([leverages.clamp_max(_MOST_LEVERAGE), 0 * scores[basis_rows:, 0]])
