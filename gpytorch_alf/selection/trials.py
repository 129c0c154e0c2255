"""Quick fits at the mode, from a few good starts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.search.candidates import draw_candidates
from gpytorch_alf.inference.search.evidence import log_evidence
from gpytorch_alf.inference.search.multistart import Optima, search
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.models.specification import Specification
from gpytorch_alf.parts import parts_of
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.validation import leave_out

# Coordinates by parameter, which carry a fit over to a model that has other parameters too.
Start = dict[str, Array]

MOST_ROWS = 600
# In log posterior. Smaller gains change neither the ranking nor the predictions.
_PRECISION = 1e-2
_EVIDENCE_ELEMENTS = 4_000_000
_CANDIDATES = 100
_FIRST_COORDINATES = {"lengthscale": 0.75, "noise": -3.0}
# Without a filter, a signal that lies in a curve's least variable parts needs a steep linear term.
_STEEP_COORDINATES = {"linear_sd": 3.5, "noise": -5.0}


@dataclass
class Trial:
    """A model at its mode.

    Attributes:
        group_score: If groups have different outputs and no effect: the log density of each row
            given the other groups, scaled to the number of groups, less half the parameters.
    """

    specification: Specification
    start: Start
    log_evidence: float
    loo_rmse: float
    parameters: int
    group_score: float | None = None

    @property
    def merit(self) -> float:
        """Without a group effect, the evidence rewards predicting a row from its own group."""
        return self.log_evidence if self.group_score is None else self.group_score


def optimize(target: Target, start: Start | None, seed: int, progress: bool = False) -> Optima:
    """Search from `start`. Without one, from a flat gain and from a whitening or steep one."""
    points = np.tile(target.position().cpu().numpy(), (2, 1))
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
    options: dict[str, Any] = {"exhaustive": target.n_rows <= 2 * MOST_ROWS, "progress": progress}
    rng = stream(seed, "search")
    has_peak = not has_filter and any(p.attribute == "location" for p in target.parameters)
    # The coordinates above suit only standardised data.
    if start is None and (has_peak or not parts_of(target.process.model).targets_are_scaled):
        points = np.vstack([points, draw_candidates(target, _CANDIDATES, rng)])
    return search(target, np.unique(points, axis=0), 2, rng, precision=_PRECISION, **options)


def _names(target: Target) -> list[str]:
    """Name the parameters whatever filter or pooling is around their kernel."""
    return [
        f"{type(p.module).__name__} {p.name}".replace("base_kernel.", "") for p in target.parameters
    ]


def start_at(target: Target, point: Array) -> Start:
    """Return the point by parameter."""
    return {name: point[p.span] for name, p in zip(_names(target), target.parameters, strict=True)}


def left_out_scores(target: Target, point: Array) -> pd.Series:
    """Score the prediction of each group from the others, in the output's units."""
    return leave_out(Posterior.at_present(target.process_at(point))).scores


def fit_trial(
    target: Target, specification: Specification, start: Start | None, seed: int
) -> Trial:
    """Find the mode of the target, which is that specification's, and score it."""
    point = optimize(target, start, seed).points[0]
    # Few rows make values cheap, and leave the posterior furthest from a Gaussian.
    draws = int(
        np.clip(_EVIDENCE_ELEMENTS / (target.n_rows * sum(target.process.x.shape)), 60, 1000)
    )
    view = target.holding(point)
    evidence = log_evidence(view, point[view.free], draws, stream(seed, "evidence"))
    scores, process = left_out_scores(target, point), target.process
    trial = Trial(specification, start_at(target, point), evidence, scores["rmse"], process.size)
    observations, has_effect = process.observations, process.likelihood.group_effect is not None
    if observations.has_subjects(process.y.cpu().numpy()) and not has_effect:
        share = len(np.unique(observations.groups)) / len(observations)
        # The points of a curve are not independent, and count for as much as its components.
        share *= process.likelihood.transform.fitted / process.likelihood.rows.y[0].numel()
        trial.group_score = -share * scores["neg_ppld"] - process.size / 2
    return trial
