"""A fit as a differentiable function of its raw inputs."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from gpytorch_alf.buffers import Buffers
from gpytorch_alf.likelihoods.base import Response
from gpytorch_alf.models import Interface
from gpytorch_alf.predictive import Predictive
from gpytorch_alf.results.prediction.any_model import ONE_AT_A_TIME
from gpytorch_alf.results.prediction.predictor import Predictor


def output_mean(predictor: Predictor, response: Response, x: Tensor) -> Tensor:
    """Return the posterior mean of a new observation at `n x k` encoded rows."""
    if response.transform.is_affine:
        return response.transform.inverse(predictor.means(x).mean(0))
    return response(Predictive(*predictor.moments(x, checked=False))).moments()[0].mean(0)


def checked_noise(noise: object) -> bool:
    """Return the flag. GPyTorch's keyword of that name is a variance, which would scale ours."""
    if not isinstance(noise, bool | np.bool_):
        raise TypeError(
            f"noise must be True or False, not {noise!r}. To add a variance of your own, pass "
            "noise=False and add it to the square of the sd."
        )
    return bool(noise)


class Emulator(Buffers):
    """The predictions of a `Fit`, as a `torch.nn.Module`. `Fit.emulator` makes one.

    Inputs are in your own units. For a `FunctionalGP` they are a dict of a `batch x k` tensor for
    each curve, on its training grid, and a `batch` tensor for each scalar. A lone input needs no
    dict, and a `Dataset` will also do. For your own model they are one `batch x k` tensor. `batch`
    is any shape, or none, and broadcasts between inputs.

    `.to()` sets the device and the dtype of the results. The sums stay in float64, because their
    terms nearly cancel. Values are not checked, so a row with a NaN gives NaN.
    """

    like: Tensor

    def __init__(self, predictor: Predictor, outputs: Response, interface: Interface) -> None:
        super().__init__(like=predictor.weights.new_zeros(()))
        # Modules of its own, so that `.to()` leaves the fit where it is. The buffers are shared.
        shared = [*predictor.buffers(), predictor.process]
        with ONE_AT_A_TIME:
            self.predictor = copy.deepcopy(predictor, {id(item): item for item in shared})
        self.encoding, self.response = interface.encoding(), copy.deepcopy(outputs)

    def forward(self, inputs: Any) -> Tensor:
        """Return the posterior mean of the output, in the shape `batch`, or `batch x outputs`."""
        x = self.encoding(inputs)
        rows = x.reshape(-1, x.shape[-1])
        return self._shaped(output_mean(self.predictor, self.response, rows), x)

    def mean_and_sd(self, inputs: Any, *, noise: bool = True) -> tuple[Tensor, Tensor]:
        """Return the mean and the standard deviation, both differentiable.

        Args:
            inputs: As for calling the emulator.
            noise: False for the sd of the noise-free function instead of a new observation.
        """
        x = self.encoding(inputs)
        latent = Predictive(*self.predictor.moments(x.reshape(-1, x.shape[-1]), checked=False))
        mean, sd = self.response(latent, noise=checked_noise(noise)).mean_and_sd()
        return self._shaped(mean, x), self._shaped(sd, x)

    def _shaped(self, values: Tensor, x: Tensor) -> Tensor:
        return values.reshape(x.shape[:-1] + values.shape[1:]).to(self.like.dtype)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self.like = fn(self.like)
        for child in self.children():
            child.to(self.like.device)
        return self

    def __repr__(self) -> str:
        return f"Emulator({self.encoding.extra_repr()}; {len(self.predictor.weights)} draw(s))"


class StackedEmulator(Emulator):
    """The emulators of named outputs, side by side."""

    def __init__(self, parts: dict[str, Emulator]) -> None:
        Buffers.__init__(self, like=next(iter(parts.values())).like)
        self.names, self.parts = list(parts), nn.ModuleList(parts.values())

    def forward(self, inputs: Any) -> Tensor:
        return self._stacked([part(inputs) for part in self.parts])

    def mean_and_sd(self, inputs: Any, *, noise: bool = True) -> tuple[Tensor, Tensor]:
        parts: Any = self.parts
        means, sds = zip(*(part.mean_and_sd(inputs, noise=noise) for part in parts), strict=True)
        return self._stacked(means), self._stacked(sds)

    def _stacked(self, columns: Any) -> Tensor:
        return torch.stack(columns, dim=-1).to(self.like.dtype)

    def __repr__(self) -> str:
        return f"{self.parts[0]!r} for {', '.join(self.names)}"
