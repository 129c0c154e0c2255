"""Gaussian noise, with groups, known noise, weights and rows set aside."""

from collections.abc import Callable

import torch
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.module import Module
from torch import Tensor

from gpytorch_alf.likelihoods.base import Likelihood, Response, TrainingRows
from gpytorch_alf.likelihoods.group_effect import GroupEffect
from gpytorch_alf.likelihoods.observations import Observations
from gpytorch_alf.linalg import LOG_TWO_PI
from gpytorch_alf.predictive import Predictive
from gpytorch_alf.solvers.base import Conditioned, Targets
from gpytorch_alf.transforms.base import AtDraws, Chain, LeftOut


def fixed_noise(module: Module) -> Tensor | None:
    """Return the rows' variances in a `FixedNoiseGaussianLikelihood`, which are known noise."""
    return module.noise_covar.noise if isinstance(module, FixedNoiseGaussianLikelihood) else None


class Gaussian(Likelihood):
    """A target's noise variance is σ² × its factor + its known variance on that scale."""

    def __init__(
        self, module: Module, rows: TrainingRows, transform: Chain, group_effect: GroupEffect | None
    ) -> None:
        super().__init__(module, rows, transform, group_effect)
        is_fixed = not any(parameter.requires_grad for parameter in transform.parameters())
        self._fixed = transform.forward(rows.y) if is_fixed else None
        if not transform.is_elementwise and bool(rows.known.any()):
            w, known = _known_after(transform.elementwise().forward, rows.y, rows.known, True)
            gains = (known / rows.known[:, None]).nan_to_num(1.0)
            self._fixed = transform.stages[-1].forward(w, gains.log() / 2)

    def _learnt(self) -> Tensor:
        """Return σ²."""
        is_fixed = fixed_noise(self.module) is not None
        noise = self.module.second_noise if is_fixed else self.module.noise
        return noise.reshape(()) if isinstance(noise, Tensor) else self.rows.y.new_zeros(())

    def _effect(self) -> Tensor | None:
        return None if self.group_effect is None else self.group_effect.group_sd.square()

    def targets(self, rows: Tensor | None = None) -> Targets:
        own, picked = self.rows, slice(None) if rows is None else rows
        if self._fixed is None:
            y, log_slopes = self.transform.forward(own.y[picked])
        else:
            y, log_slopes = self._fixed[0][..., picked], self._fixed[1][picked]
        noise, fitted = self._learnt().reshape(1).expand(len(own.y))[picked], self.transform.fitted
        # A projection has no Jacobian, and needs none since it has no hyperparameters.
        log_jacobians = log_slopes if self.transform.is_elementwise else torch.zeros_like(noise)
        if own.are_alike:
            return Targets(y, noise, log_jacobians.sum(), fitted=fitted, n_observed=len(noise))
        noise = noise * own.factors[picked] + own.known[picked] * (2 * log_slopes).exp()
        # N(y | f, v) to the power w is N(y | f, v / w) times exp(`rest`).
        weights, groups = own.weights[picked], own.groups[picked]
        rest = ((1 - weights) * (LOG_TWO_PI + noise.log()) - weights.log()) / 2
        offset = (rest + weights * log_jacobians).sum()
        return Targets(y, noise / weights, offset, groups, self._effect(), fitted, weights.sum())

    def left_out(self, conditioned: Conditioned) -> LeftOut:
        own, targets, (means, variances) = self.rows, conditioned.targets, conditioned.leave_out()
        y, known = _known_after(
            self.transform.elementwise().forward, own.y, own.known, own.y.ndim > 1
        )
        return LeftOut(
            y=y,
            known=known,
            errors=targets.y - means,
            variances=variances + targets.noise * own.weights,
            shares=own.weights / own.weights.sum(),
            noise_factors=own.factors,
            is_fitted=y.new_tensor(own.is_fitted),
        )

    def response(
        self, encoding: Chain, at_draws: AtDraws, at_mode: Callable[[], Conditioned]
    ) -> Response:
        own, transform = self.rows, self.transform.frozen(at_draws)
        if not transform.is_elementwise:
            transform = transform.calibrated(self.left_out(at_mode()))
        shares, learnt, known = own.weights / own.weights.sum(), at_draws(self._learnt), None
        if bool(own.known.any()):
            known = _known_after(transform.elementwise().forward, own.y, own.known, own.y.ndim > 1)[
                1
            ]
            known = known.reshape(-1, *own.y.shape).movedim(1, -1) @ shares[:, None]
            known = known.movedim(-1, 1)
        effect = torch.zeros_like(learnt)
        if (group_effect := self.group_effect) is not None:
            effect = at_draws(lambda: group_effect.group_sd.square())
        chain, factor = Chain(*encoding.stages, *transform.stages), own.factors @ shares
        return _Response(
            chain, encoding.stages[-1].unit, learnt, effect, factor, known, own.factors
        )


class _Response(Response):
    """What a new row does not give, it takes from the mean over the training rows.

    Attributes:
        learnt: Each draw's σ².
        factor: The mean noise factor.
        known: The mean known variance, in the shape of one row's predicted variances; or None.
    """

    def __init__(
        self,
        transform: Chain,
        unit: float,
        learnt: Tensor,
        effect: Tensor,
        factor: Tensor,
        known: Tensor | None,
        training_factors: Tensor,
    ) -> None:
        super().__init__(
            learnt=learnt,
            effect=effect,
            factor=factor,
            known=known,
            usual=learnt * factor + effect,
            training_factors=training_factors,
        )
        self.transform, self._unit = transform, unit

    @property
    def noise(self) -> Tensor:
        known = 0 if self.known is None or self.known.ndim > 2 else self.known[:, 0]
        return self.usual + known

    def forward(
        self,
        latent: Predictive,
        rows: Observations | None = None,
        draw: int | None = None,
        noise: bool = True,
        actual: Tensor | None = None,
    ) -> Predictive:
        transform = self.transform if draw is None else self.transform.at_draw(draw)
        if not noise:
            return transform.push(latent.widened(self.widening))
        draws, like = slice(None) if draw is None else slice(draw, draw + 1), latent.variances
        if rows is None:
            factors, added = self.factor, self.usual[draws, None]
        else:
            given = like.new_tensor(rows.factors)
            factors = _where_given(given, self.factor) if actual is None else self.training_factors
            added = self.learnt[draws, None] * factors
        latent = latent.with_noise(added, factors).widened(self.widening if actual is None else 1)
        found = transform.push(latent)
        known = self.known if self.known is None or len(self.known) == 1 else self.known[draws]
        if rows is not None and rows.known.any():
            y = found.to_output(found.means).squeeze(0) if actual is None else actual
            variances = like.new_tensor(rows.known) * self._unit**2
            given = _known_after(found.to_gaussian, y, variances, found.means.ndim > 2)[1]
            return found.with_noise(_where_given(given, 0.0 if known is None else known))
        return found if known is None or rows is not None else found.with_noise(known)


def _known_after(
    forward: Callable[[Tensor], tuple[Tensor, Tensor]], y: Tensor, known: Tensor, is_curve: bool
) -> tuple[Tensor, Tensor]:
    """Return the outputs after elementwise transforms, and the rows' known variances there.

    That is by the delta method for one output. A curve's one sd can be far above its lowest values,
    where a logarithm is steepest, so it takes the secant up to the 95% bound.
    """
    w, log_slopes = forward(y)
    if not is_curve:
        return w, known * (2 * log_slopes).exp()
    return w, (forward(y + 2 * known.sqrt()[:, None])[0] - w).square() / 4


def _where_given(values: Tensor, otherwise: Tensor | float) -> Tensor:
    return torch.where(values.isnan(), otherwise, values)
