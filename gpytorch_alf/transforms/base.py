"""The interface of an output transform, and a chain of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from gpytorch_alf.buffers import Buffers
from gpytorch_alf.predictive import Predictive

# Evaluates a function of the model's hyperparameters at each draw, and stacks the results.
AtDraws = Callable[[Callable[[], Tensor]], Tensor]


class LeftOut(NamedTuple):
    """The training rows, each predicted from the other groups.

    Attributes:
        y: The outputs after the elementwise transforms.
        known: Their known noise variances, on that scale.
        errors: The errors in the targets.
        variances: The predicted variances of those, with the noise.
        shares: Each row's share in a mean over the observations.
        noise_factors: As for `Predictive`.
        is_fitted: Whether the transforms were fitted to the row.
    """

    y: Tensor
    known: Tensor
    errors: Tensor
    variances: Tensor
    shares: Tensor
    noise_factors: Tensor
    is_fitted: Tensor


class OutputTransform(Buffers):
    """A map from outputs y to targets w.

    Attributes:
        is_affine: Whether the mean of y follows from the mean of w alone.
        is_elementwise: Whether it maps each value alone, by an increasing function.
        fitted: How many components of w, from the first, are in the likelihood.
    """

    is_affine, is_elementwise, fitted = False, True, 1

    def forward(self, y: Tensor, log_slopes: Tensor) -> tuple[Tensor, Tensor]:
        """Return w, and `log_slopes` plus the log of the factor by which it stretches noise in y.

        For an elementwise transform, that is the log Jacobian.
        """
        raise NotImplementedError

    def inverse(self, w: Tensor) -> Tensor:
        """Return the y that gives w."""
        raise NotImplementedError

    def inverse_slopes(self, change: Tensor) -> Tensor:
        """Return the change in y for a change in w, if the transform is affine."""
        raise NotImplementedError

    def push(self, predictive: Predictive) -> Predictive:
        """Turn the distribution of w into that of y."""
        return replace(predictive, transforms=(self, *predictive.transforms))

    def frozen(self, at_draws: AtDraws) -> "OutputTransform":
        """Return the transform under all draws at once, free of the model's hyperparameters."""
        return self

    def at_draw(self, draw: int) -> "OutputTransform":
        """Return a frozen transform under one draw."""
        return self

    def calibrated(self, left_out: LeftOut) -> "OutputTransform":
        """Return a transform that is not elementwise with what it needs for `push`."""
        return self


class Chain(OutputTransform):
    """Transforms that are applied in turn. Only the last may be other than elementwise."""

    def __init__(self, *stages: OutputTransform) -> None:
        super().__init__()
        self.stages: Any = nn.ModuleList(stages)
        self.is_affine = all(stage.is_affine for stage in stages)
        self.is_elementwise = all(stage.is_elementwise for stage in stages)
        self.fitted = stages[-1].fitted if stages else 1

    def elementwise(self) -> "Chain":
        """Return the chain of the elementwise stages."""
        return Chain(*(stage for stage in self.stages if stage.is_elementwise))

    def forward(self, y: Tensor, log_slopes: Tensor | None = None) -> tuple[Tensor, Tensor]:
        log_slopes = torch.zeros_like(y) if log_slopes is None else log_slopes
        for stage in self.stages:
            y, log_slopes = stage.forward(y, log_slopes)
        return y, log_slopes

    def inverse(self, w: Tensor) -> Tensor:
        for stage in list(self.stages)[::-1]:
            w = stage.inverse(w)
        return w

    def inverse_slopes(self, change: Tensor) -> Tensor:
        for stage in list(self.stages)[::-1]:
            change = stage.inverse_slopes(change)
        return change

    def push(self, predictive: Predictive) -> Predictive:
        for stage in list(self.stages)[::-1]:
            predictive = stage.push(predictive)
        return predictive

    def frozen(self, at_draws: AtDraws) -> "Chain":
        return Chain(*(stage.frozen(at_draws) for stage in self.stages))

    def at_draw(self, draw: int) -> "Chain":
        return self if self.is_affine else Chain(*(stage.at_draw(draw) for stage in self.stages))

    def calibrated(self, left_out: LeftOut) -> "Chain":
        return Chain(*(stage.calibrated(left_out) for stage in self.stages))
