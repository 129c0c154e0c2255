"""Draws in the form that ArviZ takes."""

from typing import Any

import numpy as np
import pandas as pd

# From the samplers' names to those that ArviZ's plots look for.
_STATISTICS = {"log_posterior": "lp", "acceptance": "acceptance_rate", "leapfrogs": "n_steps"}


def to_arviz(
    parameters: pd.DataFrame, weights: dict[str, pd.DataFrame], statistics: pd.DataFrame
) -> Any:
    """Return an `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x."""
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ. Install it with: pip install arviz") from None
    chain = statistics["chain"].to_numpy()
    lengths = np.bincount(chain)

    def by_chain(values: Any) -> np.ndarray:
        # ArviZ needs chains of one length, so one that was interrupted is padded with NaN.
        values = np.asarray(values, dtype=float)
        padded = np.full((len(lengths), lengths.max(), *values.shape[1:]), np.nan)
        for number, length in enumerate(lengths):
            padded[number, :length] = values[chain == number]
        return padded

    posterior = {name: by_chain(column) for name, column in parameters.items()}
    posterior |= {f"{name}.weight": by_chain(frame) for name, frame in weights.items()}
    sample_stats = {
        _STATISTICS.get(name, name): by_chain(column) == 1
        if name.endswith("diverging")
        else by_chain(column)
        for name, column in statistics.drop(columns="chain").items()
    }
    groups: dict[str, Any] = {"posterior": posterior, "sample_stats": sample_stats}
    axes: dict[str, Any] = {
        "coords": {f"{name}.index": frame.columns.to_numpy() for name, frame in weights.items()},
        "dims": {f"{name}.weight": [f"{name}.index"] for name in weights},
    }
    # The wrong form fails silently under 0.x.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **axes)
    return arviz.from_dict(groups, **axes)
