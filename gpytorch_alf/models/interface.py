"""What the rest of the package may ask of a model, whoever wrote it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.arrays import Floats, as_column
from gpytorch_alf.data.labels import check_row_order, row_labels
from gpytorch_alf.errors import DataError, warn_of_change
from gpytorch_alf.kernels import (
    CombinedKernel,
    FilterKernel,
    FunctionalKernel,
    PoolingKernel,
    ScaledDistanceKernel,
)
from gpytorch_alf.kernels.wrapper import unwrapped
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.models.outputs import add_rows, new_observations, pending, setup_of
from gpytorch_alf.parts import parts_of
from gpytorch_alf.rows import check_rows
from gpytorch_alf.transforms.log import check_positive


@dataclass
class ModelInput:
    """One input of a model: its kernel and, for a curve, its grid.

    Attributes:
        prefix: What the labels of its parameters start with.
        components: The map from the curve to the kernel's columns, if those are FPCA scores.
        variances: The variance of each of the kernel's columns, where it is known.
    """

    kernel: ScaledDistanceKernel
    prefix: str = ""
    index: Floats | None = None
    index_label: str | None = None
    log_index: bool = False
    components: Floats | None = None
    variances: Tensor | float = 1.0
    derivative: int = 0
    filter: FilterKernel | None = None
    pooling: PoolingKernel | None = None

    def reading(self) -> list[Tensor]:
        """Return the relevance at each grid point, Ω, the pooled part of Ω, and the gain."""
        both = self._weight_and_importance()
        pooled = both[:0] if self.pooling is None else self.pooling.pooled_lengthscale[0] ** -2
        gain = both[:0] if self.filter is None else self.filter.gain()
        return [both[:-1], both[-1] + pooled.sum(), pooled, gain]

    def _weight_and_importance(self) -> Tensor:
        squared = (2 * self.kernel.log_column_scale()).exp().reshape(-1)
        if isinstance(self.kernel, FunctionalKernel):
            return torch.cat([self.kernel.weight().reshape(-1), squared.sum()[None]])
        importance = (squared * self.variances).sum()[None]
        if self.components is not None:
            # The diagonal of the metric that the scores' length-scales imply for the curve.
            squared = squared.new_tensor(self.components).square() @ squared
        return importance if self.index is None else torch.cat([squared, importance])


@dataclass
class Source:
    """One input of new rows, in the user's units.

    Attributes:
        values: Its values, with a column for each grid point.
        columns: The columns of the model's x that it becomes.
        encode: The map from `values` to those columns.
        training: Its training curves; None for a scalar.
    """

    values: NDArray[Any]
    columns: NDArray[np.intp]
    encode: Callable[[Floats], Floats] = np.asarray
    training: Curves | None = None


class Interface(ABC):
    """Turns the user's rows into a model's tensors, and its results into their names and units.

    Attributes:
        data: The training rows, if they are a `Dataset`. Otherwise inputs have generic names.
        setup: The rows' outputs, groups and weights, and the options; None for a plain model.
        undecided: For each curve, whether its model is still to be chosen.
        ruled_out: The options that the choice must leave off.
        title: The model, its inputs and its output in words.
        pending: What else is still to be decided from the training rows.
        label: The model in a word or two, for a legend.
        units: What its parameters are measured in, as a sentence.
    """

    data: Dataset | None = None
    output_name = "y"
    undecided: tuple[bool, ...] = ()
    ruled_out: tuple[str, ...] = ()
    title: str
    label: str
    units: str

    def __init__(self, model: Any) -> None:
        self.model, self.setup, self.pending = model, setup_of(model), pending(model)

    @abstractmethod
    def encode(self, new: Any) -> Tensor:
        """Return new rows as the model sees them."""

    @abstractmethod
    def encoding(self) -> torch.nn.Module:
        """Return `encode` as a differentiable module, for tensors with any batch shape."""

    @abstractmethod
    def slopes(self, new: Any, by_column: Tensor) -> dict[str, Floats]:
        """Turn the slopes along the columns of `encode(new)` into those along each input."""

    @abstractmethod
    def sources(self, new: Any, most_scalars: int = 1) -> dict[str, Source]:
        """Return each input of new rows. More than `most_scalars` unknown columns are one curve."""

    @abstractmethod
    def as_rows(self, new: Any) -> Dataset:
        """Return new rows with the inputs of `setup.data`, and whatever else they came with."""

    def extend(self, new: Any, y: Tensor) -> None:
        """Add rows to the model's training data."""
        add_rows(self.model, self.encode(new), y, self.as_rows(new))

    def observed(self, new: Any) -> Observations | None:
        """Return the groups and known noise of new rows, if they bear on this model."""
        if self.setup is None or not isinstance(new, Dataset):
            return None
        is_used = parts_of(self.model).group_effect is not None and new.groups is not None
        for key in (key for key in ("y_sd", "sample_weight") if getattr(new, key) is not None):
            if getattr(self.setup.data, key) is not None:
                is_used = True
            else:
                warn_of_change(
                    f"The new rows' {key} was not used: the training rows have none, so the "
                    f"fitted noise stands for all of it. Fit with a {key}, or leave it out."
                )
        return new_observations(self.model, self.setup, new) if is_used else None

    def labels(self) -> pd.Index:
        """Return the output's name, or the grid of an output curve."""
        axis = self.data.output_axis if self.data else None
        return pd.Index([self.output_name], name="output") if axis is None else axis.labels

    def ids(self) -> pd.Index:
        """Return the ids of the training rows, or else their positions."""
        return pd.RangeIndex(len(self.model.train_targets))

    def columns(self) -> dict[str, slice]:
        """Return the columns of the model's x that each input becomes, as far as is known."""
        return {"x": slice(None)}

    def in_given_order(self, new: Any, tables: dict[str, Floats]) -> dict[str, Floats]:
        """Turn tables on the training grids to the order in which `new` has its grids."""
        return tables

    def state(self) -> dict[str, Any]:
        """Return what a saved model needs besides its tensors and its parts."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Give the model what `state` returned."""

    def with_outputs(self, test: Any) -> tuple[Any, Tensor, Tensor]:
        """Return the inputs of rows as given and as encoded, and the outputs in their own units."""
        new, x, y = self._with_outputs(test)
        if self.setup is not None and self.setup.specification.transform == "log":
            check_positive(y.cpu().numpy(), self.output_name)
        return new, x, y

    def _with_outputs(self, test: Any) -> tuple[Any, Tensor, Tensor]:
        name = self.output_name
        if isinstance(test, Dataset) and test.y is not None:
            if len({name.lower(), test.output_name.lower()} - {"y"}) > 1:
                raise DataError(
                    f"The model predicts {name!r}, but these rows hold {test.output_name!r}. "
                    "If that is the same quantity, pass the pair (rows, rows.y)."
                )
            test = test, test.y
        if not isinstance(test, tuple | list) or len(test) != 2:
            raise DataError("The rows need their outputs: give a Dataset with a y, or (x, y).")
        check_row_order({"x": row_labels(test[0]), "y": row_labels(test[1])})
        x = self.encode(test[0])
        y = x.new_tensor(as_column(test[1], "y", "Give one output for each row."))
        check_rows(x, y)
        if len(y) == 0:
            raise DataError("There are no rows. Give at least one.")
        return test[0], x, y

    def inputs(self) -> dict[str, ModelInput]:
        """Find the inputs by name. Curves that have none are `x`, or `x1`, `x2`, ..."""
        modules = list(self.model.modules())
        kernels: dict[str, ScaledDistanceKernel] = {}
        for combined in (m for m in modules if isinstance(m, CombinedKernel)):
            kernels |= dict(zip(combined.names, map(unwrapped, combined.parts), strict=True))
        loose = [
            m for m in modules if isinstance(m, FunctionalKernel) and m not in kernels.values()
        ]
        alone = len(loose) == 1 and "x" not in kernels
        kernels |= {"x" if alone else f"x{n}": kernel for n, kernel in enumerate(loose, start=1)}
        found = {}
        for name, kernel in kernels.items():
            found[name] = ModelInput(kernel, f"{name}." * (len(kernels) > 1 or bool(self.data)))
            if isinstance(kernel, FunctionalKernel):
                found[name].index = kernel.index.cpu().numpy()
                found[name].log_index = kernel.log_index
            for module in (m for m in modules if m is not kernel and unwrapped(m) is kernel):
                if isinstance(module, FilterKernel):
                    found[name].filter = module
                else:
                    found[name].pooling = module
        return found

    def expression(self, path: str) -> str:
        """Turn a submodule's path, such as `kernels.0`, into the Python that reaches it."""
        steps = (
            f"[{step}]" if step.isdecimal() else f".{step}" for step in path.split(".") if step
        )
        return "model" + "".join(steps)
