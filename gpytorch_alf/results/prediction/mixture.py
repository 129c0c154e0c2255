"""The equal mixture of each draw's Gaussian. Means and variances are `draws x rows`."""

import math
from collections.abc import Callable, Sequence

from scipy.special import ndtri
from torch import Tensor

_NEWTON_STEPS, _HALVINGS = 10, 34


def mixture_sd(means: Tensor, variances: Tensor) -> Tensor:
    """Return the standard deviation at each row."""
    return (variances.mean(0) + (means - means.mean(0)).square().mean(0)).sqrt()


def mixture_quantiles(
    means: Tensor,
    variances: Tensor,
    probabilities: Sequence[float],
    warp: tuple[Callable[[Tensor], tuple[Tensor, Tensor]], Callable[[Tensor], Tensor]]
    | None = None,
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
        excess = z.erfc().mean(1) / 2 - wanted
        if bool((is_found := excess.abs() <= 1e-10 * wanted * (1 - wanted)).all()):
            break
        low, high = found.where(excess < 0, low), high.where(excess < 0, found)
        density = (log_slopes - z.square_()).exp_().div_(widths).mean(1) / math.sqrt(math.pi)
        newton = found - excess / density
        is_safe = (low < newton) & (newton < high) & (step < _NEWTON_STEPS)
        found = found.where(is_found, newton.where(is_safe, (low + high) / 2))
    return found
