"""Checks of the model against the data, which a well-mixed chain can still fail."""

import numpy as np
import pandas as pd
import torch
from gpytorch.likelihoods import Likelihood
from gpytorch.models import ExactGP
from gpytorch.priors import Prior

from gpytorch_alf.errors import Message
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.parameters import Parameter
from gpytorch_alf.inference.target.prior_terms import PriorTerm
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.kernels import FunctionalKernel
from gpytorch_alf.kernels.base import ParametricKernel
from gpytorch_alf.models import interface_of
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.record import LeaveOneOut
from gpytorch_alf.results.validation import leave_out, left_out
from gpytorch_alf.results.verdict import EXPLAINS_NOTHING, TIED

_TAIL_PROBABILITY = 1e-4
_PRIOR_DRAWS = 50_000
# What tuning the parameters can gain on pure noise is about this, over the number of rows.
_CHANCE_R2_ROWS = 8.0
_NEAR_FLOOR = 1.25
# As a share of the output's variance.
_HARMLESS_FLOOR = 1e-3


def explains_nothing(posterior: Posterior, refitted: pd.Series | None = None) -> list[str]:
    """Report a fit that predicts no better than the mean: in refitted folds, or left out."""
    groups, kind = posterior.process.observations.groups, "leave-one-out"
    left = leave_out(posterior)
    r2 = left.scores["r2"]
    if refitted is not None:
        r2, kind = refitted["r2"], "cross-validated"
    if r2 > _chance_r2(len(np.unique(groups))):
        return []
    if posterior.process.likelihood.group_effect is not None and _explains_within(left, groups):
        return []
    predictive = left_out(posterior)
    w = predictive.to_gaussian(posterior.training_outputs)[0]
    if r2 < 0 and float((w - predictive.means).square().mean()) < float(w.var(0).mean()) / 2:
        return [
            f"The transformed output is predicted well, but the mean overshoots in the output's "
            f"units, where the {kind} R² is {r2:.3g}. Use the intervals, or try "
            "transform='power'."
        ]
    return [
        f"{EXPLAINS_NOTHING}: its {kind} R² is {r2:.2f}, so its relevance only "
        "repeats the prior. Check that each output belongs to its row, and try model='auto', "
        "more rows, derivative=1, another input or the default scaling."
    ]


def _chance_r2(count: int) -> float:
    return float(np.clip(_CHANCE_R2_ROWS / count, 0.01, 0.3))


def _explains_within(left: LeaveOneOut, groups: np.ndarray) -> bool:
    """Whether it predicts how a group's rows differ, which no offset of the group can hide."""
    actual, mean = (
        np.asarray(column - column.groupby(groups).transform("mean"))
        for column in (left.predictions["actual"], left.predictions["mean"])
    )
    chance = _chance_r2(max(len(groups) - len(np.unique(groups)), 1))
    return bool(np.square(actual - mean).sum() < (1 - chance) * np.square(actual).sum())


def prior_conflicts(
    model: ExactGP, terms: list[PriorTerm], raw: Array, labels: dict[str, str]
) -> list[str]:
    """Report each parameter whose posterior median has a rarely low prior density.

    Density, rather than distance from the middle, lets a half-normal noise be as small as it likes.
    """
    problems = []
    for term in terms:
        parameter = term.parameters[0]
        size = parameter.shape.numel()
        draws = term.draw(min(_PRIOR_DRAWS, 1 + 2_000_000 // size), np.random.default_rng(0))
        if draws is None:
            continue
        device = parameter.module.get_parameter(parameter.sites[0][1]).device
        median = torch.tensor(np.median(raw, axis=0), device=device)
        value = parameter.value_of(parameter.take(median)).cpu()
        prior = term.on_cpu()
        here, typical = prior.log_prob(value), prior.log_prob(draws)
        if prior.batch_shape.numel() == 1:  # Every element has the same prior, so pool the draws.
            here, typical = here.min(), typical.reshape(-1)
        rarity = float((typical <= here + 1e-9).double().mean(0).min())
        if rarity < _TAIL_PROBABILITY:
            shown = value.sqrt() if parameter.role in ("signal", "noise") else value
            near = f" (near {float(shown):.3g})" if size == 1 else ""
            reading = _likely_cause(parameter, is_high=bool(value.min() > draws.quantile(0.01)))
            problems.append(
                f"The posterior of {labels[parameter.name]}{near} is far in the tail of its prior, "
                f"{type(prior).__name__}. {reading} {_how_to_widen(model, term)}"
            )
    return problems


def _likely_cause(parameter: Parameter, is_high: bool) -> str:
    if parameter.role == "lengthscale" and is_high:
        what = "The input" if parameter.shape.numel() == 1 else "Part of the input"
        return (
            f"{what} may have little effect, or a nearly linear one. Predictions seldom suffer, "
            "but its importance is overstated. Leave it out if held-out scores are no worse."
        )
    if parameter.role == "lengthscale":
        return "The prior is holding it back. Check the scaling and look for outlying inputs."
    if parameter.role == "signal" and is_high:
        return "The response may be close to linear. Check held-out scores, which may well be good."
    if parameter.role in ("signal", "noise"):
        return "The prior is holding it back. Check the scale of the output."
    if isinstance(parameter.module, FunctionalKernel):
        return "The prior is holding the weight's shape back. Another family may suit the data."
    return "The prior is holding it back."


def _how_to_widen(model: ExactGP, term: PriorTerm) -> str:
    parameter = term.parameters[0]
    owner = interface_of(model).expression(parameter.name.rpartition(".")[0])
    usual = f"{parameter.attribute}_prior"
    # Only this package's kernels take up a prior that is assigned.
    if isinstance(parameter.module, ParametricKernel) and term.name in (None, usual):
        step = f"set {owner}.{usual}"
    else:
        step = (
            f"call {owner}.register_prior({term.name or usual!r}, prior, {parameter.attribute!r})"
        )
    return f"To widen the prior, {step} before Trainer(model).fit()."


def ignored_priors(model: ExactGP) -> list[str]:
    """Report each prior that was assigned to a stock module, where GPyTorch never uses it."""
    used = {id(prior) for _, _, prior, _, _ in model.named_priors()}
    messages, expression = [], interface_of(model).expression
    for path, module in model.named_modules():
        for name, child in module.named_children():
            attribute = name.removesuffix("_prior")
            is_named_so = attribute != name and f"raw_{attribute}" in dir(module)
            if not is_named_so or not isinstance(child, Prior) or id(child) in used:
                continue
            # A likelihood only passes its noise on, and a prior there would be a second one.
            inner = ".noise_covar" * (attribute == "noise" and isinstance(module, Likelihood))
            messages.append(
                f"{expression(path)}.{name} has no effect, since GPyTorch ignores a prior that is "
                f"only assigned. Call {expression(path + inner)}.register_prior({name!r}, prior, "
                f"{attribute!r}) instead."
            )
    return messages


def noise_on_floor(process: Process, raw: Array) -> list[str]:
    """Report a noise that rests on its lower bound, if that is high enough to blur the fit."""
    median = torch.tensor(np.median(raw, axis=0), device=process.device)
    for parameter in process.parameters:
        if parameter.role != "noise" or parameter.constraint is None:
            continue
        floor = float(parameter.constraint.lower_bound)
        resting = float(parameter.value_of(parameter.take(median))) < _NEAR_FLOOR * floor
        if resting and floor > _HARMLESS_FLOOR * float(process.kept_y.var()):
            return [
                f"The noise variance rests on its lower bound, {floor:.3g}, which is too high for "
                "these outputs. Pass the likelihood a lower noise_constraint, or standardise y."
            ]
    return []


def tied_leaders(ranking: pd.DataFrame | None) -> list[str]:
    """Say which candidates of model="auto" have about as much evidence as the chosen, or more."""
    if ranking is None:
        return []
    merits = ranking.get("group_score", ranking["log_evidence"])
    leads = (merits - merits[0])[1:]
    if leads.max() > TIED:
        return [
            f"[{ranking['model'][leads.idxmax()]}] has more evidence than the chosen model, but "
            "too many parameters for so few rows." + Message(" See fit.ranking.", "")
        ]
    if len(tied := ranking["model"][1:][leads > -TIED]):
        return [
            f"The choice of model is a tie. The training rows support {len(tied)} other(s) about "
            f"as well, first [{tied.iloc[0]}]." + Message(" See fit.ranking.", "")
        ]
    return []
