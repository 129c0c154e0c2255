"""A model's prior at new rows, under many draws of its parameters.

Each module maps `n x k` rows and a slice of d draws to the `d x n` means, the `d x n` variances,
and the `d x n x m` covariances with the basis: the training rows, or the inducing ones.
"""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

import torch
from gpytorch.kernels import MaternKernel, RBFKernel, ScaleKernel
from gpytorch.lazy import LazyEvaluatedKernelTensor
from torch import Tensor
from torch.overrides import TorchFunctionMode

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.kernels import FoldedScaleKernel, ScaledDistanceKernel
from gpytorch_alf.kernels.covariance import deepest_decay, matern
from gpytorch_alf.models.tensors import Tables

Moments = tuple[Tensor, Tensor, Tensor]

# A model's own code runs with a draw swapped into its parameters, so threads take turns.
_ONE_AT_A_TIME = threading.RLock()


def prior_of(process: Process, raw: Array) -> "DistancePrior | ModelPrior":
    """Return the closed form if the model has it, and otherwise the model itself."""
    process = process.fork()
    if (kernels := _distance_kernels(process)) is None:
        return ModelPrior(process, raw)
    scale, kernel = kernels
    rows = []
    for flat in raw:
        with process.at(process.split(flat)):
            means = process.model.forward(process.x).mean
            variance = process.y.new_ones(()) if scale is None else scale.outputscale
            rows.append((means[0], variance, kernel.log_column_scale().reshape(-1)))
        if bool((means != means[0]).any()):
            return ModelPrior(process, raw)
    levels, variances, log_scales = map(torch.stack, zip(*rows, strict=True))
    return DistancePrior(process.basis, levels, variances, log_scales, kernel.nu)


def _distance_kernels(process: Process) -> tuple[Any, ScaledDistanceKernel] | None:
    """Return the scale and the kernel, if `forward` just hands its rows to one of ours."""
    with torch.enable_grad():
        x = process.x[:2].clone().requires_grad_()
        prior = process.model.forward(x)
        lazy = prior.lazy_covariance_matrix
        if prior.mean.requires_grad or type(lazy) is not LazyEvaluatedKernelTensor:
            return None
    scale = lazy.kernel if type(lazy.kernel) in (ScaleKernel, FoldedScaleKernel) else None
    kernel = lazy.kernel if scale is None else scale.base_kernel
    is_ours = getattr(kernel.forward, "__func__", None) is ScaledDistanceKernel.forward
    as_given = lazy.x1 is x and lazy.x2 is x and not lazy.params
    return (scale, kernel) if is_ours and as_given else None


class DistancePrior(Tables):
    """A constant mean and σ² g(‖s (x − x′)‖²), for any number of draws in one matrix product."""

    def __init__(
        self, basis: Tensor, levels: Tensor, variances: Tensor, log_scales: Tensor, nu: float | None
    ) -> None:
        # The product gives what the Matérn function takes, or log₂ of the covariance: powers of
        # two take a third of the time of exponentials.
        log_variances = (variances.log2() if nu is None else variances.log())[:, None, None]
        squares = (2 * log_scales).exp()[:, None] * (-0.5 / math.log(2) if nu is None else 2 * nu)
        centre = basis.mean(0)
        basis = (basis - centre).T
        super().__init__(
            centre=centre,
            basis=torch.cat([-2 * basis, torch.ones_like(basis[:1])]),
            offsets=squares @ basis.square() + log_variances * (nu is None),
            squares=squares,
            levels=levels[:, None],
            variances=variances[:, None],
            log_variances=log_variances,
        )
        self.nu = nu

    def forward(self, x: Tensor, draws: slice) -> Moments:
        x = x - self.centre
        scaled, top = x * self.squares[draws], self.log_variances[draws]
        left = torch.cat([scaled, (scaled * x).sum(-1, keepdim=True)], dim=-1)
        product = (left @ self.basis).add_(self.offsets[draws])
        if self.nu is None:
            # Out of autograd's sight, as in `covariance`.
            product.detach().clamp_max_(top).clamp_min_(top - deepest_decay(x.dtype) / math.log(2))
        cross = product.exp2_() if self.nu is None else matern(product, self.nu, top)
        shape = (-1, x.shape[0])
        return self.levels[draws].expand(shape), self.variances[draws].expand(shape), cross


class ModelPrior(Tables):
    """Any other model, through its own `forward`, draw by draw."""

    def __init__(self, process: Process, raw: Array) -> None:
        super().__init__(basis=process.basis, raw=torch.tensor(raw, device=process.device))
        # No submodule: its parameters are not the emulator's, and `train()` must not reach it.
        self._process = process
        for module in process.model.modules():
            if isinstance(module, RBFKernel | MaternKernel):
                module.forward = partial(_forward_as_ard, module)

    def forward(self, x: Tensor, draws: slice) -> Moments:
        process, rows = self._process, []
        with _ONE_AT_A_TIME, _Traceable():
            for draw in range(len(self.raw))[draws]:
                with process.at(process.split(self.raw[draw])):
                    rows.append((*process.marginal(x), process.cross(x, self.basis)))
        means, variances, cross = map(torch.stack, zip(*rows, strict=True))
        return means, variances, cross

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self._process.model.to(fn(self.raw).device)
        return super()._apply(fn, recurse)


def _forward_as_ard(kernel: Any, *args: Any, **options: Any) -> Tensor:
    """With one length-scale, these kernels take a short cut that `torch.func` cannot follow."""
    given, kernel.ard_num_dims = kernel.ard_num_dims, 2
    try:
        return type(kernel).forward(kernel, *args, **options)
    finally:
        kernel.ard_num_dims = given


class _Traceable(TorchFunctionMode):
    """Stands in for two calls in GPyTorch's kernels that `torch.func` or `torch.export` refuse."""

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if function is torch.cdist and kwargs.get("p", 2) == 2:
            left, right = (x - args[1].mean(-2, keepdim=True) for x in args[:2])
            norms = left.square().sum(-1)[..., None] + right.square().sum(-1)[..., None, :]
            return (norms - 2 * left @ right.mT).clamp_min(1e-30).sqrt()
        if function is torch.equal:
            # Kernels ask only to save work, so where values are hidden, "no" is a safe answer.
            with suppress(RuntimeError):
                return not torch.compiler.is_compiling() and function(*args)
            return False
        return function(*args, **kwargs or {})
