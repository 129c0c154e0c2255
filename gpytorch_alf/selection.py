"""model="auto": choosing the weight family, derivative and smoothness from the training rows."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpytorch_alf.errors import DataError
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.search.candidates import draw_candidates
from gpytorch_alf.inference.search.modes import find_modes
from gpytorch_alf.inference.search.multistart import search
from gpytorch_alf.inference.target.conditioning import leave_one_out_error
from gpytorch_alf.inference.target.likelihood import LOG_TWO_PI
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.models import FunctionalGP
from gpytorch_alf.models.specification import Specification
from gpytorch_alf.results.soundness import distinct_rows

_MOST_ROWS = 600
_CANDIDATES, _STARTS = 300, 6
# In grid points. Wider windows blur the narrow bands of finely sampled spectra.
_WIDEST_WINDOW = 11
# One peak and any shape: between them they show which derivative holds the signal.
_PROBES = ("ADE", "spline")
_FAMILIES = ("ADE", "spline", "ASE", "fourier", "SE")


def select(
    model: FunctionalGP, device: torch.device, seed: int, progress: bool
) -> tuple[Specification, pd.DataFrame]:
    """Return the best specification found, and the ranking of all that were tried.

    Each is fitted at its mode and scored by Laplace's approximation to its marginal likelihood.
    The search is greedy: `nu`, then each curve's derivative and family, and those once more if
    they change the best `nu`. A derivative, window or `nu` that the user gave is kept.
    """
    asked = model.specification
    curves = [name for name, family in asked.model.items() if family == "auto"]
    with progress_bar("Choosing a model", None, progress) as bar:
        trials = _Trials(model, device, seed, bar)
        start = {**asked.model, **dict.fromkeys(curves, "ADE")}
        best = trials.best_with(replace(asked, model=start))
        smoothness = [None, 2.5, 1.5] if asked.nu is None else []
        best = trials.best_with(*(replace(best, nu=nu) for nu in smoothness))
        for _ in range(2):
            before = best.nu
            for name in curves:
                views = _views(asked, name, len(model.data[name].index))
                best = _best_for_curve(trials, best, name, views)
            best = trials.best_with(*(replace(best, nu=nu) for nu in smoothness))
            if best.nu == before:
                break
    return best, trials.ranking()


def _best_for_curve(
    trials: "_Trials", best: Specification, name: str, views: list[tuple[int, int | None]]
) -> Specification:
    probes = [
        _changed(best, name, model=family, derivative=order, smoothing=window)
        for family in _PROBES
        for order, window in views
    ]
    best = trials.best_with(*probes)
    return trials.best_with(*(_changed(best, name, model=family) for family in _FAMILIES))


def _views(asked: Specification, name: str, points: int) -> list[tuple[int, int | None]]:
    """List the derivatives and smoothing windows to try."""
    order, window = asked.derivative[name], asked.smoothing[name]
    orders = [order] if order else [k for k in (0, 1, 2) if points > k + 1]
    if window is not None:
        return [(k, window) for k in orders]
    # Differences amplify measurement noise, so each is also tried smoothed.
    wide = min(points // 8 * 2 + 1, _WIDEST_WINDOW)
    return [(k, None) for k in orders] + [(k, wide) for k in orders if k and wide >= 5]


def _changed(specification: Specification, name: str, **changes: Any) -> Specification:
    merged: dict[str, Any] = {
        key: {**getattr(specification, key), name: value} for key, value in changes.items()
    }
    return replace(specification, **merged)


class _Trials:
    """Fits each specification once, all on the same distinct rows."""

    def __init__(self, model: FunctionalGP, device: torch.device, seed: int, bar: Any) -> None:
        # Repeated rows reward whichever model can do without noise, not the one that predicts.
        rows = distinct_rows(Process(model))
        if len(rows) > _MOST_ROWS:
            rows = np.sort(stream(seed, "ranking rows").choice(rows, _MOST_ROWS, replace=False))
        self._data, self._device, self._seed, self._bar = model.data[rows], device, seed, bar
        self._results: dict[str, tuple[Specification, dict[str, Any]]] = {}

    def best_with(self, *specifications: Specification) -> Specification:
        """Try these too, and return the best so far."""
        for specification in specifications:
            if (label := str(replace(specification, inducing=None))) in self._results:
                continue
            try:
                self._results[label] = specification, self._try(specification, label)
            except DataError:
                # A derivative can be the same in every row. Only the first trial must work.
                if not self._results:
                    raise
            self._bar.update()
        return max(self._results.values(), key=lambda result: result[1]["log_evidence"])[0]

    def _try(self, specification: Specification, label: str) -> dict[str, Any]:
        model = FunctionalGP(self._data, **asdict(replace(specification, inducing=None)))
        target, rng = Target(model, self._device), stream(self._seed, "ranking")
        optima = search(target, draw_candidates(target, _CANDIDATES, rng), _STARTS, rng)
        (mode,) = find_modes(target, optima.points[:1])
        error = leave_one_out_error(target, target.raw_values(optima.points[:1])[0])
        return {
            "model": label,
            "log_evidence": mode.value + mode.log_volume + target.dimension * LOG_TWO_PI / 2,
            "loo_rmse": model.encoder.output_sd * math.sqrt(error),
            "parameters": target.dimension,
            "rows": len(self._data),
        }

    def ranking(self) -> pd.DataFrame:
        table = pd.DataFrame([row for _, row in self._results.values()])
        return table.sort_values("log_evidence", ascending=False, kind="stable", ignore_index=True)
