"""configure: a transform, groups and robust fitting for a model of the user's own."""

from typing import TypeVar

from gpytorch.models import ExactGP
from numpy.typing import ArrayLike

from gpytorch_alf.errors import DataError
from gpytorch_alf.likelihoods.gaussian import fixed_noise
from gpytorch_alf.models.outputs import (
    Setup,
    attach_setup,
    check_outputs,
    placeholder_rows,
    set_up_parts,
)
from gpytorch_alf.models.specification import Specification
from gpytorch_alf.transforms.log import check_positive

Model = TypeVar("Model", bound=ExactGP)


def configure(
    model: Model,
    *,
    transform: str | None = None,
    groups: ArrayLike | None = None,
    y_sd: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    robust: bool = False,
    group_effect: bool | None = None,
    inducing: int | None = None,
) -> Model:
    """Give your own `ExactGP` the options that a `FunctionalGP` and its `Dataset` have.

    The model is changed in place. Call it again after `set_train_data`: a second call replaces the
    first. `Trainer`, `LogPosterior` and `Fit` apply the options. GPyTorch's and BoTorch's own calls
    do not, and are wrong for a model that was fitted with a transform: use `Fit.emulator`.

    Args:
        model: A model with its training data, and one output.
        transform: `"log"` or `"power"`. The mean, the kernel and the noise then describe the
            transformed output, standardised. Predictions are in the units of the training outputs.
        groups: A label for each training row, as for `Dataset`.
        y_sd: As for `Dataset`, in the units of the training outputs.
        sample_weight: As for `Dataset`.
        robust: As for `FunctionalGP`.
        group_effect: As for `FunctionalGP`.
        inducing: As for `FunctionalGP`.

    Returns:
        The model.
    """
    if isinstance(model, Setup) or not isinstance(model, ExactGP):
        raise TypeError(
            f"configure takes an ExactGP of your own, not a {type(model).__name__}. A FunctionalGP "
            "takes these options itself, and its Dataset takes groups, y_sd and sample_weight."
        )
    if model.train_targets is None or model.train_targets.ndim != 1:
        raise DataError("The model needs its training data, with one output for each row, first.")
    if fixed_noise(model.likelihood) is not None:
        y_sd = 0.0 if y_sd is None else y_sd  # So that new rows may bring their own.
        if sample_weight is not None and model.likelihood.second_noise_covar is None:
            raise ValueError(
                "sample_weight divides the learnt noise, and this likelihood has none. Give it "
                "learn_additional_noise=True, or put the weights into its fixed noise."
            )
    y = model.train_targets.detach().cpu().double().numpy()
    data = placeholder_rows(len(y), y, groups=groups, y_sd=y_sd, sample_weight=sample_weight)
    options = {"robust": robust, "group_effect": group_effect, "inducing": inducing}
    specification = Specification.of(data, "ADE", transform=transform, **options)
    check_outputs(data)
    if transform == "log":
        check_positive(y, data.output_name)
    attach_setup(model, data, specification)
    set_up_parts(model)
    return model
