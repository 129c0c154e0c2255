"""Fitting a surrogate, and testing it on a pilot chain whose draws are discarded.

The regression is tried first, then the network. If both fail, the caller runs NUTS.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.inference.sampling.chains import Chain, Plan, Sampler, run_chains
from gpytorch_alf.inference.sampling.network.exchange import ExchangeSampler
from gpytorch_alf.inference.sampling.network.features import softmax_terms
from gpytorch_alf.inference.sampling.network.training import learn_dynamics
from gpytorch_alf.inference.sampling.regression.delayed_acceptance import DelayedAcceptanceSampler
from gpytorch_alf.inference.sampling.regression.design import Design
from gpytorch_alf.inference.sampling.regression.surrogate import RegressionSurrogate
from gpytorch_alf.inference.search.modes import Mode
from gpytorch_alf.inference.store import State, Store
from gpytorch_alf.inference.target.target import Target

MOST_REGRESSION_DIMENSIONS, MOST_NETWORK_DIMENSIONS = 12, 150

_LEAST_ACCEPTANCE = 0.4
_REGRESSION_PILOT, _NETWORK_PILOT = 150, 300
# The largest `mean_repeats` of a pilot that passes. The network's chain is thinned afterwards.
_REGRESSION_REPEATS, _NETWORK_REPEATS = 6.0, 40.0
_LEAST_THINNING, _MOST_FOR_REPEATS, _MOST_THINNING = 2, 6, 12
# A pilot can miss a tail where the chain sticks. With few rows, extra thinning is a cheap guard.
_THINNING_TIMES_ROWS = 1000


def mean_repeats(points: Array) -> float:
    """Return the mean over draws of how often each occurs: Σ nᵢ² / Σ nᵢ for the counts nᵢ."""
    repeats = np.unique(points, axis=0, return_counts=True)[1]
    return float(repeats @ repeats / len(points))


@dataclass
class Pilots:
    """Chooses the surrogate sampler before the first draw that is kept.

    Judging a chain by its own draws would bias them, in favour of chains that missed a tail.

    Attributes:
        verdicts: The outcome for each surrogate, in words.
    """

    target: Target
    modes: list[Mode]
    plan: Plan
    store: Store
    verdicts: list[str] = field(default_factory=list)

    def first_passing(self) -> tuple[str, Sampler] | None:
        """Return the first sampler that passes its pilot, with the name of its chains."""
        if self.target.dimension > MOST_NETWORK_DIMENSIONS:
            self.verdicts.append(
                f"{self.target.dimension} parameters are too many to learn a surrogate for"
            )
            return None
        if self.target.dimension <= MOST_REGRESSION_DIMENSIONS and (found := self._regression()):
            return "guided", found
        network = self._network()
        return None if network is None else ("guided, network", network)

    def learn_regression(self) -> tuple[RegressionSurrogate, float]:
        """Return the regression surrogate, and its estimated acceptance rate."""

        def evaluate(name: str, points: Array) -> tuple[Array, Array]:
            bar = (f"Surrogate, round {name}", self.plan.progress)
            kept = self.store.once(
                f"design {name}",
                lambda: {"points": points, "values": self.target.values(points, *bar)},
            )
            return kept["points"], kept["values"]

        rng = stream(self.plan.seed, "design")
        surrogate = RegressionSurrogate(self.target, self.modes, rng)
        return surrogate, Design(surrogate, evaluate).explore(self.target.batch_size > 1, rng)

    def _regression(self) -> DelayedAcceptanceSampler | None:
        surrogate, acceptance = self.learn_regression()
        if acceptance < _LEAST_ACCEPTANCE:
            self.verdicts.append(f"the regression promised only {acceptance:.0%} acceptance")
            return None
        sampler = DelayedAcceptanceSampler(self.target, surrogate)
        repeats = self._pilot("regression", sampler, min(_REGRESSION_PILOT, self.plan.draws))
        return sampler if repeats <= _REGRESSION_REPEATS else None

    def _network(self) -> ExchangeSampler | None:
        def evaluate(number: int, points: Array) -> tuple[Array, Array, Array]:
            def exact() -> State:
                values, gradients = self.target.gradients(points)
                return {"points": points, "values": values, "gradients": gradients}

            kept = self.store.once(f"population {number}", exact)
            bar.update()
            return kept["points"], kept["values"], kept["gradients"]

        terms, rng = softmax_terms(self.target), stream(self.plan.seed, "population")
        with progress_bar("Surrogate, rounds", None, self.plan.progress) as bar:
            learnt = learn_dynamics(terms, self.modes, evaluate, self.target.n_rows, rng)
        if learnt is None:
            self.verdicts.append("the model fails at most points near the mode")
            return None
        sampler = ExchangeSampler(self.target, *learnt)
        if (repeats := self._pilot("network", sampler, _NETWORK_PILOT)) > _NETWORK_REPEATS:
            return None
        wanted = max(min(repeats, _MOST_FOR_REPEATS), _THINNING_TIMES_ROWS / self.target.n_rows)
        sampler.thinning = int(np.clip(round(wanted), _LEAST_THINNING, _MOST_THINNING))
        self.verdicts[-1] += f", so the chain keeps one step in {sampler.thinning}"
        return sampler

    def _pilot(self, kind: str, sampler: Sampler, draws: int) -> float:
        chains: list[Chain] = []
        plan = replace(self.plan, warmup=50, draws=draws, chains=1)
        run_chains(f"pilot, {kind}", sampler, plan, self.store, chains)
        repeats = mean_repeats(np.array(chains[0].points))
        self.verdicts.append(f"a pilot on the {kind} took {repeats:.1f} steps for each fresh draw")
        return repeats
