"""Matching and joining the outputs and labels of two datasets."""

import copy
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.data.outputs import OutputAxis
from gpytorch_alf.errors import DataError


class Rows(Protocol):
    """The part of `Dataset` that this module uses."""

    y: Floats | None
    y_sd: Floats | None
    output_name: str
    output_axis: OutputAxis | None

    @property
    def output(self) -> Any: ...
    def __len__(self) -> int: ...


def joined_column(first: Rows, second: Rows, key: str, default: Callable[[int, Any], Any]) -> Any:
    """Join the attribute `key`. If one side lacks it, use `default(row, the other's column)`."""
    own, more = getattr(first, key), getattr(second, key)
    if own is None and more is None:
        return None
    if own is None:
        return [*(default(row, more) for row in range(len(first))), *more]
    if more is None:
        return [*own, *(default(len(first) + row, own) for row in range(len(second)))]
    return [*own, *more]


def outputs_like(known: Rows, other: Rows) -> Floats:
    """Return the outputs of `other`, with the columns of those of `known`."""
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


def joined_outputs(first: Rows, second: Rows) -> Any:
    """Return the outputs of both, in the form that `Dataset` takes."""
    if first.y is None:
        return None
    y = np.concatenate([first.y, outputs_like(first, second)])
    return y if first.output_axis is None else first.output_axis.given_as(y)


def noise_like(known: Rows, other: Rows) -> Floats | None:
    """Return the `y_sd` of `other`, with a column for each named output of `known`."""
    if other.y_sd is None or other.y is None or not (known.output_axis and known.output_axis.names):
        return other.y_sd
    as_outputs = copy.copy(other)
    as_outputs.y = other.y_sd
    return outputs_like(known, as_outputs)
