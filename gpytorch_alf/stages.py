"""The stages of a fit, in order, each unless the checkpoint has its result."""

import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from gpytorch.models import ExactGP

from gpytorch_alf.assembly import Outcome, assemble, posterior_from
from gpytorch_alf.diagnostics.model import ignored_priors
from gpytorch_alf.errors import DataError, message_of, warn_fit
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
from gpytorch_alf.models.outputs import setup_of
from gpytorch_alf.models.several import SeveralOutputs
from gpytorch_alf.models.specification import Specification
from gpytorch_alf.parts import set_parts
from gpytorch_alf.refitting import Folds, Refit
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.quantities import parameter_labels
from gpytorch_alf.selection.auto import positive_floor, select
from gpytorch_alf.selection.noise import Noise, choose_noise
from gpytorch_alf.selection.trials import Start, optimize
from gpytorch_alf.storage.archive import PathLike
from gpytorch_alf.storage.checkpoint import Checkpoint, Section, fingerprints, spans_gaps

_FOLDS, _FEW_ROWS = 5, 100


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
    asked: State | None = None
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
        quiet: bool = False,
    ) -> None:
        self._settings, self._device, self._progress = settings, device, progress
        self._place, self._warn = checkpoint, (lambda *_: None) if quiet else _warn
        self._work: _Work | None = None
        # Only to refuse early. Each call takes up the model as it is by then.
        process = Target(model, device).process
        self._spans_gaps = spans_gaps(checkpoint, process)
        if self._spans_gaps:
            span_gaps(model)
        if checkpoint is not None:
            self._work_on(Process(model, device))
        self._warn(model, *ignored_priors(model))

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

        if work.asked is None and (setup := setup_of(model)) is not None:
            work.asked = _plain(setup.specification)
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

    def finish(self, model: ExactGP, draws: int, interrupted: bool = False) -> Outcome:
        """Search, sample and assemble. If already `interrupted`, stop at the mode and say so."""
        work, target, optima = self.search(model)
        began, folds = time.perf_counter(), self._folds(work, target, optima)
        sampled = (
            Sampled(interrupted=True) if interrupted else self._sample(work, target, optima, draws)
        )
        work.seconds += time.perf_counter() - began

        counts = {kind: work.counts[kind] for kind in ("values", "gradients")}
        record = {"seed": work.seed, "ranking": work.choice.get("ranking"), "seconds": work.seconds}
        record["recipe"] = {"settings": self._settings | {"draws": draws}, "asked": work.asked}
        record["folds"] = folds if "widening" in folds else None
        outcome = assemble(target, optima, sampled, **record, evaluations=counts)
        outcome.diagnostics.notes += work.noise.notes + folds.get("notes", [])
        self._warn(model, *outcome.diagnostics.problems)
        return outcome

    def posterior(self, model: ExactGP) -> Posterior:
        """Do the same without the checks, as for a fold."""
        work, target, optima = self.search(model)
        widening = self._folds(work, target, optima).get("widening", 1.0)
        sampled = self._sample(work, target, optima, self._settings["draws"])
        if sampled is not None and sampled.interrupted:
            raise KeyboardInterrupt
        found, _ = posterior_from(target, optima, sampled)
        found.widening = widening
        return found

    def _folds(self, work: _Work, target: Target, optima: Optima) -> State:
        """Cross-validate at the mode, if the intervals are to be widened."""
        rows, wanted = target.process.likelihood.rows, self._settings["widen"]
        if wanted is None:
            wanted = bool(work.choice) and len(np.unique(rows.replicates)) <= _FEW_ROWS

        def cross_validated() -> State:
            refit = refitter(self._settings | {"draws": 0, "widen": False}, self._device)
            count = min(_FOLDS, len(np.unique(rows.observations.groups)))
            process = target.process_at(optima.points[0])
            try:
                folds = Folds(process, work.asked, refit, count, work.seed, self._progress)
            except DataError as error:
                if self._settings["widen"]:
                    raise
                doubt = "The fit could not be cross-validated, so its intervals may be too narrow. "
                return {"notes": [doubt + message_of(error)]}
            return folds.state(widening=(widening := folds.widening())) | {"widening": widening}

        return work.store.once("folds", cross_validated) if wanted else {}

    def _sample(self, work: _Work, target: Target, optima: Optima, draws: int) -> Sampled | None:
        settings, model, sampled = self._settings, target.process.model, None
        if draws and (held := target.without_prior):
            labels = parameter_labels(target.process)
            names = ", ".join(f"{labels[p.name]} ({p.name})" for p in held)
            self._warn(
                model,
                f"No prior was given for {names}: optimised, then held during sampling, so its "
                "uncertainty is left out. Register a prior to sample it too.",
            )
        if draws and (view := target.holding(optima.points[0])).dimension:
            counts = settings["warmup"], draws, settings["chains"]
            plan = Plan(*counts, work.seed, settings["target_accept"], self._progress)
            sampled = sample(view, optima, settings["sampler"], plan, work.store)
            if sampled.fallback and settings["sampler"] == "guided":
                self._warn(
                    model, f"The guided sampler fell back to plain NUTS: {sampled.fallback}."
                )
        work.store.flush()
        return sampled

    def _decide(self, model: Any, work: _Work, device: torch.device) -> None:
        """Turn the model into the one that the training rows call for."""
        store, how = work.store, (device, work.seed, self._progress)
        if any(interface_of(model).undecided):
            work.choice = choice = store.once("selection", lambda: _choose(model, *how))
            families = model.specification.model | choice["specification"]["model"]
            build(model, Specification(**choice["specification"] | {"model": families}))
            work.noise = Noise(**choice.get("noise", {}))
            set_parts(model, floor=choice.get("floor"))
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

    def finish(self, model: SeveralOutputs, draws: int) -> dict[str, Outcome]:
        """Search for all outputs first, so that Ctrl-C during sampling leaves each a fit."""
        for name, run in self._runs.items():
            run.search(model[name])
        fits: dict[str, Outcome] = {}
        for name, run in self._runs.items():
            interrupted = any(fit.diagnostics.interrupted for fit in fits.values())
            fits[name] = run.finish(model[name], draws, interrupted)
        return fits


def refitter(settings: dict[str, Any], device: torch.device | str | None) -> Refit:
    """Return what fits a fold with those settings, in silence."""
    return lambda model, seed: Run(
        model, settings | {"seed": seed}, device, False, None, True
    ).posterior(model)


def _plain(specification: Specification) -> State:
    """Return its arguments, less any family that is a class, which cannot be written to a file."""
    families = {name: one for name, one in specification.model.items() if isinstance(one, str)}
    return specification.arguments() | {"model": families}


def _seed(store: Store, given: int | None) -> int:
    seed = int(np.random.default_rng().integers(2**32)) if given is None else given
    return store.once("seed", lambda: {"seed": seed})["seed"]


def _choose(model: FunctionalGP, device: torch.device, seed: int, progress: bool) -> State:
    best, ranking, noise = select(model, device, seed, progress)
    found = {"specification": _plain(best.specification), "ranking": ranking, "start": best.start}
    found["floor"] = positive_floor(model, best.specification, noise)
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


def _warn(model: ExactGP, *messages: str) -> None:
    for message in messages:
        warn_fit(f"Fit of {interface_of(model).title}: " + message)
