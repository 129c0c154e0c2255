"""The rows of two Datasets as one."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.data.curves import Curves, on_grid_of
from gpytorch_alf.data.dataset import Dataset, curves_on_grid, scalars_of
from gpytorch_alf.data.text import as_labels, declared, is_text
from gpytorch_alf.errors import DataError


def concatenate(first: Dataset, second: Dataset) -> Dataset:
    """Do the work of `Dataset.concat`."""
    if set(first.inputs) != set(second.inputs):
        raise DataError(
            f"Cannot join data with inputs {list(first.inputs)} and {list(second.inputs)}. "
            "Use select() to keep those that they share."
        )
    if (first.y is None) != (second.y is None):
        raise DataError("Cannot join rows with an output and rows without. Give both a y.")
    if (first.y_sd is None) != (second.y_sd is None):
        raise DataError(
            "Cannot join rows with a known noise and rows without. Give both a y_sd, which may "
            "be 0."
        )
    inputs: dict[str, Any] = {}
    for name, own in first.inputs.items():
        if isinstance(own, Curves):
            values, filled = curves_on_grid(second, name, own.index, own.index_label)
            inputs[name] = on_grid_of(
                own, np.vstack([own.values, values]), np.vstack([own.filled, filled])
            )
        elif is_text(own):
            more = as_labels(second[name], f"input {name!r}").astype(str)
            inputs[name] = declared([*own, *more])
        else:
            inputs[name] = np.concatenate([own, scalars_of(second, name)])

    def joined(key: str, stand_in: Callable[[int, Any], Any]) -> Any:
        own, more = getattr(first, key), getattr(second, key)
        if own is None and more is None:
            return None
        if own is not None and more is not None:
            return [*own, *more]
        if own is None:
            return [*(stand_in(row, more) for row in range(len(first))), *more]
        return [*own, *(stand_in(len(first) + row, own) for row in range(len(second)))]

    return Dataset(
        inputs,
        _joined_outputs(first, second),
        output_name=first.output_name,
        ids=joined("ids", lambda row, _: row),
        notes=dict.fromkeys(first.notes + second.notes),
        groups=joined("groups", lambda row, _: f"row {row} alone"),
        y_sd=None
        if first.y_sd is None
        else np.concatenate([first.y_sd, noise_like(first, second)]),
        sample_weight=joined("sample_weight", lambda _, given: given.mean()),
    )


def outputs_like(known: Dataset, other: Dataset) -> Floats:
    """Return the outputs of other rows, as columns of the known ones'."""
    axis, output = known.output_axis, other.output
    if axis is not None and axis.names:
        return axis.matched(output if other.output_axis else {other.output_name: output})
    names = {known.output_name, other.output_name}
    if len(names - {"y"}) > 1:
        raise DataError(
            f"The outputs {known.output_name!r} and {other.output_name!r} differ. "
            "If they are the same quantity, give them the same output_name."
        )
    if (axis is None) != (other.output_axis is None):
        raise DataError(
            "Some of the rows have one output, and others a curve or several. Give all the same."
        )
    return output if axis is None else axis.matched(output)


def _joined_outputs(first: Dataset, second: Dataset) -> Any:
    if first.y is None:
        return None
    y = np.concatenate([first.y, outputs_like(first, second)])
    return y if first.output_axis is None else first.output_axis.given_as(y)


def noise_like(known: Dataset, other: Dataset) -> Floats | None:
    """Return the `y_sd` of other rows, with a column for each of the known named outputs."""
    if other.y_sd is None or other.y is None or not (known.output_axis and known.output_axis.names):
        return other.y_sd
    as_outputs = copy.copy(other)
    as_outputs.y = other.y_sd
    return outputs_like(known, as_outputs)
