"""The log posterior of an exact Gaussian process, as a function of one flat vector."""

import torch
from gpytorch.models import ExactGP
from linear_operator.utils.errors import NotPSDError
from torch import Tensor

from gpytorch_alf.inference.target.target import Target


class LogPosterior:
    """log p(y | θ) + log p(θ) + log |dθ/dz|, for the flat unconstrained vector z.

    A parameter bounded on one side enters z as the log of its distance from the bound, and one
    bounded on both as a logit, in the order of `model.named_parameters()`. A constant or linear
    mean enters in units of the data's spread. Parameters with `requires_grad=False` stay fixed.
    Where φ, the output scale or the noise has no prior, the paper's is used, rescaled to the
    training data. Any other parameter without a prior adds neither a density nor a Jacobian.

    The value is exact at any size, or the collapsed variational bound if the model has inducing
    curves. It is computed in float64, on a copy of the model taken here.

    Args:
        model: A GPyTorch `ExactGP` with a Gaussian likelihood and one output.
        device: Where to compute. By default, where the model's training data are.

    Raises:
        DataError: If the training data are unusable, or too many for the memory.
    """

    def __init__(self, model: ExactGP, *, device: torch.device | str | None = None) -> None:
        self._model, self._target = model, Target(model, device)

    @property
    def dimension(self) -> int:
        """The length of z."""
        return self._target.dimension

    def position(self) -> Tensor:
        """Return z for the model's current parameter values."""
        return self._target.position(self._model)

    def __call__(self, z: Tensor) -> Tensor:
        """Return the log posterior at `z`, which autograd can differentiate once.

        Raises:
            NotPSDError: If the covariance of the training rows has no Cholesky factor at `z`.
        """
        z = torch.as_tensor(z, dtype=torch.float64, device=self._target.device)
        if z.shape != (self.dimension,):
            raise ValueError(f"z must have shape ({self.dimension},), not {tuple(z.shape)}.")
        value = self._target.log_density(z)
        if bool(value.isnan()):
            raise NotPSDError(
                "The covariance of the training rows is not positive definite at this point. "
                "Check that z is finite, or raise the lower bound on the noise."
            )
        return value
