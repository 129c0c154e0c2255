"""FunctionalGP: the GPyTorch model of a Dataset."""

from collections.abc import Mapping
from typing import Any

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ZeroMean
from gpytorch.models import ExactGP
from torch import Tensor

from gpytorch_alf.data import Dataset
from gpytorch_alf.kernels import (
    CombinedKernel,
    FoldedScaleKernel,
    FunctionalKernel,
    ScaledDistanceKernel,
    VectorKernel,
    exp_positive,
)
from gpytorch_alf.models.encoding import EncodedInput, Encoder
from gpytorch_alf.models.specification import WEIGHTS, Family, Specification
from gpytorch_alf.priors import HalfNormalSdPrior, InverseGammaPrior, as_default

# Of the standardised output. Low enough for a deterministic simulator, and high enough for a
# float64 Cholesky factor of duplicate rows.
_LEAST_NOISE_VARIANCE = 1e-8


class FunctionalGP(ExactGP):
    """y = f(X) + ε, with cov(f) = σ_f² exp(−d/2), where each input adds its distance to d.

    An ordinary GPyTorch `ExactGP` in float64, with the paper's priors. Its training tensors are
    the scaled inputs, side by side, and the standardised output: see `encode`.

    Args:
        data: The training rows. Every input is used.
        model: `"Edn"`, `"SDE"`, `"ADE"`, `"ASE"`, `"spline"` or `"fourier"` for a weight function;
            `"SE"`, `"ARD"`, `"FPCA"` or `"FFPCA"` for a baseline; a `FunctionalKernel` subclass;
            or `"auto"`, for the `Trainer` to choose. Case is ignored. A dict gives one for each
            curve, and ADE to those it leaves out.
        derivative: 1 or 2 to compare the curves' derivatives; or a dict by curve.
        nu: 1.5 or 2.5 for a Matérn kernel; None for the squared exponential.
        scaling: `"pooled"`, or the paper's `"minmax"`.
        inducing: A number of inducing curves. The `Trainer` and the `Fit` then use the collapsed
            variational bound, an approximation whose cost is linear in the rows. GPyTorch's own
            calls on the model stay exact.
        smoothing: The window of the derivative, in grid points; or a dict by curve.

    Attributes:
        data: The training `Dataset`.
        specification: The arguments above, spelt out for each curve.
    """

    # Never changed in place, so copies of the model may share them.
    _read_only = ("data", "encoder")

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
        )
        likelihood = GaussianLikelihood(
            noise_prior=as_default(HalfNormalSdPrior(1.0)),
            noise_constraint=exp_positive(_LEAST_NOISE_VARIANCE),
        )
        super().__init__(None, None, likelihood.double())
        self.likelihood.noise = 0.1
        self.mean_module = ZeroMean()
        self.data = data[:]
        self.scaling_rows = len(data)  # Fit.update appends rows, and leaves the scaling alone.
        configure(self, specification)

    @property
    def kernels(self) -> dict[str, ScaledDistanceKernel]:
        """The kernel of each input, by name."""
        combined = self.covar_module.base_kernel
        return dict(zip(combined.names, combined.parts, strict=True))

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


def configure(
    model: FunctionalGP, specification: Specification, encoder: Encoder | None = None
) -> None:
    """Build the model's encoding, kernel and training tensors."""
    model.specification = specification
    specs = {name: specification.input_spec(name) for name in model.data.inputs}
    model.encoder = encoder or Encoder.fit(model.data, specs, specification.scaling)
    parts = {
        name: _kernel(specification.model.get(name), encoded)
        for name, encoded in model.encoder.inputs.items()
    }
    kernel = FoldedScaleKernel(
        CombinedKernel(parts, specification.nu),
        outputscale_prior=as_default(HalfNormalSdPrior(1.0)),
        outputscale_constraint=exp_positive(),
    )
    model.covar_module = kernel.to(model.likelihood.raw_noise)
    condition_on(model, model.data)
    rows = None
    if specification.inducing is not None:
        count = min(specification.inducing, len(model.data))
        rows = torch.arange(count, device=model.train_targets.device) * len(model.data) // count
    model.register_buffer("inducing_rows", rows)


def condition_on(model: FunctionalGP, data: Dataset) -> None:
    """Make these the training rows, in the encoding that there is."""
    assert data.y is not None
    x = model.encode(data)
    y = x.new_tensor((data.y - model.encoder.output_mean) / model.encoder.output_sd)
    model.data = data
    model.set_train_data(x, y, strict=False)


def _kernel(family: Family | None, encoded: EncodedInput) -> ScaledDistanceKernel:
    kernel: ScaledDistanceKernel
    if encoded.spec.representation == "functional":
        # "auto" stands as ADE until the Trainer has chosen.
        build = family if callable(family) else WEIGHTS.get(str(family), WEIGHTS["ADE"])
        kernel = build(encoded.index, **({"log_index": True} if encoded.log_index else {}))
        if not isinstance(kernel, FunctionalKernel):
            raise TypeError(f"model must build a FunctionalKernel, not a {type(kernel).__name__}.")
    else:
        kernel = VectorKernel(encoded.n_columns, ard=family not in ("SE", None))
    if getattr(kernel, "lengthscale_prior", None) is None:
        kernel.lengthscale_prior = as_default(InverseGammaPrior(5.0, 5.0))
    return kernel
