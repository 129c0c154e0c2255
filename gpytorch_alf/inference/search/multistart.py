"""The multi-start search for the posterior's modes.

The 3,000 candidates are ranked on 100 random rows, and only the best 300 on more. From 600 rows up,
the starts are optimised on 300, and the distinct optima go on to subsets four times larger, and
finally to all rows. One that is 25 or more below the best, and has stopped gaining, is given up.

The best start goes first, and the curvature where it ends is the others' first guess at theirs.
They are merged into it once within 0.7 posterior standard deviations. A start that comes within
0.03 of a better one, in every coordinate, is merged into that.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpytorch_alf.inference.arrays import Array, as_tensor
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.search.lbfgs import Ascent
from gpytorch_alf.inference.search.modes import Mode, curvature_scale
from gpytorch_alf.inference.target.target import Target

_RANKING_ROWS = 100
_FIRST_SUBSET = 300
_SUBSET_GROWTH = 4
# Largest differences in any coordinate, which is a log or a logit.
_SAME_PATH, _SAME_BASIN = 0.03, 0.2
_HOPELESS_GAP = 25.0
# In posterior standard deviations.
_SAME_PEAK = 0.7
# The curvature costs two gradients for each coordinate, which few runs would not win back.
_LEAST_LED, _MOST_LED_DIMENSIONS = 4, 150


@dataclass
class Optima:
    """The distinct end points of the search, best first.

    Attributes:
        starts: How many starts ended at each.
        converged: False for a run that was given up far below the best, or ran out of steps.
        solver: The state that the solver was tuned to, such as its inducing rows.
    """

    points: Array
    values: Array
    starts: NDArray[np.int64]
    converged: NDArray[np.bool_]
    solver: Any = None


def search(
    target: Target,
    candidates: Array,
    starts: int,
    rng: np.random.Generator,
    *,
    progress: bool = False,
    exhaustive: bool = False,
    precision: float = 1e-5,
    known: Mode | None = None,
) -> Optima:
    """Optimise from the best candidates.

    Candidates are ranked, and the starts optimised, on random subsets of the rows. The optima
    that differ go on to ever larger subsets and then to all rows. `exhaustive` takes none of
    these short cuts, and serves to check them. A run ends when it gains less than `precision`.

    One start goes first, or else a mode that is `known`. The curvature where it ends guides the
    others, which stop if they come close to it. A known mode also fixes the solver's state.
    """
    order = target.process.likelihood.rows.shuffled(rng)
    sizes = [target.n_rows] if exhaustive else _subset_sizes(target.n_rows)
    if not exhaustive and sizes[0] > 1.5 * _RANKING_ROWS and len(candidates) > 10 * starts:
        candidates = _best(target.on_rows(order[:_RANKING_ROWS]), candidates, 10 * starts, progress)
    candidates = _best(target.on_rows(order[: sizes[0]]), candidates, starts, progress)

    runs: dict[Ascent, int] = {}
    for stage, size in enumerate(sizes):
        view = target.on_rows(order[:size])
        tolerance = precision if size == sizes[-1] else 1e-2
        if stage == 0:
            first = [] if known is None else [known.centre]
            runs = {Ascent(point, tolerance): 1 for point in [*first, *candidates]}
        else:
            runs = _carry_over(runs, tolerance, size / sizes[stage - 1])
        if known is None:
            raws = view.process.raws_at(view.complete(as_tensor(next(iter(runs)).point)))
            view = view.solved_by(view.process.solver.tuned(view.process.gp(raws), rng))
        leader, repays = None, len(runs) >= _LEAST_LED and view.dimension <= _MOST_LED_DIMENSIONS
        if stage == 0 and not exhaustive and repays:
            leader = _lead(view, runs, known, progress)
        _optimize(view, runs, progress, merge=not exhaustive, give_up=stage > 0, leader=leader)
        runs = {run: runs[run] for run in sorted(runs, key=lambda run: -run.value)}
    finite = [run for run in runs if np.isfinite(run.value)]
    if not finite:
        raise RuntimeError(
            "The log posterior is not finite at any starting point"
            + (f" ({view.failure}). " if view.failure else ". ")
            + "Check that the mean and the kernel give finite values on the training rows, "
            "and that the noise has a positive lower bound."
        )
    return Optima(
        np.array([run.point for run in finite]),
        np.array([run.value for run in finite]),
        np.array([runs[run] for run in finite]),
        np.array([run.converged for run in finite]),
        view.process.solver.state(),
    )


def _subset_sizes(rows: int) -> list[int]:
    sizes: list[int] = []
    size = _FIRST_SUBSET
    # A subset of more than half the rows saves little, and can lose an optimum.
    while 2 * size <= rows:
        sizes.append(size)
        size *= _SUBSET_GROWTH
    return [*sizes, rows]


def _best(target: Target, points: Array, count: int, progress: bool) -> Array:
    if len(points) <= count:
        return points
    values = target.values(points, f"Ranking on {target.n_rows:,} rows", progress)
    return points[np.argsort(-values, kind="stable")[:count]]


def _carry_over(runs: dict[Ascent, int], tolerance: float, growth: float) -> dict[Ascent, int]:
    """Restart one run from each basin, with its curvature scaled to the larger subset."""
    _merge(runs, _SAME_BASIN)
    return {
        Ascent(run.point, tolerance, [(step, fall * growth) for step, fall in run.memory]): count
        for run, count in runs.items()
    }


def _lead(
    target: Target, runs: dict[Ascent, int], known: Mode | None, progress: bool
) -> Mode | None:
    """Take the first run to its end, and give the curvature there to the others."""
    first, *others = runs
    first.metric = None if known is None else known.scale @ known.scale.T
    _optimize(target, {first: 1}, progress, merge=False, give_up=False)
    if not np.isfinite(first.value):
        return None
    scale = curvature_scale(target, first.point) if known is None else known.scale
    metric = scale @ scale.T
    for run in others:
        run.metric = metric
    return Mode(first.point, scale, first.value)


def _optimize(
    target: Target,
    runs: dict[Ascent, int],
    progress: bool,
    *,
    merge: bool,
    give_up: bool,
    leader: Mode | None = None,
) -> None:
    """Advance all runs together until each has ended."""
    total = len(runs)
    with progress_bar(f"Optimising on {target.n_rows:,} rows", total, progress) as bar:
        while active := [run for run in runs if run.trial is not None]:
            bar.update(total - len(active) - bar.n)
            values, gradients = target.gradients(np.array([run.trial for run in active]))
            for run, value, gradient in zip(active, values, gradients, strict=True):
                run.tell(value, gradient)
            if leader is not None:
                _absorb(runs, leader)
            if merge:
                _merge(runs, _SAME_PATH)
            best = max(run.value for run in runs)
            for run in active:
                if give_up and best > run.value + _HOPELESS_GAP + 20 * run.recent_gain():
                    run.trial = None


def _merge(runs: dict[Ascent, int], within: float) -> None:
    """Remove each run that is close to a better one, and credit that one with its starts."""
    kept: list[Ascent] = []
    for run in sorted(runs, key=lambda run: -run.value):
        if kept:
            gaps = np.abs(np.array([other.point for other in kept]) - run.point).max(axis=1)
            if gaps.min() < within:
                runs[kept[gaps.argmin()]] += runs.pop(run)
                continue
        kept.append(run)


def _absorb(runs: dict[Ascent, int], leader: Mode) -> None:
    """Credit the best run that is close to the leader with the starts of the others that are."""
    gaps = np.linalg.norm(leader.whiten(np.array([run.point for run in runs])), axis=1)
    close = [run for run, gap in zip(runs, gaps, strict=True) if gap < _SAME_PEAK]
    close.sort(key=lambda run: -run.value)
    for run in close[1:]:
        runs[close[0]] += runs.pop(run)
