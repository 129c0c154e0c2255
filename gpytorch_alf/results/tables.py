"""Tables of predictions, for one output or for several."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from gpytorch_alf.data import Dataset
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.predictive import Predictive

COLUMNS = ("mean", "sd", "lower", "upper", "actual")


def statistics(predictive: Predictive, tails: tuple[float, float]) -> Array:
    """Return the first four of `COLUMNS`, along a new first axis."""
    moments = torch.stack(predictive.mean_and_sd())
    return torch.cat([moments, predictive.quantiles(tails)]).cpu().numpy()


def prediction_table(columns: Array, outputs: pd.Index) -> pd.DataFrame:
    """Name `statistics`. With a last axis of outputs, each is a `rows x outputs` table."""
    names = list(COLUMNS[: len(columns)])
    if columns.ndim == 2:
        return pd.DataFrame(columns.T, columns=names)
    codes = np.divmod(np.arange(len(names) * len(outputs)), len(outputs))
    header = pd.MultiIndex(
        [names, outputs], codes, names=[None, outputs.name], verify_integrity=False
    )
    return pd.DataFrame(np.hstack(list(columns)), columns=header)


def with_actual(table: pd.DataFrame, y: Array) -> pd.DataFrame:
    """Return a table of predictions with the `actual` outputs beside them."""
    if y.ndim == 1:
        return table.assign(actual=y)
    actual = pd.DataFrame(y, table.index, table["mean"].columns)
    return pd.concat([table, pd.concat({"actual": actual}, axis=1)], axis=1)


def labelled(table: pd.DataFrame, rows: Any) -> pd.DataFrame:
    """Give a table the labels of the rows that it is about, if they have any."""
    if isinstance(rows, Dataset) and rows.ids is not None and len(rows) == len(table):
        return table.set_axis(pd.Index(rows.ids, name="id"))
    if isinstance(rows, pd.DataFrame) and len(rows) == len(table):
        return table.set_axis(rows.index)
    return table


def stacked(by_output: dict[str, Any]) -> pd.DataFrame:
    """Return named outputs' tables one below the other, with an `output` column."""
    return pd.concat(by_output, names=["output"]).reset_index("output").reset_index(drop=True)
