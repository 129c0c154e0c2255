"""From a Dataset to the matrix that a Gaussian process sees, on the scale of the priors."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import PurePath
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.data.curves import Curves
from gpytorch_alf.data.dataset import Dataset, curves_on_grid, scalars_of
from gpytorch_alf.data.derivatives import check_derivative, derivative_matrix
from gpytorch_alf.data.labels import in_grid_order, row_labels
from gpytorch_alf.data.text import level_codes
from gpytorch_alf.errors import DataError, Message, warn_of_change
from gpytorch_alf.grid import closed_gaps, unit_index
from gpytorch_alf.migrations import as_formerly_read
from gpytorch_alf.models.fpca import principal_components
from gpytorch_alf.times import from_times

Representation = Literal["functional", "vector", "fpca", "ffpca", "scalar", "category"]

VARIANCE_KEPT = {"fpca": 0.99, "ffpca": 1.0}
_FEW_LEVELS = 5
# Values that differ by less than this share of their size differ only by rounding.
RESOLUTION = 16 * np.finfo(np.float64).eps


@dataclass(frozen=True)
class InputSpec:
    """How one input becomes columns.

    Attributes:
        representation: `"functional"` and `"vector"` give a column per grid point, `"ffpca"` one
            per principal component, `"fpca"` those that hold 99% of the variance, `"scalar"` one,
            and `"category"` one for each level.
        derivative: The order of the derivative to take first.
        smoothing: Its window, as in `Curves.derivative`.
    """

    representation: Representation
    derivative: int = 0
    smoothing: int | None = None

    def __post_init__(self) -> None:
        if self.representation not in get_args(Representation):
            raise ValueError(
                f"representation must be one of {get_args(Representation)}, "
                f"not {self.representation!r}."
            )
        check_derivative(self.derivative, self.smoothing)
        if self.representation == "scalar" and (self.derivative or self.smoothing):
            raise ValueError("A scalar input takes no derivative or smoothing.")
        # NumPy's integers are not JSON values.
        object.__setattr__(self, "derivative", int(self.derivative))
        object.__setattr__(self, "smoothing", self.smoothing and int(self.smoothing))


@dataclass(frozen=True, eq=False)
class EncodedInput:
    """What was learnt about one input: its columns are `(x − centre) / scale @ components`.

    Attributes:
        spec: How it is represented. x is the input after the derivative that this names.
        centre: The value to subtract at each grid point.
        scale: The one number to divide by.
        index: The training grid; None for a scalar.
        log_index: Whether the grid is logarithmic.
        index_label: The grid's axis label.
        components: The `k x n_columns` map to principal component scores, or None.
        levels: A category's levels, for which x is 1 or 0; otherwise None.
    """

    spec: InputSpec
    centre: Floats
    scale: float
    index: Floats | None = None
    log_index: bool = False
    index_label: str | None = None
    components: Floats | None = None
    levels: list[str] | None = None

    @property
    def n_columns(self) -> int:
        """The number of columns that the input becomes."""
        return len(self.centre) if self.components is None else self.components.shape[1]

    @classmethod
    def fit(cls, data: Dataset, name: str, spec: InputSpec, scaling: str) -> "EncodedInput":
        """Learn the encoding of `data[name]`."""
        source = data[name]
        grid: dict[str, Any] = {}
        if spec.representation == "category":
            grid = {"levels": _levels(source, name)}
        elif spec.representation != "scalar":
            if not isinstance(source, Curves):
                raise DataError(f"input {name!r} is a scalar, so it cannot be modelled as a curve.")
            grid = {
                "index": source.index.copy(),
                "log_index": source.log_index,
                "index_label": source.index_label,
            }
        raw, derivative = cls(spec, np.zeros(0), 1.0, **grid)._read(data, name)
        values = raw @ derivative
        rounding = RESOLUTION * (np.abs(raw).max(axis=0) @ abs(derivative))
        if (np.ptp(values, axis=0) <= rounding).all():
            after = f" after derivative={spec.derivative}" if spec.derivative else ""
            raise DataError(
                f"input {name!r} is the same in all {len(values)} rows{after}, so nothing can be "
                f"learnt from it. Leave it out{' or lower the derivative' if after else ''}."
            )
        centre = values.mean(axis=0)
        if scaling == "minmax":
            scale = float(np.ptp(values))
            if spec.representation not in VARIANCE_KEPT:
                centre = np.full_like(centre, values.min())
        else:
            scale = pooled_sd(values)
            if spec.representation in ("vector", "category"):
                scale *= float(np.sqrt(values.shape[1]))
        components = None
        if spec.representation in VARIANCE_KEPT:
            t = closed_gaps(unit_index(source.index, source.log_index))
            kept = VARIANCE_KEPT[spec.representation]
            components = principal_components((values - centre) / scale, t, kept)
        return cls(spec, centre, scale, components=components, **grid)

    def encode(self, data: Dataset, name: str) -> Floats:
        """Return the `n x n_columns` encoding of `data[name]`."""
        raw, derivative = self._read(data, name)
        scaled = (raw @ derivative - self.centre) / self.scale
        return scaled if self.components is None else scaled @ self.components

    def indicators(self, values: Any, name: str) -> Floats:
        """Return a category's `n x levels` ones and zeros."""
        assert self.levels is not None
        return np.eye(len(self.levels))[level_codes(values, self.levels, f"input {name!r}")]

    def _read(self, data: Dataset, name: str) -> tuple[Floats, sparse.csr_array]:
        """Return the values on the training grid, and the matrix that differentiates them."""
        called, spec = f"input {name!r}", self.spec
        if self.index is None:
            values = self.indicators(data[name], name) if self.levels else scalars_of(data, name)
            values = values[:, None] if values.ndim == 1 else values
            derivative = sparse.eye_array(values.shape[1], format="csr")
        else:
            values, _ = curves_on_grid(data, name, self.index, self.index_label)
            derivative = derivative_matrix(
                self.index, spec.derivative, spec.smoothing, log_index=self.log_index, name=called
            )
        check_finite(values, called)
        return values, derivative


@dataclass(frozen=True, eq=False)
class Encoder:
    """The scaling and representation of every input, learnt from training rows by `fit`.

    Attributes:
        inputs: An `EncodedInput` for each name, in the order of the columns.
    """

    inputs: dict[str, EncodedInput]

    @classmethod
    def fit(
        cls, data: Dataset, specs: Mapping[str, InputSpec], scaling: str = "pooled"
    ) -> "Encoder":
        """Learn the encoding from training rows.

        Args:
            data: Two or more rows.
            specs: The inputs to use, and how.
            scaling: `"pooled"` subtracts the mean curve and divides by the root of the mean
                variance over grid points, and a `"vector"` by √k as well. `"minmax"` is the
                paper's: it maps the least and greatest value of each input to 0 and 1.

        Raises:
            DataError: If an input is constant.
        """
        if scaling not in ("pooled", "minmax"):
            raise ValueError(f"scaling must be 'pooled' or 'minmax', not {scaling!r}.")
        if not specs:
            raise ValueError(f"Name at least one of the inputs {list(data.inputs)}.")
        return cls({n: EncodedInput.fit(data, n, spec, scaling) for n, spec in specs.items()})

    def as_dataset(self, new: Any) -> Dataset:
        """Read new rows in any form that `FunctionalGP.encode` takes."""
        names = list(self.inputs)
        if isinstance(new, pd.DataFrame) and not from_times(new.columns):
            new = Dataset.from_frame(new, inputs=names)
        if isinstance(new, Dataset):
            grids = {name: one.index for name, one in self.inputs.items() if one.index is not None}
            return as_formerly_read(new, grids)
        if isinstance(new, str | PurePath):
            raise DataError(
                f"New rows must be data, not a path. Read them with read_table({str(new)!r}, "
                f"inputs={names})."
            )
        if not isinstance(new, Mapping):
            if len(names) > 1:
                raise DataError(f"The model has the inputs {names}. Give them in a Dataset.")
            new = {names[0]: new}
        inputs = dict(new)
        for name, values in new.items():
            known = self.inputs.get(name)
            if known and known.index is not None and not isinstance(values, Curves):
                values = in_grid_order(values, known.index, f"input {name!r}")
                inputs[name] = Curves(values, known.index, log_index=known.log_index, name=name)
            elif known and known.levels:
                codes = level_codes(np.atleast_1d(values), known.levels, f"input {name!r}")
                inputs[name] = pd.Series(
                    pd.Categorical.from_codes(codes, known.levels), row_labels(values)
                )
        return Dataset(inputs)

    def encode(self, data: Dataset) -> Floats:
        """Return the encoded inputs side by side, picked by name; other inputs are ignored.

        Raises:
            DataError: If an input is missing or on another grid. The training grid reversed, or
                rounded by under 1% of its spacing, is the same grid.
        """
        missing = [name for name in self.inputs if name not in data.inputs]
        if missing:
            raise DataError(
                f"The model needs the input(s) {missing}, but the data have {list(data.inputs)}. "
                "Add or rename them; if their grids differ, use "
                + Message("new_data.regrid(training_data).", "--regrid.")
            )
        blocks = [encoded.encode(data, name) for name, encoded in self.inputs.items()]
        return np.ascontiguousarray(np.hstack(blocks))

    def to_state(self) -> dict[str, Any]:
        """Return everything as nested dicts of JSON values and numeric arrays."""
        # Names are kept apart because a file format may sort the keys of a dict.
        inputs = {str(at): asdict(encoded) for at, encoded in enumerate(self.inputs.values())}
        return {"names": list(self.inputs), "inputs": inputs}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Encoder":
        """Rebuild exactly what `to_state` returned."""
        inputs = {}
        for at, name in enumerate(state["names"]):
            saved = state["inputs"][str(at)]
            inputs[name] = EncodedInput(**{**saved, "spec": InputSpec(**saved["spec"])})
        return cls(inputs)


def _levels(values: Any, name: str) -> list[str]:
    levels = np.unique(values).tolist()
    if len(levels) > max(len(values) / 2, _FEW_LEVELS):
        raise DataError(
            f"input {name!r} is text with {len(levels)} levels in {len(values)} rows, such as "
            f"{levels[0]!r}: too many to learn from. If it holds numbers, convert them. If it "
            "names runs or samples, give it as ids or groups."
        )
    spellings: dict[str, str] = {}
    for level in levels:
        if (first := spellings.setdefault(level.casefold().strip(" ."), level)) != level:
            warn_of_change(
                f"input {name!r} has both {first!r} and {level!r}, which count as different "
                "levels. If they are one, spell them alike."
            )
    return levels


def check_finite(values: Floats, name: str) -> None:
    """Catch what was written into a Dataset's arrays after it was built."""
    bad = np.argwhere(~np.isfinite(values))
    if len(bad):
        row, column = bad[0]
        raise DataError(f"{name} is {values[row, column]} in row {row}. Correct or drop the row.")


def pooled_sd(values: Floats) -> float:
    """Return the root of the mean variance of the columns."""
    centred = values - values.mean(axis=0)
    # Squares of very large or very small numbers would overflow or vanish.
    size = np.abs(centred).max()
    return float(size * np.sqrt((centred / size).var(axis=0, ddof=1).mean()))
