"""What a model, its data and its device must satisfy before any long work starts."""

import torch
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from gpytorch.models import ExactGP

from gpytorch_alf.errors import DataError
from gpytorch_alf.rows import check_rows


def check_model(model: ExactGP) -> None:
    """Refuse a model whose exact likelihood or predictions this package would get wrong."""
    if not isinstance(model, ExactGP):
        raise TypeError(
            f"Expected a GPyTorch ExactGP, but got {type(model).__name__}. "
            "For a Dataset, call fit(data) or pass FunctionalGP(data)."
        )
    if not isinstance(model.likelihood, GaussianLikelihood | FixedNoiseGaussianLikelihood):
        raise TypeError(
            f"{type(model.likelihood).__name__} is not supported. Use GaussianLikelihood or "
            "FixedNoiseGaussianLikelihood, or train this model with GPyTorch's own loop."
        )
    for transform in ("input_transform", "outcome_transform"):
        if getattr(model, transform, None) is not None:
            raise TypeError(
                f"The model has an {transform}, which would be left out of predictions. "
                f"Transform the data beforehand and pass {transform}=None."
            )
    if any(getattr(module, "_added_loss_terms", None) for module in model.modules()):
        raise TypeError(
            "The model has added loss terms, so its likelihood is not exact. For many rows, "
            "use FunctionalGP(..., inducing=300) instead of InducingPointKernel."
        )
    _check_training_data(model)


def _check_training_data(model: ExactGP) -> None:
    if model.train_inputs is None or model.train_targets is None:
        raise DataError("The model has no training data. Pass x and y to ExactGP.__init__.")
    if len(model.train_inputs) != 1:
        raise DataError(
            "The model has several training tensors. Put them side by side in one, "
            "and give each kernel its active_dims."
        )
    x, y = model.train_inputs[0], model.train_targets
    if x.ndim != 2 or y.ndim != 1:
        raise DataError(
            f"x must be n x k and y must have n values, but their shapes are {tuple(x.shape)} and "
            f"{tuple(y.shape)}. Fit one output, and one batch member, at a time."
        )
    check_rows(x, y)
    if len(y) < 2 or bool((y == y[0]).all()):
        raise DataError("y is constant, so there is nothing to learn. Give runs that differ in y.")


def usable_device(device: torch.device | str) -> torch.device:
    """Return the device, or raise `ValueError` if it cannot hold float64 tensors here."""
    try:
        return torch.zeros(1, dtype=torch.float64, device=device).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise ValueError(
            f"The device {str(device)!r} cannot be used ({reason}). "
            "Use 'cpu', or a GPU with float64 and a build of PyTorch made for it."
        ) from None
