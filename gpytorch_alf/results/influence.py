"""Which part of each curve moves the prediction."""

import pandas as pd

from gpytorch_alf.results.posterior import Posterior


def influence_draws(posterior: Posterior, budget: int) -> dict[str, pd.DataFrame]:
    """For each curve, return a row for each draw and a column for each grid point."""
    raise NotImplementedError
