"""model="auto": choosing among a few rich models, from the training rows alone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.search.candidates import draw_candidates
from gpytorch_alf.inference.search.evidence import log_evidence
from gpytorch_alf.inference.search.multistart import Optima, search
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.models import FunctionalGP
from gpytorch_alf.models.specification import Specification
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.soundness import distinct_rows

# Coordinates by parameter, which carry a fit over to a model that has other parameters too.
Start = dict[str, Array]

_MOST_ROWS = 600
# In log posterior. Smaller gains change neither the ranking nor the predictions.
_PRECISION = 1e-2
# In log evidence: about the error of its estimate.
_TOO_CLOSE = 1.0
# With more, the mode overfits, whatever the evidence for the posterior as a whole.
_PARAMETERS_PER_ROW = 0.75
# Beyond these, 30 coefficients for each curve cost more time than they are likely to repay.
_FINE_ROWS_PER_CURVE, _MOST_FINE_CURVES = 45, 2
# Outputs that are tied at the least reward a transform for stretching there, to no purpose.
_MOST_TIED_SHARE = 0.1
# With a wider ratio of the largest output to the least, a power of 0.2 is too mild.
_WIDE_RATIO = 1000
_EVIDENCE_ELEMENTS = 4_000_000
_PEAK_CANDIDATES = 100
_FIRST_COORDINATES = {"lengthscale": 0.75, "noise": -3.0}
# Without a filter, a signal that lies in a curve's least variable parts needs a steep linear term.
_STEEP_COORDINATES = {"linear_sd": 3.5, "noise": -5.0}


@dataclass
class Trial:
    """A model at its mode."""

    specification: Specification
    start: Start
    log_evidence: float
    loo_rmse: float
    parameters: int


def preferred(trials: list[Trial], rows: int) -> Trial:
    """Return the simplest of the leaders. Each parameter too many for the rows costs 1."""
    scores = [t.log_evidence - max(t.parameters - _PARAMETERS_PER_ROW * rows, 0) for t in trials]
    leaders = [
        t for t, score in zip(trials, scores, strict=True) if score >= max(scores) - _TOO_CLOSE
    ]
    return min(leaders, key=lambda trial: (trial.parameters, -trial.log_evidence))


def select(
    model: FunctionalGP, device: torch.device, seed: int, progress: bool
) -> tuple[Trial, pd.DataFrame]:
    """Return the preferred model, and a ranking: that one, and then the others by their evidence.

    It starts from a spline weight with a filter, and from simpler models without one. Each later
    candidate changes one thing in the best so far, and starts from its mode. What the user gave is
    kept.
    """
    asked = model.specification
    curves = [name for name, family in asked.model.items() if family == "auto"]
    # Repeated rows reward whichever model can do without noise, not the one that predicts.
    rows = distinct_rows(Process(model))
    if len(rows) > _MOST_ROWS:
        rows = np.sort(stream(seed, "ranking rows").choice(rows, _MOST_ROWS, replace=False))
    data = model.data[rows]
    trials: dict[str, Trial] = {}

    def attempt(specification: Specification, start: Start | None = None) -> Trial:
        exact = replace(specification, inducing=None)
        if str(exact) not in trials:
            target = Target(FunctionalGP(data, **exact.arguments()), device)
            trials[str(exact)] = fit_trial(target, specification, start, seed)
            bar.update()
        return trials[str(exact)]

    def vary(best: Trial, **changes: Any) -> Trial:
        trial = attempt(replace(best.specification, **changes), best.start)
        return preferred([best, trial], len(data))

    def each(value: Any, given: dict[str, Any] | None = None) -> dict[str, Any]:
        return dict.fromkeys(curves, value) | (given or {})

    def transformed(best: Trial) -> Trial:
        tried = [vary(best, transform=name) for name in _transforms(asked, np.asarray(data.y))]
        return preferred(tried, len(data))

    base = replace(asked, nu=asked.nu or 2.5, linear=asked.linear is not False)
    with progress_bar("Choosing a model", None, progress) as bar:
        rich = replace(base, model=asked.model | each("spline"), filter=each(True, asked.filter))
        best = attempt(rich)
        simple = ["ADE", "fourier"] if best.parameters > _PARAMETERS_PER_ROW * len(data) else []
        if not any(asked.filter.get(name) or asked.pooling.get(name) for name in curves):
            simple.append("SE")
        for family in simple:
            attempt(replace(base, model=asked.model | each(family)))
        if (leader := preferred(list(trials.values()), len(data))) is not best:
            transformed(leader)
        best = transformed(best)
        best = vary(best, pooling=each(True, asked.pooling))
        is_fine = len(curves) <= min(len(data) // _FINE_ROWS_PER_CURVE, _MOST_FINE_CURVES)
        families = ["fourier", "fine"] if is_fine else ["fourier"]
        shapes = [vary(best, model=asked.model | each(family)) for family in families]
        vary(preferred(shapes, len(data)), nu=asked.nu or 1.5)

    chosen = preferred(list(trials.values()), len(data))
    order = sorted(
        trials, key=lambda name: (trials[name] is not chosen, -trials[name].log_evidence)
    )
    ranking = pd.DataFrame([{"model": name} | vars(trials[name]) for name in order])
    return chosen, ranking.drop(columns=["specification", "start"]).assign(rows=len(data))


def _transforms(asked: Specification, y: Array) -> list[Any]:
    """List the transforms to try."""
    has_floor = (y == y.min()).sum() > max(_MOST_TIED_SHARE * len(y), 2)
    if asked.transform is not None or has_floor:
        return [asked.transform]
    return ["power", "log"] if 0 < _WIDE_RATIO * y.min() < y.max() else ["power"]


def climb(target: Target, start: Start | None, seed: int, progress: bool = False) -> Optima:
    """Search from `start`. Without one, from a flat gain and from a whitening or steep one."""
    points = np.tile(target.position(target.model).cpu().numpy(), (2, 1))
    has_filter = any(parameter.attribute == "gain_steps" for parameter in target.parameters)
    for parameter, name in zip(target.parameters, _names(target), strict=True):
        own, known = points[:, parameter.span], (start or {}).get(name)
        if known is not None:
            # A finer spline starts with the shape of the coarser.
            own[:] = np.interp(
                np.linspace(0, 1, own.shape[1]), np.linspace(0, 1, len(known)), known
            )
        elif parameter.attribute == "gain_steps":
            own[1] = parameter.module.get_buffer("spectrum.whitening").cpu().numpy()
        else:
            own[:] = _FIRST_COORDINATES.get(parameter.role, own)
            if not has_filter:
                own[1] = _STEEP_COORDINATES.get(parameter.attribute, own[1])
    # Smaller subsets would only lead away from a mode that was found on these rows.
    options = {"exhaustive": target.n_rows <= 2 * _MOST_ROWS, "progress": progress}
    rng = stream(seed, "search")
    if (
        start is None
        and not has_filter
        and any(p.attribute == "location" for p in target.parameters)
    ):
        points = np.vstack([points, draw_candidates(target, _PEAK_CANDIDATES, rng)])
    return search(target, np.unique(points, axis=0), 2, rng, precision=_PRECISION, **options)


def _names(target: Target) -> list[str]:
    """Name the parameters whatever filter or pooling is around their kernel."""
    return [
        f"{type(p.module).__name__} {p.name}".replace("base_kernel.", "") for p in target.parameters
    ]


def fit_trial(
    target: Target, specification: Specification, start: Start | None, seed: int
) -> Trial:
    """Find the mode of the target, which is that specification's, and score it."""
    points = climb(target, start, seed).points[:1]
    scores = Posterior(target, target.raw_values(points)).leave_one_out(0.95)[1]
    found = {
        name: points[0, p.span] for name, p in zip(_names(target), target.parameters, strict=True)
    }
    # Few rows make values cheap, and leave the posterior furthest from a Gaussian.
    draws = int(np.clip(_EVIDENCE_ELEMENTS / (target.n_rows * sum(target.x.shape)), 60, 1000))
    view = target.holding(points[0])
    evidence = log_evidence(view, points[0, view.free], draws, stream(seed, "evidence"))
    return Trial(specification, found, evidence, scores["rmse"], target.size)
