"""The interface of a FunctionalGP, whose rows have names and units."""

from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.data.concatenation import noise_like, outputs_like
from gpytorch_alf.data.curves import order_on
from gpytorch_alf.data.dataset import curves_on_grid
from gpytorch_alf.data.labels import check_row_order, row_labels
from gpytorch_alf.data.observed import observed_columns, with_observed
from gpytorch_alf.data.outputs import labels_of_outputs
from gpytorch_alf.data.text import declared
from gpytorch_alf.errors import DataError
from gpytorch_alf.kernels import CombinedKernel
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.models.encoding import EncodedInput, Encoder
from gpytorch_alf.models.gp import FunctionalGP
from gpytorch_alf.models.interface import Interface, ModelInput, Source
from gpytorch_alf.models.tensors import NamedEncoding
from gpytorch_alf.parts import parts_of


class NamedInterface(Interface):
    """Rows are a `Dataset`, and the model's `Encoder` scales them."""

    model: FunctionalGP

    def __init__(self, model: FunctionalGP) -> None:
        super().__init__(model)
        encoder, specification, name = model.encoder, model.specification, model.data.output_name
        self.data, self.output_name = model.data, name
        self.undecided = tuple(family == "auto" for family in specification.model.values())
        self.ruled_out = specification.ruled_out if any(self.undecided) else ()
        scalars = [name for name in encoder.inputs if name not in specification.model]
        self.title = specification.describe(scalars) + f" for {name}" * (name != "y")
        families = [
            getattr(family, "__name__", str(family))
            + ("", " on X′", " on X″")[specification.derivative[curve]]
            for curve, family in specification.model.items()
        ]
        self.label = " + ".join(dict.fromkeys(families)) or "scalars"
        self.units = "Parameters are on the scale of the priors: scaled inputs and a standardised "
        if model.data.output_axis is not None:
            self.units += "leading component of the output."
        elif specification.transform:
            self.units += f"{specification.transform} transform of the output. The output.* rows "
            self.units += f"are in the units of {name}, at its mean."
        else:
            self.units += f"output. The output.* rows are in the units of {name}."

    def encode(self, new: Any) -> Tensor:
        return self.model.encode(new)

    def _with_outputs(self, test: Any) -> tuple[Any, Tensor, Tensor]:
        if isinstance(test, pd.DataFrame) and self.output_name in test:
            rows = Dataset.from_frame(test, self.output_name, list(self.model.data.inputs))
            test = with_observed(rows, test, self.model.data)
        if self.model.data.output_axis is not None:
            rows = labelled_rows(self.model, self.model.data, test)
            x = self.encode(rows)
            return rows, x, x.new_tensor(rows.y)
        if isinstance(test, Dataset) and test.output_axis and test.output_axis.names:
            test = test.select_output(self.output_name)
        return super()._with_outputs(test)

    def encoding(self) -> torch.nn.Module:
        model = self.model
        encoding = NamedEncoding(model.encoder, model.train_targets)
        if type(model).encode is not FunctionalGP.encode and not torch.allclose(
            model.encode(model.data).double(), encoding(model.data), atol=1e-5
        ):
            raise TypeError(
                f"{type(model).__name__} has an encode of its own, which autograd cannot follow. "
                "Change the rows in forward instead, or before they go into the Dataset."
            )
        return encoding

    def slopes(self, new: Any, by_column: Tensor) -> dict[str, Floats]:
        data, given = self.model.encoder.as_dataset(new), {}
        for name, source in self.sources(data).items():
            values = source.values[:, 0] if source.training is None else source.values
            if not self.model.encoder.inputs[name].levels:
                given[name] = by_column.new_tensor(values.copy()).requires_grad_()
        if not given:
            return {}
        x = self.encoding()(data.inputs | given)
        found = torch.autograd.grad(x, list(given.values()), by_column)
        return {name: slope.cpu().numpy() for name, slope in zip(given, found, strict=True)}

    def in_given_order(self, new: Any, tables: dict[str, Floats]) -> dict[str, Floats]:
        if isinstance(new, pd.DataFrame):  # Its columns are matched by name, and have no order.
            return tables
        data, tables = self.model.encoder.as_dataset(new), dict(tables)
        for name, encoded in self.model.encoder.inputs.items():
            if encoded.index is not None:
                order = order_on(data[name], encoded.index)
                tables[name] = tables[name][..., order].copy()
        return tables

    def sources(self, new: Any, most_scalars: int = 1) -> dict[str, Source]:
        data, sources, spans = self.model.encoder.as_dataset(new), {}, self.columns()
        for name, encoded in self.model.encoder.inputs.items():
            columns = np.arange(spans[name].start, spans[name].stop)
            encode = partial(_encode_values, encoded, name)
            if encoded.index is None:
                sources[name] = Source(data[name][:, None], columns, encode)
            else:
                values = curves_on_grid(data, name, encoded.index)[0]
                sources[name] = Source(values, columns, encode, self.model.data[name])
        return sources

    def columns(self) -> dict[str, slice]:
        inputs = self.model.encoder.inputs
        ends = pairwise([0, *accumulate(encoded.n_columns for encoded in inputs.values())])
        return {name: slice(*pair) for name, pair in zip(inputs, ends, strict=True)}

    def ids(self) -> pd.Index:
        ids, given = super().ids(), self.model.data.ids
        if given is None:
            return ids
        labels = ids.to_numpy().astype(object)
        labels[self.model.data_rows] = given.tolist()
        return pd.Index(labels.tolist(), name="id")

    def as_rows(self, new: Any) -> Dataset:
        rows = self.model.encoder.as_dataset(new).select(self.model.data.inputs)
        return with_observed(rows, new, self.model.data)

    def observed(self, new: Any) -> Observations | None:
        has_columns = observed_columns(new, self.model.data)
        return super().observed(self.as_rows(new) if has_columns else new)

    def state(self) -> dict[str, Any]:
        return {"encoder": self.model.encoder.to_state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.model.encoder = Encoder.from_state(state["encoder"])

    def inputs(self) -> dict[str, ModelInput]:
        model, found = self.model, super().inputs()
        variances, spans = model.train_inputs[0][: parts_of(model).n_fitted].var(0), self.columns()
        for name, e in model.encoder.inputs.items():
            if (entry := found.get(name)) and entry.kernel.n_columns == e.n_columns:
                entry.index, entry.log_index = e.index, e.log_index
                entry.index_label, entry.derivative = e.index_label, e.spec.derivative
                entry.components, entry.variances = e.components, variances[spans[name]]
        return found

    def expression(self, path: str) -> str:
        # A subclass may have replaced the kernel that holds one for each input.
        combined = dict(self.model.named_modules()).get("covar_module.base_kernel")
        kernels = self.model.kernels if isinstance(combined, CombinedKernel) else {}
        by_input = {kernel: f"model.kernels[{name!r}]" for name, kernel in kernels.items()}
        return by_input.get(self.model.get_submodule(path)) or super().expression(path)


def labelled_rows(model: FunctionalGP, known: Dataset, test: Any) -> Dataset:
    """Return rows for the model, with the curve or the named outputs that `known` has."""
    axis = known.output_axis
    assert axis is not None
    given = test[0] if isinstance(test, tuple | list) and test else test
    if isinstance(test, pd.DataFrame):
        names = [name for name in axis.names if name in test] or axis.names or known.output_name
        test = Dataset.from_frame(test, names, list(known.inputs))
    if isinstance(test, tuple | list) and len(test) == 2:
        check_row_order({"x": row_labels(test[0])} | labels_of_outputs(test[1]))
        rows, y = model.encoder.as_dataset(test[0]), axis.matched(test[1])
        y_sd = noise_like(known, rows)
    elif isinstance(test, Dataset) and test.y is not None:
        rows, y, y_sd = test, outputs_like(known, test), noise_like(known, test)
    else:
        raise DataError("The rows need their outputs: give a Dataset with a y, or (x, y).")
    if len(rows) == 0:
        raise DataError("There are no rows. Give at least one.")
    kept = {key: getattr(rows, key) for key in ("ids", "groups", "sample_weight")}
    rows = Dataset(rows.inputs, axis.given_as(y), output_name=known.output_name, y_sd=y_sd, **kept)
    return with_observed(rows, given, known)


def _encode_values(encoded: EncodedInput, name: str, values: Floats) -> Floats:
    column: Any = values[:, 0] if encoded.index is None else Curves(values, encoded.index)
    column = declared(column) if encoded.levels else column
    return encoded.encode(Dataset({name: column}), name)
