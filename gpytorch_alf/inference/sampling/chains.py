"""Running chains in blocks, each of which is stored, so that a run can resume."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.store import State, Store

Statistics = dict[str, float]

_BLOCK = 50


class Sampler(Protocol):
    """A Markov chain whose next steps depend only on its state and the generator that it gets."""

    def warmup_phases(self, warmup: int) -> list[int]:
        """Return the number of iterations in each phase of the warm-up."""

    def start(self, chain: int, rng: np.random.Generator) -> State:
        """Return the first state, which has at least a "point"."""

    def warm_up(
        self, state: State, phase: int, count: int, rng: np.random.Generator
    ) -> Iterator[object]:
        """Adapt `state` in place, yielding after each iteration."""

    def draw(self, state: State, count: int, rng: np.random.Generator) -> Iterator[Statistics]:
        """Advance `state` in place, yielding the statistics of each iteration."""


@dataclass
class Chain:
    """The draws of one chain, and the sampler's statistics for each."""

    points: list[Array] = field(default_factory=list)
    statistics: list[Statistics] = field(default_factory=list)

    def columns(self) -> dict[str, Array]:
        names = self.statistics[0] if self.statistics else ()
        return {name: np.array([row[name] for row in self.statistics], float) for name in names}


@dataclass(frozen=True)
class Plan:
    """How much to sample, and from which seed."""

    warmup: int
    draws: int
    chains: int
    seed: int
    target_accept: float = 0.8
    progress: bool = False


def run_chains(name: str, sampler: Sampler, plan: Plan, store: Store, chains: list[Chain]) -> None:
    """Run the chains one after another. `chains` grows in place, and so survives Ctrl-C."""
    for number in range(plan.chains):
        chains.append(Chain())
        _run_chain(name, sampler, plan, store, number, chains[-1])


def _run_chain(
    name: str, sampler: Sampler, plan: Plan, store: Store, number: int, chain: Chain
) -> None:
    key = f"{name} chain {number}"
    phases = sampler.warmup_phases(plan.warmup)
    blocks = [min(_BLOCK, plan.draws - first) for first in range(0, plan.draws, _BLOCK)]
    counts = phases + blocks
    if (saved := store.states.get(key)) is None:
        done, state = 0, sampler.start(number, stream(plan.seed, key))
    else:
        done, state = saved["done"], dict(saved["state"])
        chain.points += list(saved["points"])
        names, rows = saved["statistics"], zip(*saved["statistics"].values(), strict=True)
        chain.statistics += [dict(zip(names, row, strict=True)) for row in rows]

    label = f"Chain {number + 1} of {plan.chains} ({name})"
    with progress_bar(label, sum(counts), plan.progress, sum(counts[:done])) as bar:
        for step in range(done, len(counts)):
            rng = stream(plan.seed, key, step)
            if step < len(phases):
                for _ in sampler.warm_up(state, step, counts[step], rng):
                    bar.update()
            else:
                for statistics in sampler.draw(state, counts[step], rng):
                    chain.statistics.append(statistics)
                    chain.points.append(state["point"])
                    bar.update()
            record = {"points": np.array(chain.points), "statistics": chain.columns()}
            store.put(key, {"done": step + 1, "state": dict(state), **record})
