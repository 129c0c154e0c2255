"""The printed summary of a Dataset."""

from typing import Any

import numpy as np

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.data.curves import Curves, describe
from gpytorch_alf.data.text import describe_levels, is_text


def describe_dataset(
    inputs: dict[str, Any],
    output: Any,
    output_name: str,
    *,
    groups: Any,
    y_sd: Any,
    sample_weight: Any,
) -> str:
    """Return a line for each input and output."""
    described = [(name, _describe(value)) for name, value in inputs.items()]
    if isinstance(output, Curves):
        described.append((output_name, f"output {_describe(output)}"))
    elif output is not None:
        named = output if isinstance(output, dict) else {output_name: output}
        described += [(name, f"output{_span(column)}") for name, column in named.items()]
    if groups is not None:
        described.append(("groups", f"{len(np.unique(groups)):,} distinct"))
    if y_sd is not None:
        described.append(("y_sd", f"known noise{_span(y_sd)}"))
    if sample_weight is not None:
        described.append(("sample_weight", f"weight{_span(sample_weight)}"))
    width = max(len(name) for name, _ in described)
    rows = len(next(iter(inputs.values())))
    lines = [f"Dataset of {rows:,} row(s){', no output' * (output is None)}"]
    lines += [f"  {name:<{width}}  {text}" for name, text in described]
    if filled := [n for n, x in inputs.items() if isinstance(x, Curves) and x.filled.any()]:
        lines.append(
            "Filled values were not measured, but interpolated or repeated from a curve's end: "
            f"see data[{filled[0]!r}].filled"
        )
    return "\n".join(lines)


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
