"""Learning a stand-in, and trying it on a pilot chain that is thrown away.

If the pilot sticks, the regression gives way to the network, and the network to NUTS.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.sampling.chains import Chain, Plan, Sampler, run_chains
from gpytorch_alf.inference.sampling.design import Design
from gpytorch_alf.inference.sampling.exchange import ExchangeSampler
from gpytorch_alf.inference.sampling.features import softmax_terms
from gpytorch_alf.inference.sampling.guided import GuidedSampler
from gpytorch_alf.inference.sampling.population import learn_dynamics
from gpytorch_alf.inference.sampling.standin import StandIn
from gpytorch_alf.inference.search.modes import Mode
from gpytorch_alf.inference.store import State, Store
from gpytorch_alf.inference.target.target import Target

MOST_REGRESSION_DIMENSIONS, MOST_NETWORK_DIMENSIONS = 12, 150

_LEAST_ACCEPTANCE = 0.4
_REGRESSION_PILOT, _NETWORK_PILOT = 150, 300
# The longest `mean_stay` of a pilot that passes. The network's is thinned afterwards.
_REGRESSION_STAY, _NETWORK_STAY = 6.0, 40.0
_LEAST_THINNING, _MOST_FOR_STAY, _MOST_THINNING = 2, 6, 12
# A pilot can miss a sticky tail. With few rows, more steps against that cost next to nothing.
_THINNING_TIMES_ROWS = 1000


def mean_stay(points: Array) -> float:
    """Return how many times a typical draw is repeated: the draws that one fresh draw costs."""
    stays = np.unique(points, axis=0, return_counts=True)[1]
    return float(stays @ stays / len(points))


@dataclass
class Guides:
    """Makes the guided samplers. A chain judged on its own draws would favour those that missed a
    sticky tail, so every decision is taken here, before the first draw that is kept.

    Attributes:
        verdicts: What became of each stand-in.
    """

    target: Target
    modes: list[Mode]
    plan: Plan
    store: Store
    verdicts: list[str] = field(default_factory=list)

    def first_sound(self) -> tuple[str, Sampler] | None:
        """Return the first sampler that passes its pilot, with the name of its chains."""
        if self.target.dimension > MOST_NETWORK_DIMENSIONS:
            self.verdicts.append(
                f"{self.target.dimension} parameters are too many to learn a stand-in for"
            )
            return None
        if self.target.dimension <= MOST_REGRESSION_DIMENSIONS and (found := self._regression()):
            return "guided", found
        network = self._network()
        return None if network is None else ("guided, network", network)

    def learn_regression(self) -> tuple[StandIn, float]:
        """Return that stand-in, and the acceptance that its last check promised."""

        def evaluate(name: str, points: Array) -> tuple[Array, Array]:
            bar = (f"Stand-in, round {name}", self.plan.progress)
            kept = self.store.once(
                f"design {name}",
                lambda: {"points": points, "values": self.target.values(points, *bar)},
            )
            return kept["points"], kept["values"]

        rng = stream(self.plan.seed, "design")
        standin = StandIn(self.target, self.modes, rng)
        return standin, Design(standin, evaluate).explore(self.target.batch_size > 1, rng)

    def _regression(self) -> GuidedSampler | None:
        standin, acceptance = self.learn_regression()
        if acceptance < _LEAST_ACCEPTANCE:
            self.verdicts.append(f"the regression promised only {acceptance:.0%} acceptance")
            return None
        sampler = GuidedSampler(self.target, standin)
        stay = self._pilot("regression", sampler, min(_REGRESSION_PILOT, self.plan.draws))
        return sampler if stay <= _REGRESSION_STAY else None

    def _network(self) -> ExchangeSampler | None:
        def evaluate(number: int, points: Array) -> tuple[Array, Array, Array]:
            def exact() -> State:
                values, gradients = self.target.gradients(points)
                return {"points": points, "values": values, "gradients": gradients}

            kept = self.store.once(f"population {number}", exact)
            bar.update()
            return kept["points"], kept["values"], kept["gradients"]

        terms, rng = softmax_terms(self.target), stream(self.plan.seed, "population")
        with progress_bar("Stand-in, rounds", None, self.plan.progress) as bar:
            learnt = learn_dynamics(terms, self.modes, evaluate, self.target.n_rows, rng)
        if learnt is None:
            self.verdicts.append("the model fails at most points near the mode")
            return None
        sampler = ExchangeSampler(self.target, *learnt)
        if (stay := self._pilot("network", sampler, _NETWORK_PILOT)) > _NETWORK_STAY:
            return None
        wanted = max(min(stay, _MOST_FOR_STAY), _THINNING_TIMES_ROWS / self.target.n_rows)
        sampler.thinning = int(np.clip(round(wanted), _LEAST_THINNING, _MOST_THINNING))
        self.verdicts[-1] += f", so the chain keeps one step in {sampler.thinning}"
        return sampler

    def _pilot(self, kind: str, sampler: Sampler, draws: int) -> float:
        chains: list[Chain] = []
        plan = replace(self.plan, warmup=50, draws=draws, chains=1)
        run_chains(f"pilot, {kind}", sampler, plan, self.store, chains)
        stay = mean_stay(np.array(chains[0].points))
        self.verdicts.append(f"a pilot on the {kind} took {stay:.1f} steps for each fresh draw")
        return stay
