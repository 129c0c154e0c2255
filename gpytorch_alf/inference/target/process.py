"""A private float64 copy of a model, which can be evaluated at any parameter values."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from gpytorch.kernels import Kernel, LinearKernel
from gpytorch.means import ConstantMean, LinearMean
from gpytorch.models import ExactGP
from linear_operator import to_dense
from linear_operator.utils.errors import NanError, NotPSDError
from numpy.typing import NDArray
from torch import Tensor
from torch.distributions import Distribution

from gpytorch_alf.errors import DataError
from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.target.checks import check_model, usable_device
from gpytorch_alf.inference.target.likelihood import LOG_TWO_PI
from gpytorch_alf.inference.target.memory import check_memory
from gpytorch_alf.inference.target.noise import RowNoise, same_group
from gpytorch_alf.inference.target.parameters import Parameter, free_parameters
from gpytorch_alf.observations import Observations, observations_of, scores_of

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


def chunks(rows: Tensor, size: int) -> list[Tensor]:
    """Cut rows into slices. `split` and iteration give broken tensors on torch's lazy devices."""
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def move_constants(distribution: Distribution, device: torch.device) -> None:
    """Move what `.to()` misses: several of GPyTorch's priors keep constants outside buffers."""
    for name, value in vars(distribution).items():
        if isinstance(value, Distribution):
            move_constants(value, device)
        elif isinstance(value, Tensor) and value.is_floating_point():
            vars(distribution)[name] = value.to(device=device, dtype=torch.float64)


def _flat_means(y: Tensor, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The search's starting rule for GPyTorch's means, whose own start at 0 may be far from y."""
    level = rng.normal(float(y.mean()), float(y.std()), count)
    return {"constant": level, "bias": level, "weights": np.zeros(count)}


def _dense_forward(kernel: Kernel, *args: Any, **kwargs: Any) -> Tensor:
    """GPyTorch factorises any matrix that a low-rank one is added to, at random if it is large."""
    return to_dense(type(kernel).forward(kernel, *args, **kwargs))


class Observed(NamedTuple):
    """Training outputs after any transform. Their log likelihood is a Gaussian's plus `offset`.

    Attributes:
        y: A value for each row; for an output that is a curve, `components x rows`.
        noise: Each row's noise variance.
        weighted_noise: That over the row's weight, which is what the Gaussian has.
    """

    y: Tensor
    noise: Tensor
    weighted_noise: Tensor
    offset: Tensor | float


class Process:
    """The mean, covariance and noise of a model, without its caches, settings or approximations.

    Only `model.forward` is called, so GPyTorch's iterative solvers never come into play. The
    user's model is never touched.

    Attributes:
        inducing_rows: The training rows that serve as inducing points, or None if exact.
        row_noise: How the training rows differ in their noise, or None if they are all alike.
        scores: For an output that is a curve, its `components x rows` scores, of which `y` is the
            first. Otherwise None.
        fitted: How many of them, from the first, are in the likelihood.
    """

    def __init__(self, model: ExactGP, device: torch.device | str | None = None) -> None:
        check_model(model)
        self.device = model.train_targets.device if device is None else usable_device(device)
        # Data that came out of a network carry its graph, which cannot be copied.
        data = {id(t): t.detach().clone() for t in (*model.train_inputs, model.train_targets)}
        self.model = copy.deepcopy(model, data).to(device=self.device, dtype=torch.float64).eval()
        self.x = self.model.train_inputs[0].detach().to(torch.float64)
        self.y = self.model.train_targets.detach().to(torch.float64)
        for module in self.model.modules():
            if isinstance(module, Kernel):
                module.training = True  # Some kernels cache their matrices in eval mode.
            if isinstance(module, Distribution):
                move_constants(module, self.device)
            if isinstance(module, ConstantMean | LinearMean):
                module.draw_candidates = partial(_flat_means, self.y)
            if isinstance(module, LinearKernel):
                module.forward = partial(_dense_forward, module)
        self.parameters = free_parameters(self.model)
        self.model.requires_grad_(False)
        self.inducing_rows: Tensor | None = getattr(self.model, "inducing_rows", None)
        self.scores, self.fitted = scores_of(self.model), getattr(model, "fitted_components", 1)
        observations = observations_of(model)
        self.row_noise = None if observations is None else RowNoise(observations, self.y)
        for parameter in self.parameters:
            parameter.unit = self._unit_of(parameter)

    def _unit_of(self, parameter: Parameter) -> float:
        """Measure a mean against the data's spread, so that a step of 1 suits it in any units."""
        if not isinstance(parameter.module, ConstantMean | LinearMean):
            return 1.0
        run = float(self.x.var(0).sum().sqrt()) if parameter.attribute == "weights" else 1.0
        return float(self.y.std()) / (run or 1.0)

    @property
    def size(self) -> int:
        """The number of values in all free parameters."""
        return sum(parameter.shape.numel() for parameter in self.parameters)

    @property
    def basis(self) -> Tensor:
        """The rows that predictions are built on: the inducing ones, or else all."""
        return self.x if self.inducing_rows is None else self.x[self.inducing_rows]

    def check_memory(self) -> None:
        """Refuse a fit that cannot be held in memory."""
        if self.inducing_rows is None:
            rows, task = len(self.y), "An exact fit"
            remedy = "Approximate it with inducing curves, as by inducing=300."
        else:
            rows, task, remedy = len(self.inducing_rows), "An inducing set", "Lower `inducing`."
        modules = list(self.model.modules())
        is_rich = any(vars(m).get("nu") or hasattr(m, "linear_sd") for m in modules)
        matrices = _MATRICES_IF_RICH if is_rich else _MATRICES_PER_GRADIENT
        check_memory(rows, matrices, self.device, task, remedy)

    def check_trainable(self) -> None:
        """Refuse a model that is too large, a batch, or reads parameters which this copy lacks."""
        self.check_memory()
        if torch.is_inference_mode_enabled():
            raise RuntimeError(
                "Fitting needs gradients, which torch.inference_mode() forbids. Build and fit the "
                "model outside it. torch.no_grad() does no harm."
            )
        with torch.enable_grad(), tolerating_failure():
            prior, noise = self.model.forward(self.x[:2]), self.model.likelihood.noise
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
        if not self.parameters:
            raise ValueError("Every parameter has requires_grad=False, so there is nothing to fit.")
        if bool((self.x == self.x[0]).all()):
            raise DataError("x is constant, so there is nothing to learn. Give rows that differ.")

    def fork(self) -> "Process":
        """Return a copy with parameters of its own, which shares the training data."""
        # Only data: any other attribute may refer to the modules, and must follow their copies.
        names = ("train_inputs", "train_targets", *getattr(self.model, "_read_only", ()))
        shared = [self.x, self.y, self.scores, self.row_noise]
        shared += [getattr(self.model, name) for name in names]
        return copy.deepcopy(self, {id(item): item for item in shared})

    @property
    def observations(self) -> Observations:
        """What is known of the training rows."""
        return self.row_noise.observations if self.row_noise else Observations.plain(len(self.y))

    def setting_aside(self, rows: NDArray[np.bool_]) -> Self:
        """Return the view in which those rows have no say, and all others have."""
        view = copy.copy(self)
        view.row_noise = RowNoise(replace(self.observations, set_aside=rows), self.y)
        return view

    def shuffled_rows(self, rng: np.random.Generator) -> NDArray[np.int64]:
        """Return the rows in a random order, with replicates side by side."""
        if self.row_noise is None:
            return rng.permutation(len(self.y))
        codes = self.row_noise.replicates
        return np.argsort(rng.permutation(codes.max() + 1)[codes], kind="stable")

    def present_raw(self) -> Array:
        """Return the values that the model holds, flattened: for a fit, the mode."""
        raws = [self.model.get_parameter(p.name).reshape(-1) for p in self.parameters]
        return torch.cat([self.y[:0], *raws]).cpu().numpy()

    def export(self) -> ExactGP:
        """Return a model that can be trained again."""
        model = self.fork().model
        for parameter in self.parameters:
            model.get_parameter(parameter.name).requires_grad_()
        return model

    def write_to(self, model: ExactGP, raw: Array) -> None:
        """Put `model` at the raw values, and drop whatever it has cached from earlier ones."""
        with torch.no_grad():
            for parameter in self.parameters:
                model.get_parameter(parameter.name).copy_(parameter.take(as_tensor(raw)))
        if self.inducing_rows is not None:
            model.inducing_rows = self.inducing_rows.to(model.train_targets.device)
        for module in model.modules():
            if hasattr(module, "_clear_cache"):
                module._clear_cache()

    @contextmanager
    def at(self, raws: Sequence[Tensor]) -> Iterator[None]:
        """Stand `raws` in for the free parameters. Make lazy tensors dense before leaving.

        This is the swap that `torch.func.functional_call` makes, less its walk over the modules,
        which at a few hundred rows costs as much as the Cholesky factor.
        """
        sites = [
            (module._parameters, name, module._parameters[name], raw)
            for parameter, raw in zip(self.parameters, raws, strict=True)
            for module, name in parameter.sites
        ]
        try:
            for table, name, _, raw in sites:
                table[name] = raw  # type: ignore[assignment]
            yield
        finally:
            for table, name, original, _ in sites:
                table[name] = original

    def split(self, flat: Tensor | Array) -> list[Tensor]:
        """Cut a flat vector into one tensor for each free parameter."""
        flat = flat if isinstance(flat, Tensor) else torch.tensor(flat, device=self.device)
        return [parameter.take(flat) for parameter in self.parameters]

    def raws_at(self, z: Tensor) -> list[Tensor]:
        """Return what the model stores for each free parameter, at the coordinates `z`."""
        return [parameter.raw_at(parameter.take(z)) for parameter in self.parameters]

    def joint(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the prior mean and covariance at `x`."""
        prior = self.model.forward(x)
        return prior.mean, prior.lazy_covariance_matrix.to_dense()

    def marginal(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the prior mean and variance at `x`."""
        prior = self.model.forward(x)
        return prior.mean, prior.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)

    def cross(self, left: Tensor, right: Tensor) -> Tensor:
        """Return the prior covariance between two sets of rows."""
        both = self.model.forward(torch.cat([left, right])).lazy_covariance_matrix
        return both[: left.shape[0], left.shape[0] :].to_dense()

    @property
    def warp(self) -> Any:
        """The model's transform of the output, or None."""
        return getattr(self.model, "output_warp", None)

    def outputs(self, rows: Tensor | None = None) -> Observed:
        """Return the training outputs, or those rows of them, where they are Gaussian."""
        picked: Any = slice(None) if rows is None else rows
        y, own = self.y[picked], self.row_noise
        noise = self.model.likelihood.noise.reshape(-1).expand(len(self.y))[picked]
        log_slopes = None
        if self.warp is not None:
            y, log_slopes = self.warp.warped(y, self.warp.constants())
        y = y if self.scores is None else self.scores[:, picked]
        if own is None:
            return Observed(y, noise, noise, 0.0 if log_slopes is None else log_slopes.sum())
        log_slopes = torch.zeros_like(noise) if log_slopes is None else log_slopes
        noise = noise * own.factors[picked] + own.known[picked] * (2 * log_slopes).exp()
        # N(y | f, v) to the power w is N(y | f, v / w) times what is returned here.
        weights = own.weights[picked]
        rest = ((1 - weights) * (LOG_TWO_PI + noise.log()) - weights.log()) / 2
        return Observed(y, noise, noise / weights, (rest + weights * log_slopes).sum())

    def count(self, rows: Tensor | None = None) -> float:
        """Return the number of observations in the rows, where replicates count once."""
        if self.row_noise is None:
            return len(self.y if rows is None else rows)
        weights = self.row_noise.weights
        return float((weights if rows is None else weights[rows]).sum())

    def group_variance(self) -> Tensor | None:
        """Return the variance of the offset that a group's rows share, if the model has one."""
        effect = getattr(self.model, "group_effect", None) if self.row_noise else None
        return None if effect is None else effect.group_sd.square()

    def training_prior(self, rows: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the mean and covariance of training rows, with any group effect but no noise."""
        mean, covariance = self.joint(self.x if rows is None else self.x[rows])
        if self.row_noise is None or (variance := self.group_variance()) is None:
            return mean, covariance
        groups = self.row_noise.groups if rows is None else self.row_noise.groups[rows]
        return mean, covariance + variance * same_group(groups, groups)

    def new_noise(self, mean: Tensor, observed: Observations | None = None) -> Tensor:
        """Return the noise variance of new rows with that predicted mean, less any group effect.

        What `observed` does not give is the mean over the training rows.
        """
        learned = self.model.likelihood.noise.reshape(-1).expand(len(self.y)).mean()
        if self.row_noise is None:
            return learned.expand(mean.shape)
        shares = self.row_noise.weights / self.row_noise.weights.sum()
        usual = (self.outputs().noise - learned * self.row_noise.factors) @ shares
        factor = self.row_noise.factors @ shares
        if observed is None:
            return (learned * factor + usual).expand(mean.shape)
        factors = mean.new_tensor(observed.factors)
        known = mean.new_tensor(observed.known)
        if self.warp is not None:
            constants = self.warp.constants()
            log_slopes = self.warp.warped(self.warp.unwarped(mean, constants), constants)[1]
            known = known * (2 * log_slopes).exp()
        return learned * factors.where(~factors.isnan(), factor) + known.where(
            ~known.isnan(), usual
        )
