"""Columns of labels: ids, groups and categories."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpytorch_alf.data.arrays import is_number, unmasked, untensor
from gpytorch_alf.errors import DataError

Text = NDArray[np.str_]


def is_text(values: Any) -> bool:
    """Whether a checked input is a category."""
    return isinstance(values, np.ndarray) and values.dtype.kind == "U"


def mostly_words(cells: Iterable[Any], is_numeric: Callable[[Any], bool] = is_number) -> bool:
    """Whether most distinct values are not numbers: a category, not numbers with a typo."""
    numeric = [is_numeric(cell) for cell in set(cells)]
    return 2 * sum(numeric) < len(numeric)


def as_category(values: Any, name: str) -> Text | None:
    """Return a column as text if it is a category, and else None."""
    dtype = getattr(values, "dtype", np.dtype(object))
    if getattr(dtype, "kind", "f") not in "OUS":
        return None
    cells = np.array(unmasked(values), dtype=object)
    if cells.ndim == 0 or cells.shape[1:] == (1,):
        cells = cells.reshape(-1)
    if cells.ndim != 1 or (len(cells) and not any(isinstance(cell, str | bytes) for cell in cells)):
        return None
    given = [str(cell) for cell in cells[~pd.isna(cells)] if cell != ""]
    is_declared = isinstance(dtype, pd.CategoricalDtype) and not all(
        map(is_number, dtype.categories)
    )
    return as_labels(cells, name).astype(str) if is_declared or mostly_words(given) else None


def declared(text: Iterable[str]) -> pd.Categorical:
    """Return text as a Categorical that stays a category even if all levels look like numbers."""
    return pd.Categorical(text).add_categories([""])


def as_labels(values: Any, name: str) -> NDArray[Any]:
    """Return a label for each row, as integers or else as text. None may be missing."""
    cells = np.array(unmasked(values), dtype=object)
    cells = cells[:, 0] if cells.shape[1:] == (1,) else cells
    if cells.ndim != 1:
        given = repr(values) if cells.ndim == 0 else f"shape {cells.shape}"
        raise DataError(f"{name} must hold one label for each row, not {given}.")
    text = np.array(["" if pd.isna(cell) is True else _spelt(cell) for cell in cells], dtype=str)
    if len(missing := np.flatnonzero(text == "")):
        raise DataError(
            f"{name} has no label in row {missing[0]} ({len(missing)} of {len(text)} rows have "
            "none). Give every row one."
        )
    is_whole = pd.api.types.infer_dtype(cells) == "integer"
    return np.array(cells.tolist()) if is_whole else text


def _spelt(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    # Joins in pandas often turn an integer column into floats.
    return str(cell).removesuffix(".0") if isinstance(cell, float | np.floating) else str(cell)


def as_ids(ids: ArrayLike) -> NDArray[Any]:
    """Return the labels of the rows, as integers or else as text."""
    labels = np.array(untensor(ids))
    if labels.ndim != 1:
        raise DataError(f"ids must hold one label for each row, but has shape {labels.shape}.")
    return labels if labels.dtype.kind in "iu" else np.array([str(x) for x in labels], dtype=str)


def level_codes(values: Any, levels: list[str], name: str) -> NDArray[np.intp]:
    """Return each row's position in `levels`. A level such as "007" may have been read as 7."""
    text = as_labels(values, name).astype(str)
    codes = {_spelt(float(level)): at for at, level in enumerate(levels) if is_number(level)}
    codes |= {level: at for at, level in enumerate(levels)}
    if unseen := [row for row, level in enumerate(text.tolist()) if level not in codes]:
        raise DataError(
            f"{name} is {str(text[unseen[0]])!r} in row {unseen[0]}, a level that training never "
            f"saw ({len(unseen)} of {len(text)} rows have such levels). It saw "
            f"{describe_levels(levels)}. Correct the spelling, or fit again with such rows."
        )
    return np.array([codes[level] for level in text.tolist()], dtype=np.intp)


def describe_levels(levels: list[str]) -> str:
    """Format the first eight levels."""
    return ", ".join(map(repr, levels[:8])) + f" and {len(levels) - 8} more" * (len(levels) > 8)
