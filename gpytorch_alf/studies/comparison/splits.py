"""Training and test rows."""

from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpytorch_alf.data.text import as_labels
from gpytorch_alf.errors import DataError, option
from gpytorch_alf.inference.randomness import stream

Rows = NDArray[np.intp]

_LEAST_TRAINING_ROWS = 5


class Split(NamedTuple):
    """Positions in the data, in ascending order."""

    train: Rows
    test: Rows


def make_splits(
    rows: int,
    count: int,
    train_size: float | None,
    test_size: float | None,
    groups: ArrayLike | None,
    seed: int,
) -> list[Split]:
    """Return disjoint pairs, or with `train_size` independent random splits."""
    if not is_count(count):
        raise ValueError(f"splits must be a whole number, 1 or more, not {count!r}.")
    train, test = _size("train_size", train_size, rows), _size("test_size", test_size, rows)
    codes = _group_codes(groups, rows)
    if train is None:
        splits = _disjoint(codes, int(count), test, stream(seed, "splits"))
    else:
        test = rows - train if test is None else test
        if test < 1 or train + test > rows:
            raise DataError(
                f"The data have {rows} rows, too few for {train} to train on and {max(test, 1)} "
                "to test on. Lower train_size or test_size."
            )
        sizes = [train, test]
        splits = [Split(*_deal(codes, sizes, stream(seed, "splits", n))) for n in range(count)]
    if (least := min(len(split.train) for split in splits)) < _LEAST_TRAINING_ROWS:
        raise DataError(
            f"A split would train on {least} row(s), and needs {_LEAST_TRAINING_ROWS} or more. "
            "Give a larger train_size, such as 0.8, for repeated random splits."
        )
    return splits


def is_count(value: object) -> bool:
    """Whether the value is a positive whole number."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0


def _size(name: str, size: Any, rows: int) -> int | None:
    if size is None:
        return None
    if is_count(size):
        return int(size)
    if isinstance(size, Real) and 0 < float(size) < 1:
        return max(1, round(float(size) * rows))
    raise ValueError(f"{name} must be a number of rows or a share between 0 and 1, not {size!r}.")


def _group_codes(groups: ArrayLike | None, rows: int) -> Rows:
    if groups is None:
        return np.arange(rows)
    if len(labels := as_labels(groups, "groups")) != rows:
        raise DataError(f"groups needs a label for each of the {rows} rows, not {len(labels)}.")
    return pd.factorize(labels)[0]


def _disjoint(codes: Rows, count: int, test: int | None, rng: np.random.Generator) -> list[Split]:
    # Joint scores grow with the test rows, so test sets are equal and training takes the rest.
    test = max(1, len(codes) // (2 * count)) if test is None else test
    train, extra = divmod(len(codes) - count * test, count)
    if train < _LEAST_TRAINING_ROWS:
        raise DataError(
            f"{len(codes)} rows are too few for {count} disjoint pairs of training and test sets. "
            "Give a "
            + option("train_size")
            + ", such as 0.8, for repeated random splits, or ask for fewer splits."
        )
    parts = _deal(codes, [size for n in range(count) for size in (train + (n < extra), test)], rng)
    return [Split(*parts[2 * n : 2 * n + 2]) for n in range(count)]


def _deal(codes: Rows, sizes: list[int], rng: np.random.Generator) -> list[Rows]:
    """Shuffle the groups, and cut between them as near as can be to the given sizes."""
    members = np.bincount(codes)
    if len(members) < len(sizes):
        raise DataError(
            f"{len(members)} group(s) cannot fill {len(sizes)} disjoint sets of rows. Use finer "
            "groups" + (", fewer splits, or a train_size." if len(sizes) > 2 else ".")
        )
    order = rng.permutation(len(members))
    ends = np.cumsum(members[order])
    parts, start = [], 0
    for number, target in enumerate(np.cumsum(sizes)):
        # Each set takes at least one group, and leaves one for each set to come.
        last = len(order) - (len(sizes) - number - 1)
        stop = start + 1 + int(np.abs(ends[start:last] - target).argmin())
        parts.append(np.flatnonzero(np.isin(codes, order[start:stop])))
        start = stop
    return parts
