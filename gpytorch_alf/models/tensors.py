"""The encoding of inputs as torch modules, for autograd to follow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from gpytorch_alf.buffers import Buffers
from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.arrays import as_floats, untensor
from gpytorch_alf.data.dataset import curves_on_grid
from gpytorch_alf.data.derivatives import derivative_stencil
from gpytorch_alf.data.labels import grid_labels
from gpytorch_alf.errors import DataError
from gpytorch_alf.models.encoding import EncodedInput, Encoder


class PlainEncoding(Buffers):
    """Takes `batch x width` rows as they are."""

    def __init__(self, width: int, like: Tensor) -> None:
        super().__init__(like=like.new_zeros((), dtype=torch.float64))
        self._width = width

    def forward(self, inputs: Any) -> Tensor:
        x = _as_tensor(inputs, "x", self.like)
        if self._width == 1 and (x.ndim < 2 or x.shape[-1] != 1):
            x = x[..., None]
        return _of_width(x, "x", self._width)

    def extra_repr(self) -> str:
        return f"x: {self._width}"


class NamedEncoding(Buffers):
    """`Encoder.encode`, from tensors by name to `batch x columns`."""

    def __init__(self, encoder: Encoder, like: Tensor) -> None:
        super().__init__(like=like.new_zeros(()))
        self._encoded = encoder.inputs
        self.inputs = nn.ModuleList(_InputEncoding(e, like) for e in encoder.inputs.values())

    def forward(self, inputs: Any) -> Tensor:
        names = list(self._encoded)
        if isinstance(inputs, Dataset):
            inputs = inputs.inputs
        elif not isinstance(inputs, Mapping):
            if len(names) > 1:
                raise DataError(f"The model has the inputs {names}. Give a dict of their tensors.")
            inputs = {names[0]: inputs}
        if missing := [name for name in names if name not in inputs]:
            raise DataError(
                f"The model needs the input(s) {missing}, but got {list(inputs)}. Add them."
            )
        values = {name: self._read(name, inputs[name]) for name in names}
        batches = [values[n].shape[:-1] for n, e in self._encoded.items() if e.index is not None]
        scalars = (n for n, e in self._encoded.items() if e.index is None and not e.levels)
        for name in scalars:
            # A column of scalars beside n curves means n rows, and not n x n.
            shape = values[name].shape
            is_longer = len(shape) > max(map(len, batches), default=0) > 0
            if not (is_longer and shape[-1] == 1 and shape[:-1] in batches):
                values[name] = values[name][..., None]
        blocks = [encode(x) for encode, x in zip(self.inputs, values.values(), strict=True)]
        try:
            ends = torch.broadcast_tensors(*(block[..., :1] for block in blocks))
        except RuntimeError:
            shapes = {name: tuple(x.shape[:-1]) for name, x in values.items()}
            raise DataError(f"The batch shapes {shapes} differ. Give each the same rows.") from None
        return torch.cat([block.expand(*ends[0].shape[:-1], -1) for block in blocks], dim=-1)

    def _read(self, name: str, values: Any) -> Tensor:
        encoded = self._encoded[name]
        if encoded.levels:
            if isinstance(values, Tensor) and torch.jit.is_tracing():
                raise DataError(
                    f"{name} is a category, which a trace would hold fixed. Trace a function for "
                    "each level, which gives that level as text."
                )
            cells = np.array(untensor(values), dtype=object)
            ones = encoded.indicators(cells.reshape(-1), name)
            return self.like.new_tensor(ones.reshape(*cells.shape, ones.shape[1]))
        if (grid := encoded.index) is None:
            return _as_tensor(values, name, self.like)
        if isinstance(values, Curves):
            values = curves_on_grid(Dataset({name: values}), name, grid, encoded.index_label)[0]
        return _of_width(_as_tensor(values, name, self.like), name, len(grid))

    def extra_repr(self) -> str:
        sizes = {
            name: "category" if e.levels else "scalar" if e.index is None else len(e.index)
            for name, e in self._encoded.items()
        }
        return ", ".join(f"{name}: {size}" for name, size in sizes.items())


class _InputEncoding(Buffers):
    def __init__(self, encoded: EncodedInput, like: Tensor) -> None:
        spec, windows, weights = encoded.spec, None, None
        if encoded.index is not None and (spec.derivative or spec.smoothing):
            windows, weights = derivative_stencil(
                encoded.index, spec.derivative, spec.smoothing, encoded.log_index
            )
        buffers = {
            "windows": windows,
            "weights": weights,
            "centre": encoded.centre,
            "components": encoded.components,
        }
        super().__init__(
            **{
                k: None if v is None else torch.tensor(v, device=like.device)
                for k, v in buffers.items()
            }
        )
        self._scale = encoded.scale

    def forward(self, x: Tensor) -> Tensor:
        if self.windows is not None:
            x = (x[..., self.windows] * self.weights).sum(-1)
        x = (x - self.centre) / self._scale
        return x if self.components is None else x @ self.components


def _as_tensor(values: Any, name: str, like: Tensor) -> Tensor:
    if isinstance(values, Tensor):
        if values.device != like.device:
            raise DataError(
                f"{name} is on {values.device}, but the emulator is on {like.device}. "
                "Move one of them with .to()."
            )
        return values.to(torch.float64)
    # Anything with labels or a mask is refused, since those would be ignored.
    is_list = isinstance(values, list | tuple) and all(grid_labels(row) is None for row in values)
    if type(values) is np.ndarray or is_list or isinstance(values, float | int | np.number):
        return like.new_tensor(as_floats(values, name))
    raise DataError(
        f"The emulator takes tensors or plain arrays, but {name} is a {type(values).__name__}. "
        "Give its values in the order of the training grid, or use predict."
    )


def _of_width(x: Tensor, name: str, width: int) -> Tensor:
    if x.ndim == 0 or x.shape[-1] != width:
        raise DataError(
            f"{name} has shape {tuple(x.shape)}, but its last dimension must hold the {width} "
            "values of one row. Put new curves on the training grid."
        )
    return x
