"""Nonlinear, increasing transforms of the scaled output, which may have hyperparameters."""

from gpytorch.module import Module
from torch import Tensor

from gpytorch_alf.priors import ExactBuffers
from gpytorch_alf.transforms.base import AtDraws, OutputTransform


class Warp(Module, ExactBuffers, OutputTransform):
    """w(y). Its formulas unpack the first axis of `constants`, and so serve many draws at once.

    Attributes:
        raw_grid: Raw values of its hyperparameters to choose from, where they cannot be sampled.
            The first is kept unless another is clearly better.
    """

    raw_grid: tuple[tuple[float, ...], ...] = ()

    def constants(self) -> Tensor:
        """Return what the formulas need, at the present parameter values."""
        raise NotImplementedError

    @staticmethod
    def warped(y: Tensor, constants: Tensor) -> tuple[Tensor, Tensor]:
        """Return w(y) and log w′(y)."""
        raise NotImplementedError

    @staticmethod
    def unwarped(w: Tensor, constants: Tensor) -> Tensor:
        """Return the y that gives w."""
        raise NotImplementedError

    def forward(self, y: Tensor, log_slopes: Tensor) -> tuple[Tensor, Tensor]:
        w, own = self.warped(y, self.constants())
        return w, log_slopes + own

    def frozen(self, at_draws: AtDraws) -> OutputTransform:
        constants = at_draws(self.constants)
        is_shared = bool((constants == constants[0]).all())
        return _FrozenWarp(type(self), constants[0] if is_shared else constants.T[..., None])


class _FrozenWarp(OutputTransform):
    """Its constants are numbers, or `draws x 1`."""

    def __init__(self, kind: type[Warp], constants: Tensor) -> None:
        super().__init__(constants=constants)
        self._kind = kind

    def forward(self, y: Tensor, log_slopes: Tensor) -> tuple[Tensor, Tensor]:
        w, own = self._kind.warped(y, self.constants)
        return w, log_slopes + own

    def inverse(self, w: Tensor) -> Tensor:
        return self._kind.unwarped(w, self.constants)

    def at_draw(self, draw: int) -> OutputTransform:
        if self.constants.ndim == 1:
            return self
        return _FrozenWarp(self._kind, self.constants[:, draw, 0])
