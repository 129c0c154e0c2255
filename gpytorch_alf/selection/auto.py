"""model="auto": choosing among a few rich models, from the training rows alone."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from gpytorch_alf.diagnostics.repeats import distinct_rows
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.models import FunctionalGP, interface_of
from gpytorch_alf.models.outputs import adopt_transforms
from gpytorch_alf.models.specification import Specification
from gpytorch_alf.parts import parts_of
from gpytorch_alf.selection.noise import Noise, choose_noise
from gpytorch_alf.selection.trials import MOST_ROWS, Start, Trial, fit_trial

# In log evidence: about the error of its estimate.
_TOO_CLOSE = 1.0
# With more, the mode overfits, whatever the evidence for the posterior as a whole.
_PARAMETERS_PER_ROW = 0.75
# Beyond these, 30 coefficients for each curve cost more time than they are likely to repay.
_FINE_ROWS_PER_CURVE, _MOST_FINE_CURVES = 45, 2
# Outputs that are tied at the least reward a transform for stretching there, to no purpose.
_MOST_TIED_SHARE = 0.1
# With a wider ratio of the largest output to the least, a logarithm may help where no power does.
_WIDE_RATIO = 1000
# Otherwise it needs very strong evidence, 150 to 1, and must cost little RMSE: exp(w) overshoots.
_DECISIVE, _MOST_LOSS = 5.0, 1.1
# Further from 0, no prediction comes near it, and a logarithm is no stronger than a power.
_NEAR_ZERO_SDS = 2.0


def preferred(trials: list[Trial], rows: int) -> Trial:
    """Return the simplest of the leaders. Each parameter too many for the rows costs 1."""
    scores = [t.merit - max(t.parameters - _PARAMETERS_PER_ROW * rows, 0) for t in trials]
    leaders = [
        t for t, score in zip(trials, scores, strict=True) if score >= max(scores) - _TOO_CLOSE
    ]
    return min(leaders, key=lambda trial: (trial.parameters, -trial.merit))


def select(
    model: FunctionalGP, device: torch.device, seed: int, progress: bool
) -> tuple[Trial, pd.DataFrame, Noise]:
    """Return the preferred model, and a ranking: that one, and then the others by their merit.

    It starts from a spline weight with a filter, and from simpler models without one. Each later
    candidate changes one thing in the best so far, and starts from its mode. What the user gave is
    kept. Gross errors and a group effect are judged once, under the first candidate.
    """
    asked = model.specification
    curves = [name for name, family in asked.model.items() if family == "auto"]
    rows = _ranking_rows(process := Process(model), seed)
    trials: dict[str, Trial] = {}
    shared = parts_of(model)

    def built(specification: Specification) -> FunctionalGP:
        trial = FunctionalGP(model.data[rows], **specification.arguments())
        if shared.basis is not None:  # So that the candidates' evidence is for the same targets.
            adopt_transforms(trial, shared)
        return trial

    def attempt(specification: Specification, start: Start | None = None) -> Trial:
        exact = replace(specification, inducing=None)
        if str(exact) not in trials:
            target = Target(built(exact), device)
            trials[str(exact)] = fit_trial(target, specification, start, seed)
            bar.update()
        return trials[str(exact)]

    def vary(best: Trial, **changes: Any) -> Trial:
        trial = attempt(replace(best.specification, **changes), best.start)
        return preferred([best, trial], count)

    def each(value: Any, given: dict[str, Any] | None = None) -> dict[str, Any]:
        return dict.fromkeys(curves, value) | (given or {})

    def transformed(best: Trial, leader: Trial) -> Trial:
        y = np.asarray(data.y)
        has_floor = (y == y.min()).sum() > max(_MOST_TIED_SHARE * len(y), 2)
        if asked.transform is not None or has_floor or y.ndim == 2:
            return best
        vary(leader, transform="power")
        found, is_wide = vary(best, transform="power"), 0 < _WIDE_RATIO * y.min() < y.max()
        if is_wide or (_comes_near_zero(y) and found is not best):
            needed = max(trial.merit for trial in trials.values()) + _DECISIVE
            logged = attempt(replace(best.specification, transform="log"), best.start)
            is_accurate = logged.loo_rmse < _MOST_LOSS * max(best.loo_rmse, found.loo_rmse)
            if is_wide or (logged.merit > needed and is_accurate):
                return preferred([found, logged], count)
            trials.popitem()
        return found

    base = replace(asked, nu=asked.nu or 2.5, linear=asked.linear is not False)
    rich = replace(base, model=asked.model | each("spline"), filter=each(True, asked.filter))
    noise = Noise()
    if interface_of(model).pending:
        noise = choose_noise(built(replace(rich, inducing=None)), noise, device, seed, progress)
        noise.aside, rows = rows[noise.aside].tolist(), np.delete(rows, noise.aside)
        noise.apply(decided := process.export())
        shared = parts_of(decided)
        if noise.group_effect is not None:
            base, rich = (replace(one, group_effect=noise.group_effect) for one in (base, rich))
    data = model.data[rows]
    count = len(np.unique(process.observations[rows].replicates(np.asarray(data.y))))
    with progress_bar("Choosing a model", None, progress) as bar:
        best = attempt(rich, noise.start)
        simple = ["ADE", "fourier"] if best.parameters > _PARAMETERS_PER_ROW * count else []
        if not any(asked.filter.get(name) or asked.pooling.get(name) for name in curves):
            simple.append("SE")
        plain = [attempt(replace(base, model=asked.model | each(family))) for family in simple]
        best = transformed(best, leader := preferred(list(trials.values()), count))
        for simpler in [leader, *plain[-1:]]:  # On the new scale, a simple model may be enough.
            vary(simpler, transform=best.specification.transform)
        best = vary(best, pooling=each(True, asked.pooling))
        is_fine = len(curves) <= min(count // _FINE_ROWS_PER_CURVE, _MOST_FINE_CURVES)
        families = ["fourier", "fine"] if is_fine else ["fourier"]
        shapes = [vary(best, model=asked.model | each(family)) for family in families]
        vary(preferred(shapes, count), nu=asked.nu or 1.5)

    chosen = preferred(list(trials.values()), count)
    order = sorted(trials, key=lambda name: (trials[name] is not chosen, -trials[name].merit))
    ranking = pd.DataFrame([{"model": name} | vars(trials[name]) for name in order])
    unused = ["specification", "start"] + ["group_score"] * (chosen.group_score is None)
    return chosen, ranking.drop(columns=unused).assign(rows=len(data)), noise


def positive_floor(model: FunctionalGP, chosen: Specification, noise: Noise) -> float | None:
    """Return a least prediction for a positive output that comes near 0, and has no logarithm."""
    y = np.delete(np.asarray(model.data.y), noise.aside, axis=0)
    is_wanted = model.specification.transform is not False and chosen.transform != "log"
    return float(y.min() / _WIDE_RATIO) if _comes_near_zero(y) and is_wanted else None


def _comes_near_zero(y: NDArray[np.float64]) -> bool:
    return bool(0 < y.min() < _NEAR_ZERO_SDS * y.std())


def _ranking_rows(process: Process, seed: int) -> NDArray[np.intp]:
    # Repeated rows reward whichever model can do without noise, not the one that predicts.
    rows, rng = distinct_rows(process), stream(seed, "ranking rows")
    if len(rows) <= MOST_ROWS:
        return rows
    if process.likelihood.rows.are_alike:
        return np.sort(rng.choice(rows, MOST_ROWS, replace=False))
    order = process.likelihood.rows.shuffled(rng)
    return np.sort(order[np.isin(order, rows)][:MOST_ROWS])
