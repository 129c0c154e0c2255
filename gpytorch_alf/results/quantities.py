"""From raw parameter draws to named quantities: parameters, weights and importances."""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.parameters import Parameter
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.kernels import ALFKernel, FunctionalKernel
from gpytorch_alf.models import interface_of

_STANDARD_DEVIATIONS = {"signal": "signal_sd", "noise": "noise_sd"}


def parameter_labels(process: Process) -> dict[str, str]:
    """Give each free parameter, by its name in the model, the shortest label that is clear."""
    inputs = interface_of(process.model).inputs()
    prefixes = {m: e.prefix for e in inputs.values() for m in (e.kernel, e.filter, e.pooling)}

    def ending(parameter: Parameter) -> str:
        return _STANDARD_DEVIATIONS.get(parameter.role, parameter.attribute)

    short = {p: prefixes.get(p.module, "") + ending(p) for p in process.parameters}  # type: ignore[call-overload]
    uses = Counter(short.values())
    return {
        p.name: label if uses[label] == 1 else f"{p.name.rpartition('.')[0]}.{ending(p)}"
        for p, label in short.items()
    }


class _Reading(NamedTuple):
    """`ModelInput.reading` at each draw."""

    weight: Array
    importance: Array
    pooled: Array
    gain: Array


class Quantities:
    """What `draws x dimension` raw values mean."""

    def __init__(self, process: Process, raw: Array) -> None:
        self._process, self._raw = process.fork(), raw
        self.inputs = interface_of(self._process.model).inputs()
        self.labels = parameter_labels(self._process)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The parameters on the scale of the priors: each input's first, the noise last."""
        raw = torch.tensor(self._raw, device=self._process.device)
        order = {"signal": 1, "noise": 2}
        columns = {}
        for parameter in sorted(self._process.parameters, key=lambda p: order.get(p.role, 0)):
            values = parameter.value_of(parameter.take(raw)).reshape(len(raw), -1)
            if parameter.role in _STANDARD_DEVIATIONS:
                values = values.sqrt()
            label = self.labels[parameter.name]
            for at, column in enumerate(values.cpu().numpy().T):
                columns[label if values.shape[1] == 1 else f"{label}[{at}]"] = column
        return pd.DataFrame(columns)

    @cached_property
    def _by_input(self) -> dict[str, _Reading]:
        process = self._process

        def at_draw(flat: Tensor) -> list[Tensor]:
            with process.at(process.split(flat)):
                return [part for entry in self.inputs.values() for part in entry.reading()]

        raw = torch.tensor(self._raw, device=process.device)
        try:
            stacks = torch.func.vmap(at_draw, chunk_size=500)(raw)
        except (RuntimeError, TypeError, ValueError):  # A weight that branches on its values.
            rows = [at_draw(raw[at]) for at in range(len(raw))]
            stacks = [torch.stack(column) for column in zip(*rows, strict=True)]
        arrays = [np.ascontiguousarray(stack.cpu().numpy()) for stack in stacks]
        return {name: _Reading(*arrays[4 * at : 4 * at + 4]) for at, name in enumerate(self.inputs)}

    @property
    def weights(self) -> dict[str, pd.DataFrame]:
        """For each curve, its relevance: a row for each draw and a column for each grid point."""
        return {
            name: pd.DataFrame(self._by_input[name].weight, columns=entry.index, copy=True)
            for name, entry in self.inputs.items()
            if entry.index is not None
        }

    @property
    def importances(self) -> pd.DataFrame:
        """Ω, with a row for each draw and a column for each input."""
        return pd.DataFrame({name: read.importance for name, read in self._by_input.items()})

    @property
    def gains(self) -> dict[str, pd.DataFrame]:
        """For each filtered curve, g: a row for each draw and a column for each period."""
        return {
            name: pd.DataFrame(self._by_input[name].gain, columns=entry.filter.periods)
            for name, entry in self.inputs.items()
            if entry.filter is not None
        }

    @property
    def pooled_shares(self) -> pd.DataFrame:
        """For each pooled curve, the share of its Ω that has no place on it."""
        shares = {
            f"{self.inputs[name].prefix}pooled_share": read.pooled[:, 0] / read.importance
            for name, read in self._by_input.items()
            if read.pooled.size
        }
        return pd.DataFrame(shares, index=self.parameters.index)

    @property
    def peaks(self) -> pd.DataFrame:
        """Where each weight function is highest, in the user's units."""
        peaks = {}
        for name, entry in self.inputs.items():
            if not isinstance(entry.kernel, FunctionalKernel) or entry.index is None:
                continue
            own = [p for p in self._process.parameters if p.module is entry.kernel]
            location = [self.labels[p.name] for p in own if p.attribute == "location"]
            if isinstance(entry.kernel, ALFKernel) and location:
                peak = entry.kernel.to_index(self.parameters[location[0]].to_numpy())
            else:
                peak = entry.index[self._by_input[name].weight.argmax(axis=1)]
            peaks[f"{entry.prefix}peak"] = peak
        return pd.DataFrame(peaks, index=self.parameters.index)

    def labelled_weights(self) -> pd.DataFrame:
        """Return all curves' weights side by side, named as `rh.weight[250]`."""
        frames = [
            frame.rename(columns=lambda t, name=name: f"{name}.weight[{t:.10g}]")
            for name, frame in self.weights.items()
        ]
        return pd.concat([pd.DataFrame(index=self.parameters.index), *frames], axis=1)


def band(draws: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return the mean and the central credible interval of each column, a row each."""
    values = draws.to_numpy()
    lower, upper = np.quantile(values, tail_probabilities(level), axis=0)
    return pd.DataFrame({"mean": values.mean(0), "lower": lower, "upper": upper}, draws.columns)


def tail_probabilities(level: float) -> tuple[float, float]:
    """Return the quantile levels of a central interval."""
    if isinstance(level, str) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, but is {level!r}.")
    return (1 - level) / 2, (1 + level) / 2
