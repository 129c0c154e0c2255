"""FunctionalGP: the GPyTorch model of a Dataset."""

from collections.abc import Mapping
from functools import wraps
from typing import Any

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ZeroMean
from gpytorch.models import ExactGP
from torch import Tensor

from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import warn_fit
from gpytorch_alf.kernels import (
    CombinedKernel,
    FilterKernel,
    FoldedScaleKernel,
    FunctionalKernel,
    PoolingKernel,
    ScaledDistanceKernel,
    VectorKernel,
    exp_positive,
)
from gpytorch_alf.kernels.base import prior_closures
from gpytorch_alf.kernels.linear import LinearTermKernel
from gpytorch_alf.kernels.wrapper import unwrapped
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.models.encoding import EncodedInput, Encoder
from gpytorch_alf.models.outputs import Setup, check_outputs, set_group_effect, set_up_parts
from gpytorch_alf.models.several import SeveralOutputs
from gpytorch_alf.models.specification import FINE_COEFFICIENTS, WEIGHTS, Family, Specification
from gpytorch_alf.parts import parts_of, set_parts
from gpytorch_alf.priors import (
    HalfNormalSdPrior,
    InverseGammaPrior,
    LogNormalPrior,
    RandomWalkPrior,
    as_default,
    is_default,
)

# Of the standardised output. Low enough for a deterministic simulator, and high enough for a
# float64 Cholesky factor of duplicate rows.
_LEAST_NOISE_VARIANCE = 1e-8


class FunctionalGP(ExactGP, Setup):
    """y = f(X) + ε, with cov(f) = σ_f² exp(−d/2), where each input adds its distance to d.

    An ordinary GPyTorch `ExactGP` in float64, with the paper's priors. Its training tensors are
    the scaled inputs, side by side, and the standardised output: see `encode`.

    If the output is a curve, its principal components share this kernel. For named outputs, the
    call gives an `IndependentModelList` with a model of this class for each: `model["fat"]`.

    Args:
        data: The training rows. Every input is used.
        model: `"Edn"`, `"SDE"`, `"ADE"`, `"ASE"`, `"spline"`, `"fine"` or `"fourier"` for a weight
            function; `"SE"`, `"ARD"`, `"FPCA"` or `"FFPCA"` for a baseline; a `FunctionalKernel`
            subclass; or `"auto"`, for the `Trainer` to choose. Case is ignored. A dict gives one
            for each curve, and ADE to those it leaves out.
        derivative: 1 or 2 to compare the curves' derivatives; or a dict by curve.
        nu: 1.5 or 2.5 for a Matérn kernel; None for the squared exponential.
        scaling: `"pooled"`, or the paper's `"minmax"`.
        inducing: A number of inducing curves. The `Trainer` and the `Fit` then use the collapsed
            variational bound, an approximation whose cost is linear in the rows. GPyTorch's own
            calls on the model stay exact.
        smoothing: The window of the derivative, in grid points; or a dict by curve.
        filter: Learn at what resolution each curve matters, as `FilterKernel`; or a dict by curve.
        pooling: Add summaries that do not depend on where a feature lies, as `PoolingKernel`; or a
            dict by curve.
        linear: Add a linear term on the same filtered and weighted inputs, and a constant.
        transform: `"log"`, or `"power"` to learn a Box–Cox transform, for an output whose noise
            grows with it. The `Trainer` and the `Fit` apply it, and give all results in the
            output's units. GPyTorch's own calls on the model do not.
        robust: Have the `Trainer` find gross errors in the output, and set those rows aside.
        group_effect: Whether the rows of a group share a random offset. By default the `Trainer`
            decides by the leave-group-out error, if any group has different outputs.

    `filter`, `pooling`, `linear` and `transform` are off unless given, but `"auto"` chooses them
    unless they are given as False. With any of the first three, the priors of the scales are wider
    than the paper's.

    Attributes:
        data: The training `Dataset`.
        specification: The arguments above, spelt out for each curve.
    """

    def __init__(
        self,
        data: Dataset,
        model: Family | Mapping[str, Family] = "ADE",
        *,
        derivative: int | Mapping[str, int] = 0,
        nu: float | None = None,
        scaling: str = "pooled",
        inducing: int | None = None,
        smoothing: int | Mapping[str, int | None] | None = None,
        filter: bool | Mapping[str, bool] | None = None,
        pooling: bool | Mapping[str, bool] | None = None,
        linear: bool | None = None,
        transform: str | bool | None = None,
        robust: bool | None = None,
        group_effect: bool | None = None,
    ) -> None:
        if not isinstance(data, Dataset):
            raise TypeError(
                f"data must be a Dataset, not {type(data).__name__}. Build one with "
                "Dataset({'x': Curves(values, index)}, y), Dataset.from_frame or read_table."
            )
        specification = Specification.of(
            data,
            model,
            derivative=derivative,
            smoothing=smoothing,
            nu=nu,
            scaling=scaling,
            inducing=inducing,
            filter=filter,
            pooling=pooling,
            linear=linear,
            transform=transform,
            robust=robust,
            group_effect=group_effect,
        )
        likelihood = GaussianLikelihood(
            noise_prior=as_default(HalfNormalSdPrior(1.0)),
            noise_constraint=exp_positive(_LEAST_NOISE_VARIANCE),
        )
        super().__init__(None, None, likelihood.double())
        self.likelihood.noise = 0.1
        self.mean_module = ZeroMean()
        self.data = data[:]
        self.register_buffer("inducing_rows", None)
        set_parts(self, targets_are_scaled=True, read_only=("data", "encoder", "data_rows"))
        build(self, specification)

    # Wrapped so that help shows the arguments.
    @wraps(__init__, assigned=())  # type: ignore[misc]
    def __new__(cls, *arguments: Any, **options: Any) -> Any:  # noqa: D102
        data = arguments[0] if arguments else options.get("data")
        if not isinstance(data, Dataset) or not (data.output_axis and data.output_axis.names):
            return super().__new__(cls)
        options.pop("data", None)
        return SeveralOutputs.of(data, lambda rows: cls(rows, *arguments[1:], **options))

    @property
    def kernels(self) -> dict[str, ScaledDistanceKernel]:
        """The kernel of each input, by name: the one inside any filter or pooling."""
        combined = self.covar_module.base_kernel
        return dict(zip(combined.names, map(unwrapped, combined.parts), strict=True))

    @property
    def observations(self) -> Observations | None:
        return parts_of(self).observations

    @property
    def scaling_rows(self) -> int | None:
        return parts_of(self).n_fitted

    def __call__(self, *inputs: Any, **options: Any) -> Any:
        # GPyTorch keeps what it cached for predictions when a parameter changes.
        if not self.training and not torch.jit.is_tracing():
            now = torch.cat([parameter.detach().reshape(-1) for parameter in self.parameters()])
            before = vars(self).get("_predicted_at")
            if before is not None and not torch.equal(before.to(now), now):
                self._clear_cache()
            self._predicted_at = now
        if self.observations is not None:
            warn_fit(
                "GPyTorch's own calls give every row the same noise, so they ignore groups, y_sd, "
                "weights and rows set aside. Use Trainer, fit.predict or fit.emulator()."
            )
        if parts_of(self).basis is not None:
            warn_fit(
                "GPyTorch's own calls see only the leading component of an output that is a curve. "
                "Use Trainer, fit.predict or fit.emulator()."
            )
        return super().__call__(*inputs, **options)

    def forward(self, x: Tensor) -> MultivariateNormal:
        """Return the prior at encoded rows."""
        return MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def encode(self, new: Any) -> Tensor:
        """Return new rows as the model sees them, on its device.

        Args:
            new: A `Dataset`, a dict of inputs or a DataFrame, in the user's units. If the model
                has one input, its `Curves` or its array of values will also do.
        """
        like = self.likelihood.raw_noise
        encoded = self.encoder.encode(self.encoder.as_dataset(new))
        return torch.tensor(encoded, dtype=like.dtype, device=like.device)


def build(
    model: FunctionalGP, specification: Specification, encoder: Encoder | None = None
) -> None:
    """Build the model's encoding, kernel and training tensors."""
    model.specification = specification
    check_outputs(model.data)
    specs = {name: specification.input_spec(name, model.data) for name in model.data.inputs}
    model.encoder = encoder or Encoder.fit(model.data, specs, specification.scaling)
    model.set_train_data(model.encode(model.data), strict=False)
    set_group_effect(model, specification.group_effect)  # The parameters' order is in saved files.
    wide, like = specification.has_wide_priors, model.likelihood.raw_noise
    widths = [encoded.n_columns for encoded in model.encoder.inputs.values()]
    columns = model.train_inputs[0].cpu().split(widths, dim=-1)
    parts = {
        name: _kernel(specification, name, encoded, x)
        for (name, encoded), x in zip(model.encoder.inputs.items(), columns, strict=True)
    }
    scaled = LinearTermKernel if specification.linear else FoldedScaleKernel
    signal_prior = as_default(LogNormalPrior(0.0, 3.0) if wide else HalfNormalSdPrior(1.0))
    kernel = scaled(CombinedKernel(parts, specification.nu), signal_prior, exp_positive())
    model.covar_module = kernel.to(like)
    noise = model.likelihood.noise_covar
    if wide and is_default(noise.noise_prior):
        prior = as_default(LogNormalPrior(-3.0, 5.0)).to(like)
        noise.register_prior("noise_prior", prior, *prior_closures("noise"))
    set_up_parts(model)


def _kernel(
    specification: Specification, name: str, encoded: EncodedInput, x: Tensor
) -> ScaledDistanceKernel:
    family, wide = specification.model.get(name), specification.has_wide_priors
    # Several curves share the rows, and each can afford less detail.
    is_coarse = len(specification.model) >= 3
    kernel: Any
    if encoded.spec.representation == "functional":
        # "auto" stands as ADE until the Trainer has chosen.
        kind = family if callable(family) else WEIGHTS.get(str(family), WEIGHTS["ADE"])
        options: dict[str, Any] = {"log_index": True} if encoded.log_index else {}
        if wide and family in ("spline", "fine"):
            size = FINE_COEFFICIENTS if family == "fine" else 5 if is_coarse else 12
            options |= {
                "n_coefficients": size,
                "coefficients_prior": as_default(RandomWalkPrior(size, 1.5)),
            }
        kernel = kind(encoded.index, **options)
        if not isinstance(kernel, FunctionalKernel):
            raise TypeError(f"model must build a FunctionalKernel, not a {type(kernel).__name__}.")
    else:
        kernel = VectorKernel(encoded.n_columns, ard=family not in ("SE", None))
    if "lengthscale_prior" not in dict(kernel.named_children()):
        default = LogNormalPrior(0.75, 1.0) if wide else InverseGammaPrior(5.0, 5.0)
        kernel.lengthscale_prior = as_default(default)
    if specification.filter.get(name):
        kernel = FilterKernel(kernel, x, n_coefficients=6 if is_coarse else 10)
    if specification.pooling.get(name):
        kernel = PoolingKernel(kernel, x)
    return kernel
