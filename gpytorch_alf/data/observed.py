"""The groups, known noise and weights of rows that come after a model's training rows."""

from typing import Any

import numpy as np
import pandas as pd

from gpytorch_alf.data.dataset import OBSERVED, Dataset
from gpytorch_alf.errors import DataError, warn_of_change


def observed_columns(frame: Any, known: Dataset, output: str | None = None) -> dict[str, Any]:
    """Return such columns of a DataFrame as `to_frame` writes, as keywords of `Dataset`.

    Args:
        frame: Anything else has none.
        known: The training rows. A column that they use as an input or an output does not count.
        output: The one output that is wanted, if they have named outputs.
    """
    if not isinstance(frame, pd.DataFrame):
        return {}
    names = known.output_axis.names if known.output_axis else ()
    spare = set(frame.columns) - {*known.inputs, *names, known.output_name}
    found = {key: frame[key] for key in OBSERVED if key in spare}
    if sds := {name: frame[f"{name}_sd"] for name in names if f"{name}_sd" in spare}:
        if output is None or output in sds:
            found["y_sd"] = sds if output is None else sds[output]
    elif known.y_sd is not None and (own := f"{known.output_name}_sd") in spare:
        found.setdefault("y_sd", frame[own])
    return found


def with_observed(rows: Dataset, frame: Any, known: Dataset, output: str | None = None) -> Dataset:
    """Return the rows that were read from a frame, with its usable `observed_columns`."""
    if not (columns := observed_columns(frame, known, output)):
        return rows
    rows = rows[:]
    for key, column in columns.items():
        try:
            checked = Dataset({"x": np.zeros(len(rows))}, rows.output, **{key: column})
            setattr(rows, key, getattr(checked, key))
        except DataError as error:
            warn_of_change(f"The DataFrame's {key} column was not used. {error}")
    return rows


def ready_for(known: Dataset, more: Dataset) -> Dataset:
    """Return the training rows with a `y_sd` of 0 and a weight of 1, where only `more` has them."""
    known = known[:]
    if known.y_sd is None and more.y_sd is not None:
        known.y_sd = np.zeros((len(known), *more.y_sd.shape[1:]))
    if known.sample_weight is None and more.sample_weight is not None:
        known.sample_weight = np.ones(len(known))
    return known
