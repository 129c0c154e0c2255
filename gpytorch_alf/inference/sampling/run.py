"""The choice of sampler, and the fall back from the guided one to plain NUTS."""

from dataclasses import dataclass, field

import numpy as np

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.sampling.chains import Chain, Plan, run_chains
from gpytorch_alf.inference.sampling.convergence import effective_sizes
from gpytorch_alf.inference.sampling.design import Design
from gpytorch_alf.inference.sampling.guided import GuidedSampler
from gpytorch_alf.inference.sampling.nuts import NutsSampler
from gpytorch_alf.inference.sampling.standin import StandIn
from gpytorch_alf.inference.search.modes import Mode, find_modes
from gpytorch_alf.inference.store import Store
from gpytorch_alf.inference.target.target import Target

SAMPLERS = ("auto", "guided", "nuts")

_LEAST_ACCEPTANCE = 0.4
# Below this ESS per draw, NUTS gives more for the same number of draws than the time is worth.
_LEAST_EFFICIENCY = 0.08
_MOST_AUTO_DIMENSIONS, _MOST_GUIDED_DIMENSIONS = 32, 60


@dataclass
class Sampled:
    """The chains, the sampler that made them, and why, if it is not the one first tried."""

    sampler: str = "nuts"
    chains: list[Chain] = field(default_factory=list)
    fallback: str | None = None
    interrupted: bool = False


def choose_sampler(target: Target, plan: Plan) -> str:
    """Pick the sampler that should be faster.

    The stand-in needs more exact values, and fits worse, the more parameters there are. For a very
    short run, or for few rows under a model that cannot be batched, it costs more than it saves.
    """
    gradients = 8 * plan.chains * (plan.warmup + plan.draws)
    repays = gradients > 200 * target.dimension and (target.batches or target.n_rows > 1000)
    return "guided" if repays and target.dimension <= _MOST_AUTO_DIMENSIONS else "nuts"


def sample(target: Target, optima: Array, sampler: str, plan: Plan, store: Store) -> Sampled:
    """Sample from around the optima. Ctrl-C ends the run and keeps the draws so far."""
    result = Sampled()
    try:
        kept = store.once("modes", lambda: {"modes": [*map(vars, find_modes(target, optima))]})
        modes = [Mode(**mode) for mode in kept["modes"]]
        if (choose_sampler(target, plan) if sampler == "auto" else sampler) == "guided":
            result.sampler = "guided"
            result.fallback = _sample_guided(target, modes, plan, store, result.chains)
            if result.fallback is None:
                return result
        result.sampler, result.chains = "nuts", []
        run_chains(
            "nuts", NutsSampler(target, modes, plan.target_accept), plan, store, result.chains
        )
    except KeyboardInterrupt:
        result.interrupted = True
        result.chains = [chain for chain in result.chains if chain.points]
        for chain in result.chains:
            del chain.statistics[len(chain.points) :]
    return result


def _sample_guided(
    target: Target, modes: list[Mode], plan: Plan, store: Store, chains: list[Chain]
) -> str | None:
    """Run the guided sampler, and return the reason if it will not do."""
    if target.dimension > _MOST_GUIDED_DIMENSIONS:
        return f"{target.dimension} parameters are too many to learn a stand-in for"

    def evaluate(name: str, points: Array) -> tuple[Array, Array]:
        bar = (f"Stand-in, round {name}", plan.progress)
        kept = store.once(
            f"design {name}", lambda: {"points": points, "values": target.values(points, *bar)}
        )
        return kept["points"], kept["values"]

    def efficiency_of(name: str) -> float:
        chains.clear()
        run_chains(name, GuidedSampler(target, standin), plan, store, chains)
        if plan.draws < 200:  # Too few to tell.
            return 1.0
        sizes = effective_sizes(np.array([chain.points for chain in chains]))
        return sizes.min() / (plan.chains * plan.draws)

    rng = stream(plan.seed, "design")
    standin = StandIn(target, modes, rng)
    design = Design(standin, evaluate)
    if (acceptance := design.explore(target.batch_size > 1, rng)) < _LEAST_ACCEPTANCE:
        return f"only {acceptance:.0%} of the stand-in's proposals would have been accepted"
    if efficiency_of("guided") >= _LEAST_EFFICIENCY:
        return None
    draws = np.concatenate([chain.points for chain in chains])
    design.mend(draws, stream(plan.seed, "guided, mended"))
    if (efficiency := efficiency_of("guided, mended")) >= _LEAST_EFFICIENCY:
        return None
    return f"the guided chain mixed poorly, with {efficiency:.2f} effective draws per draw"
