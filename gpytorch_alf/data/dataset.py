"""A table of runs: named inputs, and their outputs."""

import copy
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpytorch_alf.data.arrays import Floats, as_column, as_sizes, row_positions
from gpytorch_alf.data.assembly import assemble
from gpytorch_alf.data.concatenation import joined_column, joined_outputs, noise_like
from gpytorch_alf.data.curves import Curves, on_grid_of, order_on
from gpytorch_alf.data.description import describe_dataset
from gpytorch_alf.data.interpolation import describe_mismatch
from gpytorch_alf.data.labels import check_row_order, row_labels
from gpytorch_alf.data.outputs import OutputAxis, labels_of_outputs, read_known_noise, read_outputs
from gpytorch_alf.data.text import Text, as_category, as_ids, as_labels, declared, is_text
from gpytorch_alf.data.units import warn_of_other_unit
from gpytorch_alf.errors import DataError, Message
from gpytorch_alf.io.formats.frames import table_from_frame
from gpytorch_alf.io.options import FILE_OPTIONS, Options

_SAVED = ("values", "index", "log_index", "index_label", "filled")
# The optional columns that describe how each row was observed.
OBSERVED = ("groups", "y_sd", "sample_weight")


class Dataset:
    """Runs with any mix of curves, scalars and categories as inputs, and their outputs.

    `data[rows]` takes an integer, a slice, a mask or an index array, and gives a `Dataset`.
    `data["rh"]` gives that input.

    Args:
        inputs: For each name, `Curves`, one number per row, or text for a category. Everything
            is copied.
        y: One output per row; `Curves`; or a dict or DataFrame of named outputs, with NaN where a
            row lacks one. None for rows that are only to be predicted.
        output_name: What tables and plots call the output, unless `y` has names.
        ids: A label for each row, kept as integers or else as text.
        notes: Sentences to print with the data, such as where they came from.
        groups: A label for each row's sample or subject. Rows of a group with the same output are
            replicates, and count once. Whatever leaves rows out leaves out whole groups.
        y_sd: The known noise sd of each output, or one for all. A fit learns what comes on top.
            For named outputs, a dict of those.
        sample_weight: Positive numbers that divide the learned noise variance of each row. Only
            their ratios matter.

    Attributes:
        inputs: A dict from each name to `Curves`, or a 1-D array of float64 or of text.
        y: A float64 array, 1-D for one output and otherwise `rows x outputs`; or None.
        ids: An array of row labels, or None. Predictions carry them as their index.
        groups: An array of integers or text, or None.
        y_sd: A float64 array, with a column for each named output; or None.
        sample_weight: A 1-D float64 array, or None.

    Raises:
        DataError: If a value is not finite or the lengths differ. Rows count from 0.
    """

    output_axis: OutputAxis | None = None

    def __init__(
        self,
        inputs: Mapping[str, Curves | ArrayLike],
        y: ArrayLike | Curves | Mapping[str, ArrayLike] | None = None,
        *,
        output_name: str = "y",
        ids: ArrayLike | None = None,
        notes: Iterable[str] = (),
        groups: ArrayLike | None = None,
        y_sd: ArrayLike | Mapping[str, ArrayLike] | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> None:
        if not isinstance(inputs, Mapping) or not inputs:
            raise DataError(
                "inputs must be a dict with at least one named input, such as "
                '{"x": Curves(values, index)}. For a DataFrame use Dataset.from_frame.'
            )
        self.inputs = {name: _checked_input(name, value) for name, value in inputs.items()}
        self.output_name = str(output_name)
        self.y: Floats | None = None
        if y is not None:
            self.y, self.output_axis, self.output_name = read_outputs(y, self.output_name)
        output = f"output {self.output_name!r}"
        self.ids = None if ids is None else as_ids(ids)
        self.groups = None if groups is None else as_labels(groups, "groups")
        self.y_sd, self.sample_weight = None, None
        if y_sd is not None:
            self.y_sd = read_known_noise(y_sd, self.y, self.output_axis, len(self))
        if sample_weight is not None:
            weights = as_sizes(sample_weight, "sample_weight", len(self), may_be_zero=False)
            self.sample_weight = weights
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
        labels |= labels_of_outputs(y) if self.output_axis else {output: row_labels(y)}
        given = zip(("ids", *OBSERVED), (ids, groups, y_sd, sample_weight), strict=True)
        check_row_order(labels | {what: row_labels(part) for what, part in given})

    @property
    def output(self) -> Any:
        """`y` with its grid or its names, in the form that the constructor takes."""
        axis = self.output_axis
        return self.y if axis is None or self.y is None else axis.given_as(self.y)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        output: str | Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        **options: Any,
    ) -> "Dataset":
        """Read a DataFrame with a row per run, as `read_table` reads a file, with its options.

        The frame's index counts as its first column, unless it is an unnamed 0, 1, 2, ...
        """
        if unusable := [name for name in options if name in FILE_OPTIONS]:
            raise TypeError(f"{unusable[0]}= is an option for files. Leave it out for a DataFrame.")
        parsed = Options(**options)
        return Dataset(**assemble(table_from_frame(frame), output, inputs, parsed))

    def to_frame(self) -> pd.DataFrame:
        """Return a row per run, labelled by `ids`, with curve columns named `<input>_<index>`."""
        output = self.output
        named = output if isinstance(output, dict) else {self.output_name: output}
        observed = {key: getattr(self, key) for key in OBSERVED}
        if self.y_sd is not None and self.y_sd.ndim == 2:
            sds = observed.pop("y_sd").T
            observed |= {f"{name}_sd": sd for name, sd in zip(named, sds, strict=True)}
        blocks = []
        for name, value in (*self.inputs.items(), *named.items(), *observed.items()):
            names = [name]
            if isinstance(value, Curves):
                names = [f"{name}_{np.format_float_positional(t, trim='-')}" for t in value.index]
            if value is not None:
                blocks.append(pd.DataFrame(np.array(value), columns=names))
        frame = pd.concat(blocks, axis=1)
        return frame if self.ids is None else frame.set_axis(self.ids)

    def select(self, names: str | Iterable[str]) -> Self:
        """Return the same rows with only the named inputs, in that order."""
        new = self[:]
        new.inputs = {name: new[name] for name in ([names] if isinstance(names, str) else names)}
        if not new.inputs:
            raise DataError(f"Select at least one of the inputs {list(self.inputs)}.")
        return new

    def select_output(self, name: str) -> Self:
        """Return the rows that have one of the named outputs, with that output alone.

        If that leaves rows out and there are no `ids`, the positions in this `Dataset` become them.
        """
        names = self.output_axis.names if self.output_axis else ()
        if self.y is None or name not in names:
            raise DataError(f"There is no output {name!r}. The named outputs are {list(names)}.")
        rows = np.flatnonzero(~np.isnan(self.y[:, at := names.index(name)]))
        new = self[rows]
        new.y, new.output_axis, new.output_name = self.y[rows, at], None, name
        new.y_sd = None if self.y_sd is None else self.y_sd[rows, at]
        if self.ids is None and len(rows) < len(self):
            new.ids = rows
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
        return Dataset(
            {name: _joined_input(name, own, other) for name, own in self.inputs.items()},
            joined_outputs(self, other),
            output_name=self.output_name,
            ids=joined_column(self, other, "ids", lambda row, _: row),
            notes=dict.fromkeys(self.notes + other.notes),
            groups=joined_column(self, other, "groups", lambda row, _: f"row {row} alone"),
            y_sd=None
            if self.y_sd is None
            else np.concatenate([self.y_sd, noise_like(self, other)]),
            sample_weight=joined_column(self, other, "sample_weight", lambda _, own: own.mean()),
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
        if self.output_axis is not None and self.output_axis.index is not None:
            add(["output index"], self.output_axis.index)
        for key in OBSERVED:
            if (column := getattr(self, key)) is not None:
                add([key], pd.factorize(column)[0] if key == "groups" else column)
        return digest.hexdigest()

    def to_state(self) -> dict[str, Any]:
        """Return everything as nested dicts of JSON values and numeric arrays."""
        return {
            # Stored separately because a file format may sort the keys of a dict.
            "names": list(self.inputs),
            "inputs": {
                str(at): {key: getattr(value, key) for key in _SAVED}
                if isinstance(value, Curves)
                else {"values": value.tolist() if is_text(value) else value}
                for at, value in enumerate(self.inputs.values())
            },
            "y": self.y,
            "output_axis": self.output_axis and vars(self.output_axis),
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
        options = {key: state[key] for key in ("output_name", "ids", "notes", *OBSERVED)}
        axis, y = state["output_axis"], state["y"]
        y = OutputAxis(**axis).given_as(y) if axis else y
        return Dataset(inputs, y, **options)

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
        observed = {key: getattr(self, key) for key in OBSERVED}
        summary = describe_dataset(self.inputs, self.output, self.output_name, **observed)
        return "\n".join([summary, *self.notes])


def curves_on_grid(
    data: Dataset, name: str, index: Floats, label: str | None = None
) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the values and `filled` mask of a curve that must be on `index`, in that order."""
    curves = data[name]
    if not isinstance(curves, Curves):
        raise DataError(
            f"input {name!r} is a scalar, but a curve is needed. Give Curves(values, index)."
        )
    warn_of_other_unit(curves.index_label, label, f"input {name!r}")
    order = order_on(curves, index)
    if order is None:
        mismatch = describe_mismatch(curves.index, index, curves.index_label, label)
        raise DataError(
            f"input {name!r} is on another grid: {mismatch}. "
            "If the units agree, interpolate it with "
            + Message("new_data.regrid(training_data).", "--regrid.")
        )
    return curves.values[:, order], curves.filled[:, order]


def scalars_of(data: Dataset, name: str) -> Floats:
    """Return an input that must be a scalar."""
    if isinstance(data[name], Curves) or is_text(data[name]):
        kind = "text" if is_text(data[name]) else "a curve"
        raise DataError(f"input {name!r} is {kind}, but one number for each row is needed.")
    return data[name]


def _joined_input(name: str, own: Any, other: Dataset) -> Any:
    if isinstance(own, Curves):
        values, filled = curves_on_grid(other, name, own.index, own.index_label)
        return on_grid_of(own, np.vstack([own.values, values]), np.vstack([own.filled, filled]))
    if is_text(own):
        return declared([*own, *as_labels(other[name], f"input {name!r}").astype(str)])
    return np.concatenate([own, scalars_of(other, name)])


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
    curves.filled[...], curves.former = value.filled, value.former
    return curves
