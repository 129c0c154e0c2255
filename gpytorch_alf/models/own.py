"""The interface of a model of the user's own, whose rows are tensors."""

import copy
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.arrays import Floats, as_floats
from gpytorch_alf.data.curves import order_on
from gpytorch_alf.data.dataset import OBSERVED
from gpytorch_alf.data.labels import in_grid_order
from gpytorch_alf.errors import DataError, warn_fit, warn_of_change
from gpytorch_alf.kernels import CombinedKernel, FunctionalKernel, ScaledDistanceKernel
from gpytorch_alf.kernels.wrapper import unwrapped
from gpytorch_alf.likelihoods.gaussian import fixed_noise
from gpytorch_alf.models.interface import Interface, Source
from gpytorch_alf.models.outputs import placeholder_rows
from gpytorch_alf.models.tensors import PlainEncoding
from gpytorch_alf.rows import check_rows


class OwnInterface(Interface):
    """Rows are tensors like the training inputs, and nothing is rescaled."""

    units = "Parameters are in the units of the model's training tensors."

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.title = self.label = type(model).__name__
        if self.setup is not None:
            given = torch.tensor(self.setup.data.y, dtype=torch.float32, device="cpu")
            if not given.equal(model.train_targets.float().cpu()):
                raise DataError(
                    "The model's training data have changed since configure. Call it again, or add "
                    "rows with fit.update."
                )
            self.title = ", ".join([self.label, *self.setup.specification.describe_parts()])
            if self.setup.specification.transform:
                self.units = "Parameters are for the standardised transform of the output."

    def encode(self, new: Any) -> Tensor:
        width, device = self.model.train_inputs[0].shape[1], self.model.train_targets.device
        if isinstance(new, Dataset) and self.setup is not None and len(new.inputs) == 1:
            (new,) = new.inputs.values()
        if not isinstance(new, Tensor):
            kernels = [m for m in self.model.modules() if isinstance(m, FunctionalKernel)]
            if len(kernels) == 1 and kernels[0].active_dims is None:
                new = _on_grid(new, kernels[0].exact_index)
        try:
            x = new.detach() if isinstance(new, Tensor) else torch.tensor(as_floats(new, "x"))
        except (TypeError, ValueError):
            raise DataError(
                f"This model takes an n x {width} tensor or array, like its training inputs, "
                f"not a {type(new).__name__}."
            ) from None
        x = x.to(device=device, dtype=torch.float64)
        x = x[:, None] if x.ndim == 1 and width == 1 else x
        if x.ndim != 2 or x.shape[1] != width:
            raise DataError(
                f"x has shape {tuple(x.shape)}, but the model was trained on n x {width}. Put new "
                "curves on the training grid, and pass a single one as x[None]."
            )
        check_rows(x)
        return x

    def encoding(self) -> torch.nn.Module:
        return PlainEncoding(self.model.train_inputs[0].shape[1], self.model.train_targets)

    def slopes(self, new: Any, by_column: Tensor) -> dict[str, Floats]:
        slopes = by_column.cpu().numpy()
        return {
            name: slopes[:, source.columns[0] if source.training is None else source.columns]
            for name, source in self.sources(new).items()
        }

    def sources(self, new: Any, most_scalars: int = 1) -> dict[str, Source]:
        values, train = self.encode(new).cpu().numpy(), self.model.train_inputs[0].cpu().numpy()
        width, known, found = values.shape[1], self.inputs(), _input_columns(self.model)
        if lost := [name for name in known if name not in found]:
            warn_fit(
                f"The model mixes columns before the kernel of {lost} sees them, so the result "
                "goes by column number there and not by that kernel's index."
            )
        if not found and width > most_scalars:
            found, known = {"x": np.arange(width)}, {}
        unread = set(range(width)).difference(*(columns.tolist() for columns in found.values()))
        sources = {}
        for name, columns in (
            found | {f"x[{at}]": np.array([at]) for at in sorted(unread)}
        ).items():
            sources[name] = Source(values[:, columns], columns)
            entry = known.get(name)
            if entry is not None and entry.index is not None:
                curves = Curves(train[:, columns], entry.index, log_index=entry.log_index)
                sources[name].training = curves
            elif len(columns) > 1:
                sources[name].training = Curves(train[:, columns], np.arange(len(columns)))
        return sources

    def as_rows(self, new: Any) -> Dataset:
        if self.setup is None and fixed_noise(self.model.likelihood) is not None:
            raise DataError(
                "New rows have no fixed noise. Build the model on all rows and refit, or "
                "call configure first and give the rows a y_sd."
            )
        given = {key: vars(new)[key] for key in OBSERVED} if isinstance(new, Dataset) else {}
        return placeholder_rows(len(self.encode(new)), **given)


def _on_grid(new: Any, index: Floats) -> Any:
    if not isinstance(new, Curves) or len(new.index) != len(index):
        return in_grid_order(new, index, "x")
    if (order := order_on(new, index)) is None:
        warn_of_change(
            "x is on another grid than the kernel's, so its points were taken by position. To "
            "interpolate instead, use Curves.regrid."
        )
    return new.values[:, order or slice(None)]


def _input_columns(model: Any) -> dict[str, NDArray[np.intp]]:
    """Return the columns of x that each input's kernel reads, in its order.

    A model may select them with `active_dims` at any depth, or slice and rescale in `forward`. So
    each column is nudged in turn, to see what reaches the kernels. An input whose kernel sees a
    mixture of columns is left out, unless it is as wide as x.
    """
    model, x = copy.deepcopy(model), model.train_inputs[0].double()
    seen: dict[Any, Tensor] = {}

    def watch(kernel: ScaledDistanceKernel) -> None:
        forward = kernel.forward

        def recording(x1: Tensor, *args: Any, **options: Any) -> Tensor:
            seen[unwrapped(kernel)] = x1
            if isinstance(kernel, CombinedKernel):
                widths = [part.n_columns for part in kernel.parts]
                seen.update(
                    zip(map(unwrapped, kernel.parts), x1.split(widths, dim=-1), strict=True)
                )
            return forward(x1, *args, **options)

        kernel.forward = recording  # type: ignore[method-assign]

    for module in model.modules():
        if isinstance(module, ScaledDistanceKernel):
            watch(module)
    row, width = x.mean(0, keepdim=True), x.shape[1]
    step = 1e-3 * (x.std(0) + row[0].abs()).clamp_min(1e-30)
    model.forward(torch.cat([row, row + torch.diag(step)])).lazy_covariance_matrix.to_dense()

    found = {}
    for name, entry in OwnInterface(model).inputs().items():
        if entry.kernel not in seen:
            continue
        reached = seen[entry.kernel].detach().cpu().numpy()
        change = np.abs(reached[1:] - reached[:1])
        moved = change > 1e-6 * change.max(axis=0)  # The rest is rounding.
        if moved.shape == (width, entry.kernel.n_columns) and (moved.sum(axis=0) == 1).all():
            found[name] = moved.argmax(axis=0)
        elif entry.kernel.n_columns == width:
            found[name] = np.arange(width)
    return found
