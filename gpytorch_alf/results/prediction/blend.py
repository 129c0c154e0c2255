"""Every draw's conditional variance, from that of a few *anchor* draws.

A draw's *rough* variance, given a few training rows alone, is cheap. What the other rows take off
it differs little between draws, and is regressed, in logs, on what they take off the anchors'.

The rough variance takes about 64 rows, and the regression 384 probes. Those lie at, between and
beyond the training rows, many with spikes or noise. Anchors are added until the sd and the widths
of the 50% and 95% intervals are within 1% at 384 other probes, with and without noise. If half of
the draws are not enough, all are used. The same regression of the rough variances can be checked at
any row, and a row is doubted where it fails by more than at any probe.
"""

import numpy as np
import torch
from torch import Tensor

from gpytorch_alf.buffers import Buffers
from gpytorch_alf.predictive import Predictive

_PROBES_TO_FIT, _PROBES_TO_CHECK = 384, 384
_ANCHOR_COUNTS = (4, 6, 8, 10, 12, 16, 20, 25, 32, 40, 50)
# Of the sd and the widths, at every probe that is held out and not strange. The promise is 2%.
_TOLERANCE = 0.01
_TAILS = (0.025, 0.25, 0.75, 0.975)


def probe_rows(x: Tensor) -> Tensor:
    """Return rows at, between and beyond the training rows, most with noise on some columns."""
    rng, (rows, width) = np.random.default_rng(0), x.shape
    count = _PROBES_TO_FIT + _PROBES_TO_CHECK

    def log_uniform(low: float, high: float, share: float) -> np.ndarray:
        """Draw for that share of the probes, and give the others 0."""
        drawn = np.exp(rng.uniform(np.log(low), np.log(high), (count, 1)))
        return drawn * (rng.random((count, 1)) < share)

    start, end = (x[rng.integers(rows, size=count).tolist()] for _ in range(2))
    along = rng.uniform(-1, 1, (count, 1)) * log_uniform(0.05, 5, share=0.75)
    # Draws may disagree about a few columns alone, so spikes visit all, by the golden ratio.
    centres = np.arange(count)[:, None] * (5**0.5 - 1) / 2 % 1 * width
    reach = np.maximum(log_uniform(0.5, width, share=0.5), 0.5)
    touched = np.abs(np.arange(width) + 0.5 - centres) <= reach
    sizes = log_uniform(0.02, 3, share=0.67) * np.sqrt(width / touched.sum(1, keepdims=True))
    noise = rng.normal(size=(count, width)) * touched * sizes
    return start + x.new_tensor(along) * (end - start) + x.new_tensor(noise) * x.std(0)


class Blend(Buffers):
    """The regression. Variances are `draws x rows`.

    It also regresses the rough variances themselves, which are known for every draw. A row at
    which that fails by more than at any probe is *strange*.
    """

    def __init__(self, anchors: list[int], prior: Tensor, rough: Tensor, exact: Tensor) -> None:
        def coefficients(logs: Tensor) -> Tensor:
            logs = logs[:, :_PROBES_TO_FIT].cpu()
            solved = torch.linalg.lstsq(_features(logs[anchors]).T, logs.T, driver="gelsd")
            return solved.solution.T.contiguous().to(prior.device)

        super().__init__(
            of_exact=coefficients(_log_ratio(exact, rough, prior)),
            of_rough=coefficients(_log_ratio(rough, prior, prior)),
            anchors=torch.tensor(anchors, device=prior.device),
        )
        self.usual = float(self._misfit(prior, rough)[:_PROBES_TO_FIT].max())

    def forward(self, prior: Tensor, rough: Tensor, of_anchors: Tensor) -> Tensor:
        logs = _log_ratio(of_anchors, rough[self.anchors], prior[self.anchors])
        return torch.minimum(
            _floored(rough, prior) * (self.of_exact @ _features(logs)).exp(), prior
        )

    def is_strange(self, prior: Tensor, rough: Tensor) -> Tensor:
        return self._misfit(prior, rough) > self.usual

    def _misfit(self, prior: Tensor, rough: Tensor) -> Tensor:
        logs = _log_ratio(rough, prior, prior)
        return (logs - self.of_rough @ _features(logs[self.anchors])).square().mean(0).sqrt()


def fit_blend(
    means: Tensor, prior: Tensor, rough: Tensor, exact: Tensor, noise: Tensor, least: int
) -> Blend | None:
    """Return the blend of the fewest anchors that will do at the probes, or None."""
    if not bool(torch.stack([means, rough, exact]).isfinite().all()):
        return None
    held = slice(_PROBES_TO_FIT, None)

    def sizes(variances: Tensor) -> Tensor:
        found = []
        for total in (variances, variances + noise[:, None]):
            ends = (mixture := Predictive(means[:, held], total)).quantiles(_TAILS)
            found += [mixture.mean_and_sd()[1], ends[3] - ends[0], ends[2] - ends[1]]
        return torch.stack(found)

    order = _most_telling(_log_ratio(exact, rough, prior)[:, :_PROBES_TO_FIT].cpu().numpy())
    wanted = sizes(exact[:, held])
    for count in (count for count in _ANCHOR_COUNTS if least <= count <= len(means) / 2):
        blend = Blend(sorted(order[:count]), prior, rough, exact)
        found = sizes(blend(prior, rough, exact[blend.anchors])[:, held])
        is_close = (found - wanted).abs() <= _TOLERANCE * wanted
        if bool((is_close | blend.is_strange(prior, rough)[held]).all()):
            return blend
    return None


def _most_telling(logs: np.ndarray) -> list[int]:
    """Order the draws by how much each explains of what the earlier ones leave unexplained."""
    left = np.cov(logs)
    order: list[int] = []
    for _ in range(len(logs) // 2):
        spread = np.abs(np.diag(left)) + 1e-14
        gains = np.square(left).sum(0) / spread
        gains[order] = -1
        order.append(best := int(gains.argmax()))
        left = left - np.outer(left[best], left[best]) / spread[best]
    return order


def _features(logs: Tensor) -> Tensor:
    level = logs.mean(0, keepdim=True).exp()
    return torch.cat([logs, level, torch.ones_like(level)])


def _log_ratio(above: Tensor, below: Tensor, prior: Tensor) -> Tensor:
    return (_floored(above, prior) / _floored(below, prior)).log()


def _floored(variance: Tensor, prior: Tensor) -> Tensor:
    """Below this share of the prior variance, there is only rounding."""
    return torch.maximum(variance, 1e-15 * prior + 1e-300)
