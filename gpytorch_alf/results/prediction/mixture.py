"""The mixture of each draw's Gaussian. Means, variances and any weights are `draws x rows`."""

import math
from collections.abc import Callable, Sequence

from scipy.special import ndtri
from torch import Tensor

_NEWTON_STEPS, _HALVINGS = 10, 34


def averaged(values: Tensor, weights: Tensor | None = None, dim: int = 0) -> Tensor:
    """Return the mean over draws."""
    return values.mean(dim) if weights is None else (values * weights).sum(dim)


def mixture_sd(means: Tensor, variances: Tensor, weights: Tensor | None = None) -> Tensor:
    """Return the standard deviation at each row."""
    between = averaged((means - averaged(means, weights)).square(), weights)
    return (averaged(variances, weights) + between).sqrt()


def mixture_quantiles(
    means: Tensor,
    variances: Tensor,
    probabilities: Sequence[float],
    warp: tuple[Callable[[Tensor], tuple[Tensor, Tensor]], Callable[[Tensor], Tensor]]
    | None = None,
    weights: Tensor | None = None,
) -> Tensor:
    """Return `probabilities x rows` quantiles, by Newton's method, or else by bisection.

    Args:
        warp: If each draw is Gaussian on a scale of its own: the map to it, with the log of its
            slope, and the map back.
    """
    there, back = warp or (lambda y: (y, y.new_zeros(())), lambda w: w)
    sds, wanted = variances.sqrt().clamp_min(1e-300), means.new_tensor(probabilities)[:, None]
    # The components' own quantiles bracket the mixture's.
    own = back(means + means.new_tensor(ndtri(probabilities))[:, None, None] * sds)
    low, high, found, widths = own.amin(1), own.amax(1), own.mean(1), sds * math.sqrt(2)
    for step in range(_NEWTON_STEPS + _HALVINGS if len(means) > 1 else 0):
        w, log_slopes = there(found[:, None])
        z = (means - w).div_(widths)
        excess = averaged(z.erfc(), weights, 1) / 2 - wanted
        if bool((is_found := excess.abs() <= 1e-10 * wanted * (1 - wanted)).all()):
            break
        low, high = found.where(excess < 0, low), high.where(excess < 0, found)
        density = averaged((log_slopes - z.square_()).exp_().div_(widths), weights, 1)
        density = density / math.sqrt(math.pi)
        newton = found - excess / density
        is_safe = (low < newton) & (newton < high) & (step < _NEWTON_STEPS)
        found = found.where(is_found, newton.where(is_safe, (low + high) / 2))
    return found
