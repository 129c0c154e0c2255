"""The stages of a fit, in order, each unless the checkpoint has its result."""

import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from gpytorch.models import ExactGP

from gpytorch_alf.diagnostics.model import ignored_priors
from gpytorch_alf.errors import warn_fit
from gpytorch_alf.fitted.assembly import assemble
from gpytorch_alf.fitted.fit import Fit
from gpytorch_alf.fitted.several import SeveralFits
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.sampling.chains import Plan
from gpytorch_alf.inference.sampling.run import Sampled, sample
from gpytorch_alf.inference.search.candidates import draw_candidates
from gpytorch_alf.inference.search.multistart import Optima, search
from gpytorch_alf.inference.store import State, Store
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.migrations import span_gaps
from gpytorch_alf.models import FunctionalGP, interface_of
from gpytorch_alf.models.gp import build
from gpytorch_alf.models.several import SeveralOutputs
from gpytorch_alf.models.specification import Specification
from gpytorch_alf.results.quantities import parameter_labels
from gpytorch_alf.selection.auto import select
from gpytorch_alf.selection.noise import Noise, choose_noise
from gpytorch_alf.selection.trials import Start, optimize
from gpytorch_alf.storage.archive import PathLike
from gpytorch_alf.storage.checkpoint import Checkpoint, Section, fingerprints, spans_gaps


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


class Run:
    """The work on one model. The arguments are the Trainer's."""

    def __init__(
        self,
        model: ExactGP,
        settings: dict[str, Any],
        device: torch.device | str | None,
        progress: bool,
        checkpoint: PathLike | Section | None,
    ) -> None:
        self._settings, self._device, self._progress = settings, device, progress
        self._place = checkpoint
        self._work: _Work | None = None
        # Only to refuse early. Each call takes up the model as it is by then.
        process = Target(model, device).process
        self._spans_gaps = spans_gaps(checkpoint, process)
        if self._spans_gaps:
            span_gaps(model)
        if checkpoint is not None:
            self._work_on(Process(model, device))
        _warn(model, *ignored_priors(model))

    def _work_on(self, process: Process) -> _Work:
        """Return the work so far if the model and its data are the same, and else start afresh."""
        identity = fingerprints(process)
        if self._work is None or self._work.identity != identity:
            store = Checkpoint(self._place, identity | self._settings)
            self._work = _Work(identity, store, _seed(store, self._settings["seed"]))
        return self._work

    def search(self, model: Any) -> tuple[_Work, Target, Optima]:
        """Decide what is open and find the modes. The model is left at the best."""
        settings, progress = self._settings, self._progress
        target = Target(model, self._device)
        work, began = self._work_on(target.process), time.perf_counter()
        store, seed = work.store, work.seed

        if any(interface_of(model).undecided) or interface_of(model).pending:
            self._decide(model, work, target.device)
            target = Target(model, self._device)
            work.identity = fingerprints(target.process)
        target.counts = work.counts

        if change := _outdates_search(target, work, from_model=settings["candidates"] == 0):
            store.outdated(change)
        start = (work.noise.start or work.choice.get("start")) if work.choice else None
        found = store.once("search", lambda: _search(target, start, settings, seed, progress))
        store.flush()
        optima = Optima(**found["optima"])
        target = target.restored(optima.solver)
        target.process.write_to(model, target.raw_values(optima.points[:1])[0])
        work.left_at = target.position(model)
        work.seconds += time.perf_counter() - began
        return work, target, optima

    def finish(self, model: ExactGP, draws: int, interrupted: bool = False) -> Fit:
        """Search, sample and assemble. If already `interrupted`, stop at the mode and say so."""
        work, target, optima = self.search(model)
        settings, progress, began = self._settings, self._progress, time.perf_counter()
        store, seed = work.store, work.seed
        plan = Plan(
            settings["warmup"], draws, settings["chains"], seed, settings["target_accept"], progress
        )
        sampled = Sampled(interrupted=True) if interrupted else None
        if draws and not interrupted:
            sampled = _sample(target, optima, settings["sampler"], plan, store)
        store.flush()
        work.seconds += time.perf_counter() - began

        counts = {kind: work.counts[kind] for kind in ("values", "gradients")}
        record = {"seed": seed, "ranking": work.choice.get("ranking"), "seconds": work.seconds}
        fit = assemble(model, target, optima, sampled, **record, evaluations=counts)
        fit.diagnostics.notes += work.noise.notes
        _warn(model, *fit.diagnostics.problems)
        return fit

    def _decide(self, model: Any, work: _Work, device: torch.device) -> None:
        """Turn the model into the one that the training rows call for."""
        store, how = work.store, (device, work.seed, self._progress)
        if any(interface_of(model).undecided):
            work.choice = choice = store.once("selection", lambda: _choose(model, *how))
            families = model.specification.model | choice["specification"]["model"]
            build(model, Specification(**choice["specification"] | {"model": families}))
            work.noise = Noise(**choice.get("noise", {}))
            if self._spans_gaps:
                span_gaps(model)
        if interface_of(model).pending:
            found = store.once("noise", lambda: vars(choose_noise(model, work.noise, *how)))
            work.noise = Noise(**found)
            work.noise.apply(model)


class SeveralRuns:
    """A run for each named output, with one seed and one checkpoint file."""

    def __init__(
        self,
        model: SeveralOutputs,
        settings: dict[str, Any],
        device: torch.device | str | None,
        progress: bool,
        checkpoint: PathLike | None,
    ) -> None:
        store = Checkpoint(checkpoint, {"outputs": list(model.by_output)} | settings)
        seeded = settings | {"seed": _seed(store, settings["seed"])}
        self._runs = {
            name: Run(
                part, seeded, device, progress, checkpoint and Section(store, f"output {name}")
            )
            for name, part in model.by_output.items()
        }

    def finish(self, model: SeveralOutputs, draws: int) -> Fit:
        """Search for all outputs first, so that Ctrl-C during sampling leaves each a fit."""
        for name, run in self._runs.items():
            run.search(model[name])
        fits: dict[str, Fit] = {}
        for name, run in self._runs.items():
            interrupted = any(fit.diagnostics.interrupted for fit in fits.values())
            fits[name] = run.finish(model[name], draws, interrupted)
        return SeveralFits(model, fits)


def _seed(store: Store, given: int | None) -> int:
    seed = int(np.random.default_rng().integers(2**32)) if given is None else given
    return store.once("seed", lambda: {"seed": seed})["seed"]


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
        found = optimize(target, start, seed, progress)
    return {"optima": vars(found), "checksum": found.values[0]}


def _outdates_search(target: Target, work: _Work, from_model: bool) -> str | None:
    """Name what has changed since the search that is kept, where the fingerprints are blind."""
    if (kept := work.store.states.get("search")) is None:
        return None
    # A change in the model's code shows in its values.
    value = target.restored(kept["optima"]["solver"]).value(kept["optima"]["points"][0])
    if not np.isclose(value, kept["checksum"], rtol=1e-5, atol=1e-2):
        return "model"
    moved = work.left_at is not None and not work.left_at.equal(target.position())
    return "starting point" if from_model and moved else None


def _sample(
    target: Target, optima: Optima, sampler: str, plan: Plan, store: Store
) -> Sampled | None:
    if held := target.without_prior:
        labels = parameter_labels(target.process)
        names = ", ".join(f"{labels[p.name]} ({p.name})" for p in held)
        _warn(
            target.process.model,
            f"No prior was given for {names}: optimised, then held during sampling, so its "
            "uncertainty is left out. Register a prior to sample it too.",
        )
    view = target.holding(optima.points[0])
    if view.dimension == 0:
        return None
    sampled = sample(view, optima, sampler, plan, store)
    if sampled.fallback and sampler == "guided":
        _warn(
            target.process.model, f"The guided sampler fell back to plain NUTS: {sampled.fallback}."
        )
    return sampled


def _warn(model: ExactGP, *messages: str) -> None:
    for message in messages:
        warn_fit(f"Fit of {interface_of(model).title}: " + message)
