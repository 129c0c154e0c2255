"""A rough forecast of how long an exact fit will take."""

import time
from typing import Any

import torch

from gpytorch_alf.cli.flags import TRAINER_DEFAULTS
from gpytorch_alf.models import interface_of

_FEWEST_ROWS, _TIMED_ROWS = 1000, 1500
_LONG_SECONDS = 120
# Evaluations of the posterior in the search and per draw, for few and for many parameters.
_FEW, _MANY = (200, 1.5), (1500, 6)
_MOST_FEW_PARAMETERS = 12


def forecast(model: Any, options: dict[str, Any], inducing: int | None) -> str | None:
    """Time one small factorisation, and scale it up. A short fit gets no forecast."""
    rows = len(model.data)
    if inducing or rows < _FEWEST_ROWS or options.get("device", "cpu") != "cpu":
        return None
    points = torch.linspace(0, 1, min(rows, _TIMED_ROWS), dtype=torch.float64)
    timings = []
    for _ in range(3):
        began = time.perf_counter()
        torch.linalg.cholesky((-(points[:, None] - points).abs()).exp())
        timings.append(time.perf_counter() - began)
    is_few = not any(interface_of(model).undecided)
    is_few = is_few and sum(p.numel() for p in model.parameters()) <= _MOST_FEW_PARAMETERS
    (search, each), settings = _FEW if is_few else _MANY, TRAINER_DEFAULTS | options
    values = search + each * settings["draws"] * settings["chains"]
    seconds = values * min(timings) * (rows / len(points)) ** 2.7
    if seconds < _LONG_SECONDS:
        return None
    span = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
    return (
        f"An exact fit of this size may take about {span}. --inducing 300 approximates it far "
        f"faster{', and --draws 0 stops at the mode' * bool(settings['draws'])}."
    )
