"""What a model, its data and its device must satisfy before any long work starts."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from gpytorch.kernels import MaternKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from gpytorch.models import ExactGP
from linear_operator.utils.errors import NanError, NotPSDError

from gpytorch_alf.errors import DataError
from gpytorch_alf.kernels import LinearTermKernel, ScaledDistanceKernel
from gpytorch_alf.rows import check_rows

# The kernel matrix, its shifted copy, the factor, the inverse and autograd's temporaries. A Matérn
# kernel or a linear term keeps more of those.
_MATRICES_PER_GRADIENT, _MATRICES_IF_RICH = 6, 9
# A distribution with validation switched on raises ValueError outside its support.
FAILURES = (NotPSDError, NanError, torch.linalg.LinAlgError, ValueError)


@contextmanager
def tolerating_failure() -> Iterator[None]:
    """A model may fail at its starting values, and yet work at those that the search will try."""
    try:
        yield
    except DataError:
        raise
    except FAILURES:
        pass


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
    for transform in ("input_transform", "outcome_transform"):  # BoTorch's
        if dict(model.named_children()).get(transform) is not None:
            raise TypeError(
                f"The model has an {transform}, which would be left out of predictions. "
                f"Transform the data beforehand and pass {transform}=None."
            )
    if any(vars(module).get("_added_loss_terms") for module in model.modules()):
        raise TypeError(
            "The model has added loss terms, so its likelihood is not exact. For many rows, "
            "use configure(model, inducing=300) instead of InducingPointKernel."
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


def check_trainable(model: ExactGP, x: torch.Tensor) -> None:
    """Refuse a frozen copy of a model that is a batch, or reads parameters of the original."""
    if torch.is_inference_mode_enabled():
        raise RuntimeError(
            "Fitting needs gradients, which torch.inference_mode() forbids. Build and fit the "
            "model outside it. torch.no_grad() does no harm."
        )
    with torch.enable_grad(), tolerating_failure():
        prior, noise = model.forward(x[:2]), model.likelihood.noise
        if prior.batch_shape or prior.event_shape != (2,) or noise.ndim > 1:
            raise TypeError(
                "The model has a batch_shape or several outputs. Fit one output, and one "
                "batch member, at a time."
            )
        if prior.mean.requires_grad or prior.lazy_covariance_matrix.to_dense().requires_grad:
            raise TypeError(
                "forward uses a trainable tensor that the model has not registered, or "
                "reaches it through a lambda. Make each module an attribute of the model, "
                "or put it in a ModuleList, and use methods instead of lambdas."
            )
    if bool((x == x[0]).all()):
        raise DataError("x is constant, so there is nothing to learn. Give rows that differ.")


def matrices_per_gradient(model: ExactGP) -> int:
    """Return how many kernel matrices a gradient holds at once."""
    is_rich = any(
        isinstance(module, MaternKernel | LinearTermKernel)
        or (isinstance(module, ScaledDistanceKernel) and module.nu)
        for module in model.modules()
    )
    return _MATRICES_IF_RICH if is_rich else _MATRICES_PER_GRADIENT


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
