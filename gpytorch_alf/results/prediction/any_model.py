"""The prior of any model at new rows, under many draws of its parameters."""

import copy
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

import torch
from gpytorch.kernels import MaternKernel, RBFKernel
from torch import Tensor
from torch.overrides import TorchFunctionMode

from gpytorch_alf.buffers import Buffers
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.kernels.tracing import is_traced

# A model's own code runs with a draw swapped into its parameters, so threads take turns.
ONE_AT_A_TIME = threading.RLock()


class ModelPrior(Buffers):
    """Runs the model's own `forward`, draw by draw.

    It maps n `prepared` rows and a slice of d draws to the `d x n` means, the `d x n` variances,
    and the `d x n x m` covariances with the basis: the training rows, or the inducing ones.
    """

    def __init__(self, process: Process, raw: Array) -> None:
        super().__init__(
            basis=process.solver.basis(process.x), raw=torch.tensor(raw, device=process.device)
        )
        # No submodule: its parameters are not the emulator's, and `train()` must not reach it.
        self._process = process
        for module in process.model.modules():
            is_stock = type(module).forward in (RBFKernel.forward, MaternKernel.forward)
            if is_stock and module.ard_num_dims in (None, 1):
                module.forward = partial(_forward_as_ard, module)

    def prepared(self, x: Tensor) -> Tensor:
        """Do for `n x k` rows what is the same for every draw."""
        return x

    def forward(self, x: Tensor, draws: slice) -> tuple[Tensor, Tensor, Tensor]:
        process, rows = self._process, []
        # Kernels centre their inputs, which would spread a NaN to every row.
        is_finite = x.isfinite().all(-1)
        x = x.where(is_finite[:, None], self.basis[0])
        with ONE_AT_A_TIME:
            for draw in range(len(self.raw))[draws]:
                gp = process.gp(process.split(self.raw[draw]))
                with _Traceable():
                    marginal = gp.marginal(x)
                # Kernels centre on their first argument, which one wild row must not move.
                with _Traceable(len(self.basis)):
                    rows.append((*marginal, gp.cross(self.basis, x).mT))
        means, variances, cross = map(torch.stack, zip(*rows, strict=True))
        return means.where(is_finite, torch.nan), variances, cross

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        if (device := fn(self.raw).device) != self.raw.device:
            self._process = copy_on_cpu(self._process)
            self._process.model.to(device)
        return super()._apply(fn, recurse)


def copy_on_cpu(process: Process) -> Process:
    """Return a copy with every tensor there, including those that a module's `.to()` misses."""
    with ONE_AT_A_TIME, _CopyingToCpu():
        moved = copy.deepcopy(process)
    moved.device = torch.device("cpu")
    return moved


class _CopyingToCpu(TorchFunctionMode):
    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if function in (Tensor.__deepcopy__, Tensor.clone):  # A parameter is copied by `clone`.
            return args[0].detach().to("cpu", copy=True)
        return function(*args, **kwargs or {})


def _forward_as_ard(kernel: Any, *args: Any, **options: Any) -> Tensor:
    """With one length-scale, these kernels take a short cut that `torch.func` cannot follow."""
    given, kernel.ard_num_dims = kernel.ard_num_dims, 2
    try:
        return type(kernel).forward(kernel, *args, **options)
    finally:
        kernel.ard_num_dims = given


class _Traceable(TorchFunctionMode):
    """Replaces two calls in GPyTorch's kernels that `torch.func` or `torch.export` refuse."""

    def __init__(self, basis_rows: int | None = None) -> None:
        super().__init__()
        self._basis_rows = basis_rows

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if function is torch.cdist and (kwargs or {}).get("p", 2) == 2:
            left, right = (x - args[0].mean(-2, keepdim=True) for x in args[:2])
            norms = left.square().sum(-1)[..., None] + right.square().sum(-1)[..., None, :]
            squared = norms - 2 * left @ right.mT
            # Out of autograd's sight, or the curvature at a training row would be lost.
            squared.detach().clamp_min_(torch.finfo(squared.dtype).eps / 4)
            return squared.sqrt()
        if function is torch.equal:
            # Kernels ask only to save work, so "no" is safe. A "yes" for new rows that equal the
            # basis would lose their slopes.
            if not is_traced() and args[0].shape[-2:-1] != (self._basis_rows,):
                with suppress(RuntimeError):  # The values are hidden.
                    return function(*args)
            return False
        return function(*args, **kwargs or {})
