"""Trainer: the paper's protocol, from random candidates to a checked fit."""

import inspect
import time
from collections import Counter
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import torch
from gpytorch.models import ExactGP

from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import warn_fit
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.sampling.chains import Plan
from gpytorch_alf.inference.sampling.run import SAMPLERS, Sampled, sample
from gpytorch_alf.inference.search.candidates import draw_candidates
from gpytorch_alf.inference.search.multistart import Optima, search
from gpytorch_alf.inference.store import State, Store
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.kernels.functional import span_gaps
from gpytorch_alf.models import FunctionalGP, interface_of
from gpytorch_alf.models.gp import configure
from gpytorch_alf.models.specification import Specification
from gpytorch_alf.results.assembly import assemble
from gpytorch_alf.results.fit import Fit
from gpytorch_alf.results.quantities import parameter_labels
from gpytorch_alf.results.soundness import ignored_priors
from gpytorch_alf.selection.auto import select
from gpytorch_alf.selection.noise import Noise, choose_noise
from gpytorch_alf.selection.trials import Start, climb
from gpytorch_alf.storage.archive import PathLike
from gpytorch_alf.storage.checkpoint import Checkpoint, fingerprints, spans_gaps

_LEAST = {"candidates": 0, "starts": 1, "warmup": 0, "draws": 0, "chains": 1, "seed": 0}


@dataclass
class _Work:
    """What a Trainer has done on one model and its data, over any number of calls."""

    identity: dict[str, str]
    store: Checkpoint
    seed: int
    counts: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0
    choice: State = field(default_factory=dict)
    noise: Noise = field(default_factory=Noise)
    left_at: torch.Tensor | None = None


class Trainer:
    """Finds the posterior's modes from many starts, then samples from it.

    It works in float64 on a copy of the model, and leaves the model itself at the best mode.

    Args:
        model: A `FunctionalGP`, or your own `ExactGP` with a Gaussian likelihood.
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
        )
        self._device, self._progress, self._path = device, progress, checkpoint
        self._work: _Work | None = None
        self._fit: Fit | None = None
        # Only to refuse early. Each call takes up the model as it is by then.
        process = Process(model, device)
        process.check_trainable()
        self._spans_gaps = spans_gaps(checkpoint, process)
        if self._spans_gaps:
            span_gaps(model)
        if checkpoint is not None:
            self._work_on(Process(model, device))
        _warn(model, *ignored_priors(model))

    def optimize(self) -> Fit:
        """Search for the modes, and return a `Fit` with the best as its one draw."""
        return self._run(draws=0)

    def sample(self) -> Fit:
        """Sample from the modes that `optimize` found, searching first if it has not run.

        Ctrl-C returns the draws so far, and another call goes on from them.
        """
        return self._run(self._settings["draws"])

    def fit(self) -> Fit:
        """Search and sample. Each problem gives a `FitWarning` that says what to do."""
        return self.sample()

    def validate(self, test: Any) -> pd.Series:
        """Score the latest fit on test rows, as `Fit.validate` does. Fits first if need be."""
        return (self._fit or self.fit()).validate(test)

    def _work_on(self, process: Process) -> _Work:
        """Return the work so far if the model and its data are the same, and else start afresh."""
        identity, given = fingerprints(process), self._settings["seed"]
        if self._work is None or self._work.identity != identity:
            store = Checkpoint(self._path, identity | self._settings)
            seed = int(np.random.default_rng().integers(2**32)) if given is None else given
            self._work = _Work(identity, store, store.once("seed", lambda: {"seed": seed})["seed"])
        return self._work

    def _run(self, draws: int) -> Fit:
        """Run the stages in order, each unless the checkpoint has its result."""
        model: Any = self.model
        settings, progress = self._settings, self._progress
        target = Target(model, self._device)
        work, began = self._work_on(target), time.perf_counter()
        store, seed = work.store, work.seed

        if any(interface_of(model).undecided) or interface_of(model).pending:
            self._decide(work, target.device)
            target = Target(model, self._device)
            work.identity = fingerprints(target)
        target.counts = work.counts

        if change := _outdates_search(target, work, from_model=settings["candidates"] == 0):
            store.outdated(change)
        start = (work.noise.start or work.choice.get("start")) if work.choice else None
        found = store.once("search", lambda: _search(target, start, settings, seed, progress))
        store.flush()
        optima = Optima(**found["optima"], inducing=found["inducing"])
        target = target.inducing_on(optima.inducing)
        target.write_to(model, target.raw_values(optima.points[:1])[0])
        work.left_at = target.position(model)

        plan = Plan(
            settings["warmup"], draws, settings["chains"], seed, settings["target_accept"], progress
        )
        sampled = _sample(target, optima, settings["sampler"], plan, store) if draws else None
        store.flush()
        work.seconds += time.perf_counter() - began

        counts = {kind: work.counts[kind] for kind in ("values", "gradients")}
        record = {"seed": seed, "ranking": work.choice.get("ranking"), "seconds": work.seconds}
        self._fit = assemble(model, target, optima, sampled, **record, evaluations=counts)
        self._fit.diagnostics.notes += work.noise.notes
        _warn(model, *self._fit.diagnostics.problems)
        return self._fit

    def _decide(self, work: _Work, device: torch.device) -> None:
        """Turn the model into the one that the training rows call for."""
        model: Any = self.model
        store, how = work.store, (device, work.seed, self._progress)
        if any(interface_of(model).undecided):
            work.choice = choice = store.once("selection", lambda: _choose(model, *how))
            families = model.specification.model | choice["specification"]["model"]
            configure(model, Specification(**choice["specification"] | {"model": families}))
            work.noise = Noise(**choice.get("noise", {}))
            if self._spans_gaps:
                span_gaps(model)
        if interface_of(model).pending:
            found = store.once("noise", lambda: vars(choose_noise(model, work.noise, *how)))
            work.noise = Noise(**found)
            work.noise.apply(model)


def _choose(model: FunctionalGP, device: torch.device, seed: int, progress: bool) -> State:
    best, ranking, noise = select(model, device, seed, progress)
    chosen = best.specification
    # A family that is a class was given by the user, and cannot be written to a file.
    families = {name: family for name, family in chosen.model.items() if isinstance(family, str)}
    specification = chosen.arguments() | {"model": families}
    found = {"specification": specification, "ranking": ranking, "start": best.start}
    return found | {"noise": vars(noise) | {"start": best.start}}


def _search(
    target: Target, start: Start | None, settings: dict[str, Any], seed: int, progress: bool
) -> State:
    if start is None:
        rng = stream(seed, "search")
        points = draw_candidates(target, settings["candidates"], rng)
        found = search(target, points, settings["starts"], rng, progress=progress)
    else:
        found = climb(target, start, seed, progress)
    optima = dict(vars(found))
    return {"inducing": optima.pop("inducing"), "optima": optima, "witness": optima["values"][0]}


def _outdates_search(target: Target, work: _Work, from_model: bool) -> str | None:
    """Name what has changed since the search that is kept, where the fingerprints are blind."""
    if (kept := work.store.states.get("search")) is None:
        return None
    # A change in the model's code shows in its values.
    value = target.inducing_on(kept["inducing"]).value(kept["optima"]["points"][0])
    if not np.isclose(value, kept["witness"], rtol=1e-5, atol=1e-2):
        return "model"
    moved = work.left_at is not None and not work.left_at.equal(target.position(target.model))
    return "starting point" if from_model and moved else None


def _sample(
    target: Target, optima: Optima, sampler: str, plan: Plan, store: Store
) -> Sampled | None:
    if held := target.without_prior:
        labels = parameter_labels(target)
        names = ", ".join(f"{labels[p.name]} ({p.name})" for p in held)
        _warn(
            target.model,
            f"No prior was given for {names}: optimised, then held during sampling, so its "
            "uncertainty is left out. Register a prior to sample it too.",
        )
    view = target.holding(optima.points[0])
    if view.dimension == 0:
        return None
    sampled = sample(view, optima.points[:, view.free], sampler, plan, store)
    if sampled.fallback and sampler == "guided":
        _warn(target.model, f"The guided sampler fell back to plain NUTS: {sampled.fallback}.")
    return sampled


def _warn(model: ExactGP, *messages: str) -> None:
    for message in messages:
        warn_fit(f"Fit of {interface_of(model).title}: {message}")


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
    return settings
