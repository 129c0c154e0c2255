"""Trainer: the paper's protocol, from random candidates to a checked fit."""

import inspect
from numbers import Integral, Real
from typing import Any

import pandas as pd
import torch
from gpytorch.models import ExactGP

from gpytorch_alf.choices import SAMPLERS
from gpytorch_alf.data import Dataset
from gpytorch_alf.fitted.fit import Fit
from gpytorch_alf.fitted.several import SeveralFits
from gpytorch_alf.models import FunctionalGP
from gpytorch_alf.models.several import SeveralOutputs
from gpytorch_alf.stages import Run, SeveralRuns
from gpytorch_alf.storage.archive import PathLike

_LEAST = {"candidates": 0, "starts": 1, "warmup": 0, "draws": 0, "chains": 1, "seed": 0}


class Trainer:
    """Finds the posterior's modes from many starts, then samples from it.

    It works in float64 on a copy of the model, and leaves the model itself at the best mode.

    Args:
        model: A `FunctionalGP`, or your own `ExactGP` with a Gaussian likelihood: see `configure`.
        candidates: The number of random points to rank. With 0, the search starts from the
            model's current parameters alone.
        starts: How many of the best to optimise from, by L-BFGS. `model="auto"` has starts of its
            own, and uses neither this nor `candidates`.
        warmup: The iterations that tune NUTS. The guided sampler needs at most 50 of them.
        draws: The draws to keep from each chain. With 0, the fit stops at the mode.
        chains: The number of chains, which run one after another.
        sampler: `"nuts"`, `"guided"`, or `"auto"` for whichever should be faster. Both target
            the exact posterior.
        seed: The same seed gives the same draws on the same machine and number of threads.
        device: Where to compute. By default, where the model is.
        progress: Whether to show progress bars, on stderr.
        checkpoint: A file to keep progress in. The same call resumes from it.
        target_accept: The acceptance statistic that NUTS tunes its step size for.
        widen: Whether to refit on five folds at the mode, report that error, and widen the
            intervals to match. By default that is done for `model="auto"` on up to 100 rows.

    Raises:
        DataError: If the data are unusable or too many for the memory, or the checkpoint is from
            another run.
    """

    def __init__(
        self,
        model: ExactGP,
        *,
        candidates: int = 3000,
        starts: int = 30,
        warmup: int = 500,
        draws: int = 1500,
        chains: int = 1,
        sampler: str = "auto",
        seed: int | None = None,
        device: torch.device | str | None = None,
        progress: bool = True,
        checkpoint: PathLike | None = None,
        target_accept: float = 0.8,
        widen: bool | None = None,
    ) -> None:
        self.model = model
        self._settings = checked_settings(
            candidates=candidates,
            starts=starts,
            warmup=warmup,
            draws=draws,
            chains=chains,
            sampler=sampler,
            seed=seed,
            target_accept=target_accept,
            widen=widen,
        )
        kind: Any = SeveralRuns if isinstance(model, SeveralOutputs) else Run
        self._run = kind(model, self._settings, device, progress, checkpoint)
        self._fit: Fit | None = None

    def optimize(self) -> Fit:
        """Search for the modes, and return a `Fit` with the best as its one draw."""
        return self._finish(0)

    def sample(self) -> Fit:
        """Sample from the modes that `optimize` found, searching first if it has not run.

        Ctrl-C returns the draws so far, and another call goes on from them.
        """
        return self._finish(self._settings["draws"])

    def _finish(self, draws: int) -> Fit:
        model, found = self.model, self._run.finish(self.model, draws)
        if isinstance(model, SeveralOutputs):
            self._fit = SeveralFits(model, {name: Fit(model[name], *found[name]) for name in found})
        else:
            self._fit = Fit(model, *found)
        return self._fit

    def fit(self) -> Fit:
        """Search and sample. Each problem gives a `FitWarning` that says what to do."""
        return self.sample()

    def validate(self, test: Any) -> pd.Series:
        """Score the latest fit on test rows, as `Fit.validate` does. Fits first if need be."""
        return (self._fit or self.fit()).validate(test)


def fit(data: Dataset, model: Any = "ADE", **options: Any) -> Fit:
    """Fit a named model to a `Dataset`: `Trainer(FunctionalGP(data, model, ...), ...).fit()`.

    Args:
        data: The training rows.
        model: As for `FunctionalGP`. With `"auto"`, `Fit.ranking` shows the choice.
        **options: Any keyword of `FunctionalGP` or `Trainer`.
    """
    for_model, for_trainer = split_options(options)
    return Trainer(FunctionalGP(data, model, **for_model), **for_trainer).fit()


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Sort keywords into those of `FunctionalGP` and those of `Trainer`."""
    known = [inspect.getfullargspec(kind.__init__).kwonlyargs for kind in (FunctionalGP, Trainer)]
    if unknown := sorted(set(options) - {*known[0], *known[1]}):
        raise TypeError(
            f"Unknown option {', '.join(unknown)}. The options are {', '.join(sum(known, []))}."
        )
    for_model, for_trainer = ({k: options[k] for k in keys if k in options} for keys in known)
    return for_model, for_trainer


def checked_settings(**settings: Any) -> dict[str, Any]:
    """Return those of the Trainer's settings that are given, as plain values, or raise."""
    for name, least in _LEAST.items():
        value = settings.get(name, least)
        if name == "seed" and value is None:
            continue
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
        if name in settings:
            settings[name] = int(value)
    if settings.get("sampler", "auto") not in SAMPLERS:
        raise ValueError(f"sampler must be one of {SAMPLERS}, not {settings['sampler']!r}.")
    target = settings.get("target_accept", 0.8)
    if not isinstance(target, Real) or not 0 < float(target) < 1:
        raise ValueError(f"target_accept must lie in (0, 1), not {target!r}.")
    if settings.get("widen") not in (None, True, False):
        raise ValueError(f"widen must be True, False or None, not {settings['widen']!r}.")
    return settings
