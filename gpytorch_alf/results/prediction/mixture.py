"""The equal mixture of each draw's Gaussian. Means and variances are `draws x rows`."""

import math
from collections.abc import Sequence

import pandas as pd
import torch
from scipy.special import ndtri
from torch import Tensor

_NEWTON_STEPS, _HALVINGS = 10, 34


def mixture_sd(means: Tensor, variances: Tensor) -> Tensor:
    """Return the standard deviation at each row."""
    return (variances.mean(0) + (means - means.mean(0)).square().mean(0)).sqrt()


def mixture_quantiles(means: Tensor, variances: Tensor, probabilities: Sequence[float]) -> Tensor:
    """Return `probabilities x rows` quantiles, by Newton's method, or else by bisection."""
    sds, wanted = variances.sqrt().clamp_min(1e-300), means.new_tensor(probabilities)[:, None]
    # The components' own quantiles bracket the mixture's.
    own = means + means.new_tensor(ndtri(probabilities))[:, None, None] * sds
    low, high, found, widths = own.amin(1), own.amax(1), own.mean(1), sds * math.sqrt(2)
    for step in range(_NEWTON_STEPS + _HALVINGS if len(means) > 1 else 0):
        z = (means - found[:, None]).div_(widths)
        excess = z.erfc().mean(1) / 2 - wanted
        if bool((is_found := excess.abs() <= 1e-10 * wanted * (1 - wanted)).all()):
            break
        low, high = found.where(excess < 0, low), high.where(excess < 0, found)
        newton = found - excess * math.sqrt(math.pi) / z.square_().neg_().exp_().div_(widths).mean(
            1
        )
        is_safe = (low < newton) & (newton < high) & (step < _NEWTON_STEPS)
        found = found.where(is_found, newton.where(is_safe, (low + high) / 2))
    return found


def mixture_table(means: Tensor, variances: Tensor, tails: tuple[float, float]) -> pd.DataFrame:
    """Return `mean`, `sd`, `lower` and `upper` for each row."""
    moments = torch.stack([means.mean(0), mixture_sd(means, variances)])
    columns = torch.cat([moments, mixture_quantiles(means, variances, tails)])
    return pd.DataFrame(columns.T.cpu().numpy(), columns=["mean", "sd", "lower", "upper"])
