"""A table of runs: named inputs and one output."""

import copy
import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpytorch_alf.data.arrays import Floats, as_column, as_sizes, row_positions
from gpytorch_alf.data.curves import Curves, describe, on_grid_of
from gpytorch_alf.data.interpolation import describe_mismatch, matching_order
from gpytorch_alf.data.labels import check_row_order, row_labels
from gpytorch_alf.data.text import (
    Text,
    as_category,
    as_ids,
    as_labels,
    declared,
    describe_levels,
    is_text,
)
from gpytorch_alf.errors import DataError
from gpytorch_alf.times import comparable, unit_in

_SAVED = ("values", "index", "log_index", "index_label", "filled")
# What may be known of how each row was observed.
OBSERVED = ("groups", "y_sd", "sample_weight")


class Dataset:
    """Runs with any mix of curves, scalars and categories as inputs, and at most one output.

    `data[rows]` takes an integer, a slice, a mask or an index array, and gives a `Dataset`.
    `data["rh"]` gives that input.

    Args:
        inputs: For each name, `Curves`, one number per row, or text for a category. Everything
            is copied.
        y: One output per row; None for rows that are only to be predicted.
        output_name: What tables and plots call the output.
        ids: A label for each row, kept as integers or else as text.
        notes: Sentences to print with the data, such as where they came from.
        groups: A label for each row's sample or subject. Rows of a group with the same output are
            replicates, and count once. Whatever leaves rows out leaves out whole groups.
        y_sd: The known noise sd of each output, or one for all. A fit learns what comes on top.
        sample_weight: Positive numbers that divide the learned noise variance of each row. Only
            their ratios matter.

    Attributes:
        inputs: A dict from each name to `Curves`, or a 1-D array of float64 or of text.
        y: A 1-D float64 array, or None.
        ids: An array of row labels, or None. Predictions carry them as their index.
        groups: An array of integers or text, or None.
        y_sd: A 1-D float64 array, or None.
        sample_weight: Likewise.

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
        groups: ArrayLike | None = None,
        y_sd: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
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
        self.ids = None if ids is None else as_ids(ids)
        self.groups = None if groups is None else as_labels(groups, "groups")
        self.y_sd, self.sample_weight = (
            None if given is None else as_sizes(given, name, len(self), may_be_zero=name == "y_sd")
            for name, given in (("y_sd", y_sd), ("sample_weight", sample_weight))
        )
        self.notes = (notes,) if isinstance(notes, str) else tuple(notes)

        parts: dict[str, Any] = {f"input {name!r}": value for name, value in self.inputs.items()}
        parts |= {output: self.y} | {key: getattr(self, key) for key in ("ids", *OBSERVED)}
        for what, part in parts.items():
            if part is not None and len(part) != len(self):
                raise DataError(
                    f"{what} has {len(part)} rows, but {next(iter(parts))} has {len(self)}. "
                    "Give each of them one row for each run."
                )
        labels = {
            f"input {name!r}": value.row_labels if isinstance(value, Curves) else row_labels(value)
            for name, value in inputs.items()
        }
        given = zip((output, "ids", *OBSERVED), (y, ids, groups, y_sd, sample_weight), strict=True)
        check_row_order(labels | {what: row_labels(part) for what, part in given})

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
        blocks = []
        for name, value in self.inputs.items():
            names = [name]
            if isinstance(value, Curves):
                names = [f"{name}_{np.format_float_positional(t, trim='-')}" for t in value.index]
            blocks.append(pd.DataFrame(np.array(value), columns=names))
        others = [(self.output_name, self.y), *((key, getattr(self, key)) for key in OBSERVED)]
        blocks += [pd.DataFrame({name: column}) for name, column in others if column is not None]
        frame = pd.concat(blocks, axis=1)
        return frame if self.ids is None else frame.set_axis(self.ids)

    def select(self, names: str | Iterable[str]) -> Self:
        """Return the same rows with only the named inputs, in that order."""
        new = self[:]
        new.inputs = {name: new[name] for name in ([names] if isinstance(names, str) else names)}
        if not new.inputs:
            raise DataError(f"Select at least one of the inputs {list(self.inputs)}.")
        return new

    def concat(self, other: "Dataset") -> "Dataset":
        """Return these rows followed by those of `other`.

        Both need the same inputs on the same grids, and both an output or neither, and likewise
        `y_sd`. If only one has `ids`, the other's rows are labelled by their position in the
        result. Rows without a group get one each, and rows without a weight the mean.
        """
        if set(self.inputs) != set(other.inputs):
            raise DataError(
                f"Cannot join data with inputs {list(self.inputs)} and {list(other.inputs)}. "
                "Use select() to keep those that they share."
            )
        if (self.y is None) != (other.y is None):
            raise DataError("Cannot join rows with an output and rows without. Give both a y.")
        if (self.y_sd is None) != (other.y_sd is None):
            raise DataError(
                "Cannot join rows with a known noise and rows without. Give both a y_sd, which may "
                "be 0."
            )
        names = {self.output_name, other.output_name}
        if self.y is not None and len(names - {"y"}) > 1:
            raise DataError(
                f"Cannot join the outputs {self.output_name!r} and {other.output_name!r}. "
                "If they are the same quantity, give them the same output_name."
            )
        inputs: dict[str, Any] = {}
        for name, first in self.inputs.items():
            if isinstance(first, Curves):
                values, filled = curves_on_grid(other, name, first.index)
                inputs[name] = on_grid_of(
                    first, np.vstack([first.values, values]), np.vstack([first.filled, filled])
                )
            elif is_text(first):
                more = as_labels(other[name], f"input {name!r}").astype(str)
                inputs[name] = declared([*first, *more])
            else:
                inputs[name] = np.concatenate([first, scalars_of(other, name)])

        def joined(key: str, stand_in: Callable[[int, Any], Any] | None = None) -> Any:
            first, second = getattr(self, key), getattr(other, key)
            if first is None and second is None:
                return None
            if first is not None and second is not None or stand_in is None:
                return [*first, *second]
            if first is None:
                return [*(stand_in(row, second) for row in range(len(self))), *second]
            return [*first, *(stand_in(len(self) + row, first) for row in range(len(other)))]

        return Dataset(
            inputs,
            joined("y"),
            output_name=self.output_name,
            ids=joined("ids", lambda row, _: row),
            notes=dict.fromkeys(self.notes + other.notes),
            groups=joined("groups", lambda row, _: f"row {row} alone"),
            y_sd=joined("y_sd"),
            sample_weight=joined("sample_weight", lambda _, given: given.mean()),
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

        def add(label: list[Any], array: NDArray[Any]) -> None:
            if is_text(array):
                levels, array = np.unique(array, return_inverse=True)
                label = [*label, levels.tolist()]
            digest.update(json.dumps([label, array.shape]).encode())
            # Adding zero turns −0.0 into 0.0.
            digest.update((array + 0.0).astype("<f8").tobytes())

        for name, value in self.inputs.items():
            if isinstance(value, Curves):
                add(["index", value.log_index], value.index)
            add(["input", name], value.values if isinstance(value, Curves) else value)
        if self.y is not None:
            add(["output", self.output_name], self.y)
        for key in OBSERVED:
            if (column := getattr(self, key)) is not None:
                add([key], pd.factorize(column)[0] if key == "groups" else column)
        return digest.hexdigest()

    def to_state(self) -> dict[str, Any]:
        """Return everything as nested dicts of JSON values and numeric arrays."""
        return {
            # Kept apart because a file format may sort the keys of a dict.
            "names": list(self.inputs),
            "inputs": {
                str(at): {key: getattr(value, key) for key in _SAVED}
                if isinstance(value, Curves)
                else {"values": value.tolist() if is_text(value) else value}
                for at, value in enumerate(self.inputs.values())
            },
            "y": self.y,
            "output_name": self.output_name,
            "ids": None if self.ids is None else self.ids.tolist(),
            "notes": list(self.notes),
            "groups": None if self.groups is None else self.groups.tolist(),
            "y_sd": self.y_sd,
            "sample_weight": self.sample_weight,
        }

    @staticmethod
    def from_state(state: Mapping[str, Any]) -> "Dataset":
        """Rebuild, and check again, what `to_state` returned."""
        inputs = {}
        for at, name in enumerate(state["names"]):
            saved = state["inputs"][str(at)]
            inputs[name] = saved["values"]
            if isinstance(saved["values"], list):
                inputs[name] = declared(saved["values"])
            elif "index" in saved:
                options = {key: saved[key] for key in ("log_index", "index_label")}
                inputs[name] = Curves(saved["values"], saved["index"], name=name, **options)
                inputs[name].filled[...] = saved["filled"]
        options = {key: state[key] for key in ("output_name", "ids", "notes")}
        return Dataset(inputs, state["y"], **options | {key: state.get(key) for key in OBSERVED})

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
        for name in ("y", "ids", *OBSERVED):
            if (column := getattr(self, name)) is not None:
                setattr(new, name, column[rows])
        return new

    def __repr__(self) -> str:
        described = [(name, _describe(value)) for name, value in self.inputs.items()]
        if self.y is not None:
            described.append((self.output_name, f"output{_span(self.y)}"))
        if self.groups is not None:
            described.append(("groups", f"{len(np.unique(self.groups)):,} distinct"))
        for key, words in (("y_sd", "known noise"), ("sample_weight", "weight")):
            if (column := getattr(self, key)) is not None:
                described.append((key, words + _span(column)))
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
    order = order_on(curves, index)
    if order is None:
        raise DataError(
            f"input {name!r} is on another grid: {describe_mismatch(curves.index, index)}. "
            "If the units agree, interpolate it with new_data.regrid(training_data)."
        )
    return curves.values[:, order], curves.filled[:, order]


def order_on(curves: Curves, index: Floats) -> slice | None:
    """Return the slice that puts the curves on `index`, or None if that is another grid."""
    return matching_order(comparable(curves.index, unit_in(curves.index_label), index), index)


def scalars_of(data: Dataset, name: str) -> Floats:
    """Return an input that must be a scalar."""
    if isinstance(data[name], Curves) or is_text(data[name]):
        kind = "text" if is_text(data[name]) else "a curve"
        raise DataError(f"input {name!r} is {kind}, but one number for each row is needed.")
    return data[name]


def _checked_input(name: str, value: Curves | ArrayLike) -> Curves | Floats | Text:
    if not isinstance(name, str) or not name:
        raise DataError(f"Name each input with text, not {name!r}.")
    if not isinstance(value, Curves):
        if (category := as_category(value, f"input {name!r}")) is not None:
            return category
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


def _describe(value: Any) -> str:
    if is_text(value):
        return f"category: {describe_levels(np.unique(value).tolist())}"
    return f"curve, {describe(value)}" if isinstance(value, Curves) else f"scalar{_span(value)}"


def _span(values: Floats) -> str:
    return f", {values.min():.4g} to {values.max():.4g}" if len(values) else ""
