"""A small neural network as the surrogate, trained on exact values and gradients."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.sampling.network.features import Features, Term, float32

_FIRST_WIDTH, _SECOND_WIDTH = 128, 64
_KNOTS = (-3.0, -1.0, 1.0, 3.0)
_BATCH = 128
_CAP_MARGIN, _CAP_VARIANCE = 5.0, 6.0
_LEARNING_RATE, _DECAY = 1e-2, 0.05
_DECAYED = ("first", "second", "first_out", "second_out")


class NetworkSurrogate:
    """A concave quadratic and two hidden layers in the features, plus a spline in each coordinate.

    The splines fit the skew of the priors. The gradient is written out, so that sampling needs no
    backward pass, and training on gradients needs only one. A network can grow without bound
    away from its training points, so it is capped by a wide Gaussian log density.

    Args:
        terms: The shares that the kernels declare.
        points: Typical points of the posterior.
        scale: A square root of their covariance.
    """

    def __init__(
        self, terms: list[Term], points: Array, scale: Array, rng: np.random.Generator
    ) -> None:
        self._centre, self._scale = points.mean(0), scale
        self._unscale = torch.linalg.inv(as_tensor(scale))
        whitened = [Term(scale.T @ t.basis, self._centre @ t.basis + t.offset) for t in terms]
        self._features = Features.suited_to(whitened, self._whiten(points))
        d, width = self._features.of_points.shape
        self._axes = float32(1.5 * np.eye(width, d) @ (scale.T / np.linalg.norm(scale, axis=1)))
        self._knots = float32(_KNOTS)[:, None]
        first = {
            "root": np.eye(width, d),
            "slope": np.zeros(width),
            "spline": np.zeros((len(_KNOTS), d)),
            "first": rng.normal(0, width**-0.5, (width, _FIRST_WIDTH)),
            "first_bias": rng.normal(size=_FIRST_WIDTH),
            "first_out": np.zeros(_FIRST_WIDTH),
            "second": rng.normal(0, _FIRST_WIDTH**-0.5, (_FIRST_WIDTH, _SECOND_WIDTH)),
            "second_bias": rng.normal(0, 0.5, _SECOND_WIDTH),
            "second_out": rng.normal(0, 0.02, _SECOND_WIDTH),
        }
        self._weights = {name: float32(one) for name, one in first.items()}
        self._top, self._variance = 0.0, _CAP_VARIANCE

    def _whiten(self, points: Array) -> Tensor:
        return (as_tensor(points - self._centre) @ self._unscale.T).float()

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Return the log density, up to a constant, and its gradient at `n x d` points."""
        white = self._whiten(points)
        values, gradients = self._forward(self._weights, *self._features(white))
        cap = self._top - white.square().sum(1) / (2 * self._variance)
        gradients = gradients.where((values < cap)[:, None], -white / self._variance)
        values = values.minimum(cap).double().nan_to_num(-np.inf, -np.inf, -np.inf)
        return values.numpy(), (gradients.double() @ self._unscale).numpy()

    def _forward(
        self, w: dict[str, Tensor], x: Tensor, shares: Tensor, roots: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the values, and their gradients in the whitened point."""
        root = x @ w["root"]
        spline, spline_slope = _ramp((x @ self._axes)[:, None] + self._knots)
        first, first_slope = _ramp(torch.addmm(w["first_bias"], x, w["first"]))
        second, second_slope = _ramp(torch.addmm(w["second_bias"], first - 0.9, w["second"]))
        values = x @ w["slope"] - root.square().sum(1) / 2 + spline.flatten(1) @ w["spline"].ravel()
        values = values + first @ w["first_out"] + second @ w["second_out"]
        back = torch.addmm(w["first_out"], second_slope * w["second_out"], w["second"].T)
        slopes = torch.addmm(w["slope"], root, w["root"].T, alpha=-1)
        slopes = slopes.addmm((spline_slope * w["spline"]).sum(1), self._axes.T)
        slopes = slopes.addmm(first_slope * back, w["first"].T)
        return values, self._features.pull_back(slopes, shares, roots)

    def learn(
        self,
        points: Array,
        values: Array,
        gradients: Array,
        floor: float,
        steps: int,
        rng: np.random.Generator,
    ) -> None:
        """Train by Adam. A value under `floor` is censored: only that bound is used."""
        inputs, is_high = self._features(self._whiten(points)), values > floor
        targets = np.maximum(values - floor, 0), is_high[:, None] * gradients @ self._scale, is_high
        usable = (inputs[0].abs() < 1e3).all(dim=1)
        columns = [column[usable] for column in (*inputs, *map(float32, targets))]
        count = len(columns[0])
        # One flat vector makes a step of the optimiser a few operations.
        flat = torch.cat([one.ravel() for one in self._weights.values()])
        decays = [np.full(one.numel(), name in _DECAYED) for name, one in self._weights.items()]
        decay = float32(np.concatenate(decays) * 2 * _DECAY / count)
        mean, square = torch.zeros_like(flat), torch.zeros_like(flat)
        for step, rows in enumerate(rng.integers(count, size=(steps, _BATCH)), start=1):
            *batch, value, gradient, high = (
                c.index_select(0, torch.from_numpy(rows)) for c in columns
            )
            with torch.enable_grad():
                leaf = flat.detach().requires_grad_()
                found, slopes = self._forward(self._unflatten(leaf), *batch)
                update = torch.autograd.grad(_loss(found - value, slopes - gradient, high), leaf)[0]
            update = update.nan_to_num_(0, 0, 0).addcmul_(decay, flat)
            mean.lerp_(update, 0.1)
            square.lerp_(update.square(), max(0.01, 1 / step))
            rate = _LEARNING_RATE * min(step / 20, 1) * (1 - step / (steps + 1))
            flat.addcdiv_(mean, square.sqrt().add_(1e-8), value=-rate)
        self._weights = self._unflatten(flat)
        above = [column[columns[-1] > 0] for column in columns[:3]]
        heights = self._forward(self._weights, *above)[0]
        squares = above[0][:, : len(self._scale)] ** 2
        # The cap lies above every training point that is not censored.
        self._top = float(heights.max()) + _CAP_MARGIN
        self._variance = max(
            float((squares.sum(1) / (self._top - heights)).max()) / 2, _CAP_VARIANCE
        )

    def _unflatten(self, flat: Tensor) -> dict[str, Tensor]:
        pieces = flat.split([one.numel() for one in self._weights.values()])
        return {
            name: piece.view(one.shape)
            for (name, one), piece in zip(self._weights.items(), pieces, strict=True)
        }


def _loss(errors: Tensor, gradient_errors: Tensor, is_high: Tensor) -> Tensor:
    """Return a pseudo-Huber loss on values and gradients, and a hinge loss on censored values."""
    errors = errors - errors.detach().where(is_high > 0, torch.nan).nanmedian()
    exact = (gradient_errors.square().sum(1) + errors.square() / 2 + 1).sqrt()
    return torch.lerp(0.3 * errors.relu(), exact, is_high).mean()


def _ramp(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return a smooth max(x, 0) and its slope."""
    return softplus(x), x.sigmoid()
