"""How unlike the training rows a new row is, whatever the model makes of it."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import Message, warn_of_change
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.linalg import chunks

_MOST_ROWS, _CHUNK_ROWS = 600, 5000
# As a share of an input's total variance. Directions that vary less count as varying this much.
_LEAST_VARIANCE = 1e-3
_FAR = 3.0
# The shares to choose from for a batch. Below the last, rounding would count as a change.
_FLOORS = np.geomspace(_LEAST_VARIANCE, 1e-10, 8)
_LEAST_BATCH, _MOST_BATCH = 5, 200


def _components(rows: Tensor, floor: float) -> tuple[Tensor, Tensor]:
    """Return the principal variances above the floor, and their axes, on the CPU."""
    scaled = (rows - rows.mean(0)).cpu() / len(rows) ** 0.5
    is_wide = scaled.shape[1] > len(scaled)
    sizes, axes = torch.linalg.eigh(scaled @ scaled.T if is_wide else scaled.T @ scaled)
    sizes, axes = sizes[sizes > floor], axes[:, sizes > floor]
    return sizes, scaled.T @ axes / sizes.sqrt() if is_wide else axes


class _Distance:
    """Mahalanobis's distance from some rows, in their principal components and what those leave."""

    def __init__(self, rows: Tensor, floor: float) -> None:
        self._centre, self._floor = rows.mean(0), floor
        sizes, axes = _components(rows, floor)
        self._axes = (axes * (1 - floor / sizes).sqrt()).to(rows.device)

    def __call__(self, x: Tensor) -> Tensor:
        centred = x - self._centre
        squared = centred.square().sum(-1) - (centred @ self._axes).square().sum(-1)
        return (squared.clamp_min(0) / self._floor).sqrt().nan_to_num(torch.inf, torch.inf)


def _calibrated(first: Tensor, second: Tensor, floor: float) -> tuple[_Distance, float]:
    """Return the distance from both halves, and what 1 in 100 rows reach from the other half."""
    distance = _Distance(torch.cat([first, second]), floor)
    held_out = [distance(first)]
    if min(len(first), len(second)) > 1:
        held_out = [_Distance(first, floor)(second), _Distance(second, floor)(first)]
    usual = np.quantile(torch.cat(held_out).cpu().numpy(), 0.99, method="lower")
    return distance, max(float(usual), 1.0)


def _likeliest_floor(first: Tensor, second: Tensor) -> float:
    """Return the floor under which each half is likeliest, as Gaussian given the other half.

    That is the curves' own noise, as in probabilistic PCA. For spectra it is tiny.
    """
    floors = _FLOORS * (float(torch.cat([first, second]).var(0).sum()) or 1.0)
    losses = np.zeros(len(floors))
    for known, held in ((first, second), (second, first)):
        sizes, axes = (part.numpy() for part in _components(known, floors[-1]))
        centred = (held - known.mean(0)).cpu().numpy()
        along, variances = np.square(centred @ axes).sum(0), np.maximum(sizes, floors[:, None])
        rest, others = np.square(centred).sum() - along.sum(), axes.shape[0] - len(sizes)
        losses += (along / variances + len(held) * np.log(variances)).sum(1)
        losses += rest / floors + len(held) * others * np.log(floors)
    return float(floors[losses.argmin()])


class Novelty:
    """Each input's distance, over one that 1 in 100 training rows reach from the other groups.

    A batch is also judged as a whole, by a distance that sees detail down to the curves' noise.
    Single rows have too heavy a tail in that one. But if 1 in 100 rows are beyond a limit, then
    most of a batch is beyond it in at most 2 in 100 batches, however its rows depend on each other.
    """

    def __init__(self, process: Process, columns: dict[str, slice]) -> None:
        rng, groups = np.random.default_rng(0), process.observations.groups
        rows = np.sort(rng.permutation(len(groups))[:_MOST_ROWS])
        half = np.unique(groups[rows], return_inverse=True)[1] % 2
        self._halves = [process.x[rows[half == at].tolist()] for at in range(2)]
        self._inputs = {}
        for name, span in columns.items():
            floor = _LEAST_VARIANCE * float(process.x[:, span].var(0).sum()) or 1.0
            first, second = (part[:, span] for part in self._halves)
            self._inputs[name] = span, *_calibrated(first, second, floor)
        # So that no training row is ever called far.
        self._far = max(_FAR, 1.001 * float(self.by_input(process.x).max()))

    @cached_property
    def _in_detail(self) -> dict[str, tuple[slice, _Distance, float]]:
        found = {}
        for name, (span, *_) in self._inputs.items():
            first, second = (part[:, span] for part in self._halves)
            # Scalars and categories have no detail.
            if min(len(first), len(second)) >= _LEAST_BATCH and _is_curve(first):
                found[name] = span, *_calibrated(first, second, _likeliest_floor(first, second))
        return found

    def by_input(self, x: Tensor) -> Tensor:
        """Return `inputs x rows` scores."""
        scores = [
            torch.cat([distance(rows[:, span]) for rows in chunks(x, _CHUNK_ROWS) or [x]]) / usual
            for span, distance, usual in self._inputs.values()
        ]
        return torch.stack(scores)

    def warn_of_far_rows(
        self, x: Tensor, new: object, so: str = "their predictions are guesses"
    ) -> None:
        """Give one warning for all the rows that lie far outside the training rows, or a batch."""
        scores = self.by_input(x).cpu().numpy()
        if count := int((scores > self._far).any(axis=0).sum()):
            worst, row = np.unravel_index(scores.argmax(), scores.shape)
            ids = new.ids if isinstance(new, Dataset) else None
            named = f"row {row}" if ids is None else f"id {ids.tolist()[row]!r}"
            warn_of_change(
                f"{count:,} of {len(x):,} new rows lie far outside the training rows, so "
                f"{so}. The furthest is {named}, where input "
                f"{list(self._inputs)[worst]!r} is {scores.max():,.0f} times as far out as the "
                "training rows reach. Check its units and its grid"
                + Message(", and see fit.novelty(new).", ".")
            )
        elif len(x) >= _LEAST_BATCH:
            self._warn_of_batch(x, so)

    def _warn_of_batch(self, x: Tensor, so: str) -> None:
        if len(x) > _MOST_BATCH:
            x = x[np.random.default_rng(0).choice(len(x), _MOST_BATCH, replace=False).tolist()]
        for name, (span, distance, usual) in self._in_detail.items():
            scores = distance(x[:, span]).cpu().numpy() / usual
            # Copies of one curve are one piece of evidence.
            if (
                np.median(scores) > 1
                and len(np.unique(scores[scores > 1].round(4))) >= _LEAST_BATCH
            ):
                warn_of_change(
                    f"In {(scores > 1).mean():.0%} of the new rows, the shape of input {name!r} is "
                    f"stranger than in 99% of the training rows, so {so}. Check whether the "
                    "instrument, its calibration or the preprocessing has changed. If so, add "
                    "rows that were measured the new way, and fit again."
                )
                return


def _is_curve(rows: Tensor) -> bool:
    """Whether there are several columns, and they are not just a category's indicators."""
    values = rows.cpu().numpy()
    is_between = (values.min(0) < values) & (values < values.max(0))
    return values.shape[1] > 1 and bool(is_between.any())
