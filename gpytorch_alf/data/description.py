"""A Dataset in words."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.data.curves import Curves, describe
from gpytorch_alf.data.text import describe_levels, is_text

if TYPE_CHECKING:
    from gpytorch_alf.data.dataset import Dataset


def describe_dataset(data: "Dataset") -> str:
    """Return a line for each input and output, and then the notes."""
    described = [(name, _describe(value)) for name, value in data.inputs.items()]
    if isinstance(output := data.output, Curves):
        described.append((data.output_name, f"output {_describe(output)}"))
    elif output is not None:
        named = output if isinstance(output, dict) else {data.output_name: output}
        described += [(name, f"output{_span(column)}") for name, column in named.items()]
    if data.groups is not None:
        described.append(("groups", f"{len(np.unique(data.groups)):,} distinct"))
    for key, words in (("y_sd", "known noise"), ("sample_weight", "weight")):
        if (column := getattr(data, key)) is not None:
            described.append((key, words + _span(column)))
    width = max(len(name) for name, _ in described)
    lines = [f"Dataset of {len(data):,} row(s){', no output' * (data.y is None)}"]
    lines += [f"  {name:<{width}}  {text}" for name, text in described]
    if filled := [n for n, x in data.inputs.items() if isinstance(x, Curves) and x.filled.any()]:
        lines.append(
            "Filled values were not measured, but interpolated or repeated from a curve's end: "
            f"see data[{filled[0]!r}].filled"
        )
    return "\n".join([*lines, *data.notes])


def _describe(value: Any) -> str:
    if is_text(value):
        return f"category: {describe_levels(np.unique(value).tolist())}"
    if isinstance(value, Curves):
        return f"curve, {describe(value)}" + _span(value.values).replace(", ", ", values ", 1)
    return f"scalar{_span(value)}"


def _span(values: Floats) -> str:
    given = values[~np.isnan(values)]
    span = f", {given.min():.4g} to {given.max():.4g}" if len(given) else ""
    return span + f", missing in {values.size - given.size:,} row(s)" * (given.size < values.size)
