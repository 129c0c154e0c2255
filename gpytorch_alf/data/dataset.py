"""A table of runs: named inputs and one output."""

import copy
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpytorch_alf.data.arrays import Floats, as_column, row_positions, untensor
from gpytorch_alf.data.curves import Curves, describe, on_grid_of
from gpytorch_alf.data.interpolation import describe_mismatch, matching_order
from gpytorch_alf.data.labels import check_row_order, row_labels
from gpytorch_alf.errors import DataError

_SAVED = ("values", "index", "log_index", "index_label", "filled")


class Dataset:
    """Runs with any mix of curves and scalars as inputs, and at most one output.

    `data[rows]` takes an integer, a slice, a mask or an index array, and gives a `Dataset`.
    `data["rh"]` gives that input.

    Args:
        inputs: For each name, `Curves` or one number per row. Everything is copied.
        y: One output per row; None for rows that are only to be predicted.
        output_name: What tables and plots call the output.
        ids: A label for each row, kept as integers or else as text.
        notes: Sentences to print with the data, such as where they came from.

    Attributes:
        inputs: A dict from each name to `Curves` or a 1-D float64 array.
        y: A 1-D float64 array, or None.
        ids: An array of row labels, or None. Predictions carry them as their index.

    Raises:
        DataError: If a value is not finite or the lengths differ. Rows count from 0.
    """

    def __init__(
        self,
        inputs: Mapping[str, Curves | ArrayLike],
        y: ArrayLike | None = None,
        *,
        output_name: str = "y",
        ids: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        if not isinstance(inputs, Mapping) or not inputs:
            raise DataError(
                "inputs must be a dict with at least one named input, such as "
                '{"x": Curves(values, index)}. For a DataFrame use Dataset.from_frame.'
            )
        self.inputs = {name: _checked_input(name, value) for name, value in inputs.items()}
        self.output_name = str(output_name)
        output = f"output {self.output_name!r}"
        self.y = None if y is None else as_column(y, output, "Fit one model for each output.")
        self.ids = None if ids is None else _checked_ids(ids)
        self.notes = (notes,) if isinstance(notes, str) else tuple(notes)

        parts: dict[str, Any] = {f"input {name!r}": value for name, value in self.inputs.items()}
        for what, part in (parts | {output: self.y, "ids": self.ids}).items():
            if part is not None and len(part) != len(self):
                raise DataError(
                    f"{what} has {len(part)} rows, but {next(iter(parts))} has {len(self)}. "
                    "Give each of them one row for each run."
                )
        labels = {
            f"input {name!r}": value.row_labels if isinstance(value, Curves) else row_labels(value)
            for name, value in inputs.items()
        }
        check_row_order(labels | {output: row_labels(y), "ids": row_labels(ids)})

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        output: str | None = None,
        inputs: Sequence[str] | None = None,
        **options: Any,
    ) -> "Dataset":
        """Read a DataFrame with a row per run, as `read_table` reads a file, with its options."""
        # Imported here because the reader itself builds on this module.
        from gpytorch_alf.data.reading import dataset_from_frame

        return dataset_from_frame(frame, output=output, inputs=inputs, **options)

    def to_frame(self) -> pd.DataFrame:
        """Return a row per run, labelled by `ids`, with curve columns named `<input>_<index>`."""
        names, blocks = [], []
        for name, value in self.inputs.items():
            if isinstance(value, Curves):
                names += [f"{name}_{np.format_float_positional(t, trim='-')}" for t in value.index]
                blocks.append(value.values)
            else:
                names.append(name)
                blocks.append(value)
        if self.y is not None:
            names.append(self.output_name)
            blocks.append(self.y)
        return pd.DataFrame(np.column_stack(blocks), columns=names, index=self.ids)

    def select(self, names: str | Iterable[str]) -> Self:
        """Return the same rows with only the named inputs, in that order."""
        new = self[:]
        new.inputs = {name: new[name] for name in ([names] if isinstance(names, str) else names)}
        if not new.inputs:
            raise DataError(f"Select at least one of the inputs {list(self.inputs)}.")
        return new

    def concat(self, other: "Dataset") -> "Dataset":
        """Return these rows followed by those of `other`.

        Both need the same inputs on the same grids, and both an output or neither. If only one
        has `ids`, the other's rows are labelled by their position in the result.
        """
        if set(self.inputs) != set(other.inputs):
            raise DataError(
                f"Cannot join data with inputs {list(self.inputs)} and {list(other.inputs)}. "
                "Use select() to keep those that they share."
            )
        if (self.y is None) != (other.y is None):
            raise DataError("Cannot join rows with an output and rows without. Give both a y.")
        names = {self.output_name, other.output_name}
        if self.y is not None and len(names - {"y"}) > 1:
            raise DataError(
                f"Cannot join the outputs {self.output_name!r} and {other.output_name!r}. "
                "If they are the same quantity, give them the same output_name."
            )
        inputs: dict[str, Curves | Floats] = {}
        for name, first in self.inputs.items():
            if isinstance(first, Curves):
                values, filled = curves_on_grid(other, name, first.index)
                inputs[name] = on_grid_of(
                    first, np.vstack([first.values, values]), np.vstack([first.filled, filled])
                )
            else:
                inputs[name] = np.concatenate([first, scalars_of(other, name)])
        ids = None
        if self.ids is not None or other.ids is not None:
            ids = [
                *(range(len(self)) if self.ids is None else self.ids),
                *(range(len(self), len(self) + len(other)) if other.ids is None else other.ids),
            ]
        return Dataset(
            inputs,
            None if self.y is None or other.y is None else np.concatenate([self.y, other.y]),
            output_name=self.output_name,
            ids=ids,
            notes=dict.fromkeys(self.notes + other.notes),
        )

    def regrid(self, like: "Dataset", *, extrapolate: bool = False) -> Self:
        """Interpolate each curve to the grid of its namesake in `like`, as `Curves.regrid` does.

        Args:
            like: The data whose grids to take, usually a model's training data.
            extrapolate: Allow end values to be repeated beyond a curve's range.
        """
        if not isinstance(like, Dataset):
            raise TypeError(
                f"regrid takes the Dataset whose grids to copy, not {type(like).__name__}. "
                "Pass the training data, or use Curves.regrid(index) on one input."
            )
        shared = {
            name: (curves, target)
            for name, curves in self.inputs.items()
            if isinstance(curves, Curves) and isinstance(target := like.inputs.get(name), Curves)
        }
        if not shared and any(isinstance(value, Curves) for value in like.inputs.values()):
            raise DataError(
                f"The inputs {list(self.inputs)} and {list(like.inputs)} have no curve in common. "
                "Curves are matched by name, so rename them."
            )
        new = self[:]
        for name, (curves, target) in shared.items():
            new.inputs[name] = curves.regrid(target, extrapolate=extrapolate, name=name)
        return new

    def fingerprint(self) -> str:
        """Return a SHA-256 hex digest of all that a fit depends on: not ids, notes or labels."""
        digest = hashlib.sha256()

        def add(label: list[Any], array: Floats) -> None:
            digest.update(json.dumps([label, array.shape]).encode())
            # Adding zero turns −0.0 into 0.0.
            digest.update((array + 0.0).astype("<f8").tobytes())

        for name, value in self.inputs.items():
            if isinstance(value, Curves):
                add(["index", value.log_index], value.index)
            add(["input", name], value.values if isinstance(value, Curves) else value)
        if self.y is not None:
            add(["output", self.output_name], self.y)
        return digest.hexdigest()

    def to_state(self) -> dict[str, Any]:
        """Return everything as nested dicts of JSON values and numeric arrays."""
        return {
            # Kept apart because a file format may sort the keys of a dict.
            "names": list(self.inputs),
            "inputs": {
                str(at): {key: getattr(value, key) for key in _SAVED}
                if isinstance(value, Curves)
                else {"values": value}
                for at, value in enumerate(self.inputs.values())
            },
            "y": self.y,
            "output_name": self.output_name,
            "ids": None if self.ids is None else self.ids.tolist(),
            "notes": list(self.notes),
        }

    @staticmethod
    def from_state(state: Mapping[str, Any]) -> "Dataset":
        """Rebuild, and check again, what `to_state` returned."""
        inputs = {}
        for at, name in enumerate(state["names"]):
            saved = state["inputs"][str(at)]
            inputs[name] = saved["values"]
            if "index" in saved:
                options = {key: saved[key] for key in ("log_index", "index_label")}
                inputs[name] = Curves(saved["values"], saved["index"], name=name, **options)
                inputs[name].filled[...] = saved["filled"]
        return Dataset(
            inputs, state["y"], **{key: state[key] for key in ("output_name", "ids", "notes")}
        )

    def __len__(self) -> int:
        return len(next(iter(self.inputs.values())))

    def __contains__(self, name: str) -> bool:
        return name in self.inputs

    @overload
    def __getitem__(self, key: str) -> Any: ...
    @overload
    def __getitem__(self, key: int | slice | list[int] | NDArray[Any]) -> Self: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self.inputs:
                raise DataError(
                    f"There is no input {key!r}: the data have {list(self.inputs)}. "
                    + ("The output is data.y." if key == self.output_name else "Check the name.")
                )
            return self.inputs[key]
        rows = row_positions(key, len(self))
        new = copy.copy(self)
        new.inputs = {name: value[rows] for name, value in self.inputs.items()}
        new.y = None if self.y is None else self.y[rows]
        new.ids = None if self.ids is None else self.ids[rows]
        return new

    def __repr__(self) -> str:
        described = [
            (name, f"curve, {describe(x)}" if isinstance(x, Curves) else f"scalar{_span(x)}")
            for name, x in self.inputs.items()
        ]
        if self.y is not None:
            described.append((self.output_name, f"output{_span(self.y)}"))
        width = max(len(name) for name, _ in described)
        lines = [f"Dataset of {len(self):,} row(s){', no output' * (self.y is None)}"]
        lines += [f"  {name:<{width}}  {text}" for name, text in described]
        if filled := [
            n for n, x in self.inputs.items() if isinstance(x, Curves) and x.filled.any()
        ]:
            lines.append(
                "Filled values were not measured, but interpolated or repeated from a curve's end: "
                f"see data[{filled[0]!r}].filled"
            )
        return "\n".join([*lines, *self.notes])


def curves_on_grid(data: Dataset, name: str, index: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the values and `filled` mask of a curve that must be on `index`, in that order."""
    curves = data[name]
    if not isinstance(curves, Curves):
        raise DataError(
            f"input {name!r} is a scalar, but a curve is needed. Give Curves(values, index)."
        )
    order = matching_order(curves.index, index)
    if order is None:
        raise DataError(
            f"input {name!r} is on another grid: {describe_mismatch(curves.index, index)}. "
            "If the units agree, interpolate it with new_data.regrid(training_data)."
        )
    return curves.values[:, order], curves.filled[:, order]


def scalars_of(data: Dataset, name: str) -> Floats:
    """Return an input that must be a scalar."""
    if isinstance(data[name], Curves):
        raise DataError(f"input {name!r} is a curve, but one number for each row is needed.")
    return data[name]


def _checked_input(name: str, value: Curves | ArrayLike) -> Curves | Floats:
    if not isinstance(name, str) or not name:
        raise DataError(f"Name each input with text, not {name!r}.")
    if not isinstance(value, Curves):
        return as_column(value, f"input {name!r}", "For curves give Curves(values, index).")
    # Checked again, since the arrays may have been edited in place.
    curves = Curves(
        value.values,
        value.index,
        log_index=value.log_index,
        index_label=value.index_label,
        name=name,
    )
    curves.filled[...] = value.filled
    return curves


def _checked_ids(ids: ArrayLike) -> NDArray[Any]:
    labels = np.array(untensor(ids))
    if labels.ndim != 1:
        raise DataError(f"ids must hold one label for each row, but has shape {labels.shape}.")
    return labels if labels.dtype.kind in "iu" else np.array([str(x) for x in labels], dtype=str)


def _span(values: Floats) -> str:
    return f", {values.min():.4g} to {values.max():.4g}" if len(values) else ""
