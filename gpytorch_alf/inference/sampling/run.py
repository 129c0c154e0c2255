"""The choice between a surrogate sampler, which users ask for as "guided", and plain NUTS."""

from dataclasses import dataclass, field

from gpytorch_alf.errors import Message
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.sampling.chains import Chain, Plan, Sampler, run_chains
from gpytorch_alf.inference.sampling.nuts import NutsSampler
from gpytorch_alf.inference.sampling.pilots import (
    MOST_NETWORK_DIMENSIONS,
    MOST_REGRESSION_DIMENSIONS,
    Pilots,
)
from gpytorch_alf.inference.sampling.regression.delayed_acceptance import DelayedAcceptanceSampler
from gpytorch_alf.inference.search.modes import Mode, find_modes, shares
from gpytorch_alf.inference.search.multistart import Optima
from gpytorch_alf.inference.search.scouting import SCOUTS, scout
from gpytorch_alf.inference.store import State, Store
from gpytorch_alf.inference.target.target import Target

_LEAST_NETWORK_ITERATIONS = 300
# A shorter run is reported as too short, whatever modes it has.
_LEAST_SCOUTED_DRAWS = 100
_NOTABLE_SHARE = 0.01


@dataclass
class Sampled:
    """The chains and their sampler. `fallback` says why NUTS replaced a surrogate sampler."""

    sampler: str = "nuts"
    chains: list[Chain] = field(default_factory=list)
    fallback: str | None = None
    interrupted: bool = False
    notes: list[str] = field(default_factory=list)


def choose_sampler(target: Target, plan: Plan) -> str:
    """Pick the sampler that should be faster.

    For a very short run, a surrogate costs more than it saves. So does the regression for few rows
    under a model that cannot be batched.
    """
    iterations, d = plan.chains * (plan.warmup + plan.draws), target.dimension
    if d <= MOST_REGRESSION_DIMENSIONS:
        repays = iterations > 25 * d and (target.batches or target.n_rows > 1000)
    else:
        repays = iterations > _LEAST_NETWORK_ITERATIONS and d <= MOST_NETWORK_DIMENSIONS
    return "guided" if repays else "nuts"


def sample(target: Target, optima: Optima, sampler: str, plan: Plan, store: Store) -> Sampled:
    """Sample from around the optima. Ctrl-C ends the run and keeps the draws so far."""
    result = Sampled()
    try:
        kept = store.once("modes", lambda: _modes(target, optima, plan))
        modes = [Mode(**mode) for mode in kept["modes"]]
        result.notes += kept.get("notes", [])
        pilots = Pilots(target, modes, plan, store)
        chosen: tuple[str, Sampler] | None = None
        if "notes" not in kept and (begun := _begun_without_pilot(store)):
            if begun != "nuts":
                chosen = begun, DelayedAcceptanceSampler(target, pilots.learn_regression()[0])
        elif (choose_sampler(target, plan) if sampler == "auto" else sampler) == "guided":
            chosen, verdicts = pilots.first_passing(), "; ".join(pilots.verdicts)
            if chosen is None:
                result.fallback = verdicts
            else:
                result.notes.append(f"Guided sampler: {verdicts}.")
        result.sampler = "nuts" if chosen is None else "guided"
        name, kernel = chosen or ("nuts", NutsSampler(target, modes, plan.target_accept))
        run_chains(name, kernel, plan, store, result.chains)
    except KeyboardInterrupt:
        result.interrupted = True
        result.chains = [chain for chain in result.chains if chain.points]
        for chain in result.chains:
            del chain.statistics[len(chain.points) :]
    return result


def _modes(target: Target, optima: Optima, plan: Plan) -> State:
    modes = searched = find_modes(target, optima.points[:, target.free])
    if optima.starts.sum() < SCOUTS and plan.chains * plan.draws >= _LEAST_SCOUTED_DRAWS:
        modes = scout(target, searched, stream(plan.seed, "scouts"))
    is_new = [all(mode is not other for other in searched) for mode in modes]
    notes = []
    if (missed := shares(modes)[is_new].sum()) > _NOTABLE_SHARE:
        notes.append(
            f"The search missed {sum(is_new)} mode(s), with roughly {missed:.0%} of the posterior. "
            "The draws include them"
            + Message("; fit.optima and the model's own parameters do not.", ".")
        )
    return {"modes": [*map(vars, modes)], "notes": notes}


def _begun_without_pilot(store: Store) -> str | None:
    """Name the chains of a checkpoint written without pilots. They resume without one."""
    names = ("nuts", "guided, mended", "guided")
    return next((name for name in names if f"{name} chain 0" in store.states), None)
