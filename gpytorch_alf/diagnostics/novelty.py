"""How unlike the training rows a new row is, whatever the model makes of it."""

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


class _Distance:
    """Mahalanobis's distance from some rows, in their principal components and what those leave."""

    def __init__(self, rows: Tensor, floor: float) -> None:
        self._centre, self._floor = rows.mean(0), floor
        scaled = (rows - self._centre).cpu() / len(rows) ** 0.5
        is_wide = scaled.shape[1] > len(scaled)
        sizes, axes = torch.linalg.eigh(scaled @ scaled.T if is_wide else scaled.T @ scaled)
        sizes, axes = sizes[sizes > floor], axes[:, sizes > floor]
        axes = scaled.T @ axes / sizes.sqrt() if is_wide else axes
        self._axes = (axes * (1 - floor / sizes).sqrt()).to(rows.device)

    def __call__(self, x: Tensor) -> Tensor:
        centred = x - self._centre
        squared = centred.square().sum(-1) - (centred @ self._axes).square().sum(-1)
        return (squared.clamp_min(0) / self._floor).sqrt().nan_to_num(torch.inf, torch.inf)


class Novelty:
    """Each input's distance, over one that 1 in 100 training rows reach from the other groups."""

    def __init__(self, process: Process, columns: dict[str, slice]) -> None:
        rng, groups = np.random.default_rng(0), process.observations.groups
        rows = np.sort(rng.permutation(len(groups))[:_MOST_ROWS])
        half = np.unique(groups[rows], return_inverse=True)[1] % 2
        halves = [process.x[rows[half == at].tolist()] for at in range(2)]
        self._inputs = {}
        for name, span in columns.items():
            floor = _LEAST_VARIANCE * float(process.x[:, span].var(0).sum()) or 1.0
            first, second = (part[:, span] for part in halves)
            distance = _Distance(torch.cat([first, second]), floor)
            held_out = [distance(first)]
            if min(len(first), len(second)) > 1:
                held_out = [_Distance(first, floor)(second), _Distance(second, floor)(first)]
            usual = np.quantile(torch.cat(held_out).cpu().numpy(), 0.99, method="lower")
            self._inputs[name] = span, distance, max(float(usual), 1.0)
        # So that no training row is ever called far.
        self._far = max(_FAR, 1.001 * float(self.by_input(process.x).max()))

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
        """Give one warning for all the rows that lie far outside the training rows."""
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
