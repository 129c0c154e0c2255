"""A short extra search for modes that few starts missed. Chains seldom find one unaided."""

import numpy as np

from gpytorch_alf.inference.search.candidates import draw_candidates
from gpytorch_alf.inference.search.modes import Mode, find_modes
from gpytorch_alf.inference.search.multistart import search
from gpytorch_alf.inference.target.target import Target

# The extra search has this many starts, and follows any search that had fewer.
SCOUTS = 6
_CANDIDATES = 200
_PRECISION = 1e-2


def scout(target: Target, modes: list[Mode], rng: np.random.Generator) -> list[Mode]:
    """Return the modes, with any others that a short search from random points finds."""
    points = draw_candidates(target, _CANDIDATES, rng)[:, target.free]
    found = search(target, points, SCOUTS, rng, precision=_PRECISION, known=modes[0])
    return find_modes(target, found.points, modes)
