"""The process conditioned on its training rows, at one set of parameter values."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import torch
from linear_operator.utils.errors import NotPSDError
from torch import Tensor

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.inducing import collapse
from gpytorch_alf.inference.target.likelihood import factorize, invert_lower, solve_lower
from gpytorch_alf.inference.target.process import Process, chunks

_CHUNK_ROWS = 1500
_NOT_POSITIVE = (
    "The covariance of the training rows is not positive definite at one of the draws. "
    "Raise the lower bound on the noise and fit again."
)


class Conditioned(ABC):
    """Predictions of the noise-free function, from one factorisation.

    Attributes:
        noise: The noise variance of a new row: the training rows' mean, if theirs differ.
    """

    def __init__(self, process: Process, raws: list[Tensor]) -> None:
        self._process, self._raws, self._basis = process, raws, process.basis
        with process.at(raws):
            self._train_noise, self._y = process.noise(), process.outputs()[0]
        self.noise = self._train_noise.mean()

    @abstractmethod
    def _explain(self, cross: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the shift in the mean, and U and V: the covariance changes by VᵀV − UᵀU."""

    @abstractmethod
    def weights(self) -> Tensor:
        """Return w: covariances k with the basis shift the mean by kᵀw."""

    @abstractmethod
    def root(self) -> Tensor:
        """Return the lower triangular R: those covariances lower the variance by ‖R k‖²."""

    @abstractmethod
    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Return each training output's mean and variance, noise included, given the others."""

    def marginal(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean and variance at each row, in chunks of bounded size."""
        means, variances = [], []
        for chunk in chunks(x, _CHUNK_ROWS):
            with self._process.at(self._raws):
                mean, variance = self._process.marginal(chunk)
                shift, lost, regained = self._explain(self._process.cross(self._basis, chunk))
            means.append(mean + shift)
            variances.append(variance - lost.square().sum(0) + regained.square().sum(0))
        # Rounding can take a variance that is all but zero below it.
        return torch.cat(means), torch.cat(variances).clamp_min(0)

    def joint(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean and covariance at the rows."""
        with self._process.at(self._raws):
            mean, covariance = self._process.joint(x)
            shift, lost, regained = self._explain(self._process.cross(self._basis, x))
        covariance = torch.addmm(covariance, lost.T, lost, alpha=-1)
        return mean + shift, covariance + regained.T @ regained if len(regained) else covariance


class _Exact(Conditioned):
    def __init__(self, process: Process, raws: list[Tensor]) -> None:
        super().__init__(process, raws)
        with process.at(raws):
            mean, covariance = process.joint(process.x)
        self._factor, failed = factorize(covariance, self._train_noise)
        if failed:
            raise NotPSDError(_NOT_POSITIVE)
        self._white = solve_lower(self._factor, (self._y - mean)[:, None])[:, 0]

    def _explain(self, cross: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        lost = solve_lower(self._factor, cross)
        return self._white @ lost, lost, lost[:0]

    def weights(self) -> Tensor:
        return _solve_transposed(self._factor, self._white)

    def root(self) -> Tensor:
        return invert_lower(self._factor)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        variance = 1 / torch.cholesky_inverse(self._factor).diagonal()
        return self._y - self.weights() * variance, variance


class _Inducing(Conditioned):
    def __init__(self, process: Process, raws: list[Tensor]) -> None:
        self._sums = collapse(process, raws, torch.arange(len(process.y), device=process.device))
        if self._sums.bound.isnan():
            raise NotPSDError(_NOT_POSITIVE)
        super().__init__(process, raws)

    def _explain(self, cross: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        lost = solve_lower(self._sums.prior_factor, cross)
        regained = solve_lower(self._sums.factor, lost)
        return self._sums.white @ regained, lost, regained

    def weights(self) -> Tensor:
        sums = self._sums
        return _solve_transposed(sums.prior_factor, _solve_transposed(sums.factor, sums.white))

    def root(self) -> Tensor:
        sizes, axes = torch.linalg.eigh(torch.cholesky_inverse(self._sums.factor))
        full = (axes * (1 - sizes).clamp_min(0).sqrt()).T @ invert_lower(self._sums.prior_factor)
        # QR of the reversed columns gives a triangle with the same RᵀR, even if that is singular.
        return torch.linalg.qr(full.flip(1), mode="r").R.flip(0, 1)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Leave each row out of the sums, with the inducing inputs kept as they are."""
        process, parts = self._process, []
        for x in chunks(process.x, _CHUNK_ROWS):
            with process.at(self._raws):
                mean, variance = process.marginal(x)
                shift, lost, regained = self._explain(process.cross(self._basis, x))
            unexplained = (variance - lost.square().sum(0)).clamp_min(0)
            parts.append((mean + shift, unexplained, regained.square().sum(0)))
        fitted, unexplained, uncertain = (torch.cat(column) for column in zip(*parts, strict=True))
        kept = (1 - uncertain / self._train_noise).clamp_min(1e-12)
        return self._y - (self._y - fitted) / kept, unexplained + self._train_noise / kept


def _solve_transposed(factor: Tensor, vector: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(factor.mT, vector[:, None], upper=True)[:, 0]


def condition(process: Process, raw_draws: Array) -> Iterator[Conditioned]:
    """Yield the conditioned process at each row of `draws x dimension` raw values, one by one."""
    process = process.fork()  # So that several threads can predict from one fit.
    kind = _Exact if process.inducing_rows is None else _Inducing
    for flat in raw_draws:
        yield kind(process, process.split(flat))


def marginals(process: Process, raw_draws: Array, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the `draws x rows` means and variances of the function, and each draw's noise."""
    found = [(*one.marginal(x), one.noise) for one in condition(process, raw_draws)]
    means, variances, noise = map(torch.stack, zip(*found, strict=True))
    return means, variances, noise
