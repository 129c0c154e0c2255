"""The plain sampler: NUTS on the exact posterior, with jumps between its modes."""

from collections.abc import Iterator

import numpy as np
from sklearn.covariance import ledoit_wolf

from gpytorch_alf.inference.sampling.chains import Statistics
from gpytorch_alf.inference.sampling.pyro_nuts import WhitenedNuts
from gpytorch_alf.inference.search.modes import Mode, jump, log_memberships, shares
from gpytorch_alf.inference.store import State
from gpytorch_alf.inference.target.target import Target

# Each phase tunes the step size afresh. All but the last also improve the whitening.
_PHASE_SHARES = (0.2, 0.5, 0.3)
_LEAST_PHASED_WARMUP = 100


class NutsSampler:
    """NUTS, whitened first by the curvature at the best mode and then by the warm-up's draws."""

    def __init__(self, target: Target, modes: list[Mode], target_accept: float) -> None:
        self._target, self._modes, self._target_accept = target, modes, target_accept

    def warmup_phases(self, warmup: int) -> list[int]:
        if warmup < _LEAST_PHASED_WARMUP:
            return [warmup] if warmup else []
        ends = np.round(np.cumsum(_PHASE_SHARES) * warmup).astype(int)
        return np.diff(ends, prepend=0).tolist()

    def start(self, chain: int, rng: np.random.Generator) -> State:
        best = self._modes[0]
        point = best.centre
        if chain > 0:
            # Starts that differ are what gives R-hat its power.
            mode = self._modes[rng.choice(len(self._modes), p=shares(self._modes))]
            moved = mode.unwhiten(rng.normal(size=len(point)))
            point = moved if np.isfinite(self._target.value(moved)) else mode.centre
        return {"point": point, "scale": best.scale, "step_size": 0.5}

    def warm_up(
        self, state: State, phase: int, count: int, rng: np.random.Generator
    ) -> Iterator[object]:
        offsets = []
        for statistics in self._run(state, count, rng, adapt=count):
            nearest = self._modes[int(log_memberships(self._modes, state["point"]).argmax())]
            offsets.append(state["point"] - nearest.centre)
            yield statistics
        dimension = self._target.dimension
        enough = count >= max(_LEAST_PHASED_WARMUP, 2 * dimension)
        if phase < len(_PHASE_SHARES) - 1 and enough:
            # Shrinking towards the whitening so far is what lets few draws improve on it.
            white = np.linalg.solve(state["scale"], np.transpose(offsets)).T
            covariance = ledoit_wolf(white)[0] + 1e-3 * np.eye(dimension)
            state["scale"] = state["scale"] @ np.linalg.cholesky(covariance)

    def draw(self, state: State, count: int, rng: np.random.Generator) -> Iterator[Statistics]:
        return self._run(state, count, rng, adapt=0)

    def _run(
        self, state: State, count: int, rng: np.random.Generator, adapt: int
    ) -> Iterator[Statistics]:
        nuts = WhitenedNuts(
            self._target,
            state["point"],
            state["scale"],
            state["step_size"],
            rng,
            adapt=adapt,
            target_accept=self._target_accept,
        )
        for _ in range(count):
            point, statistics = nuts.step(state["point"])
            if len(self._modes) > 1:
                value = np.array([statistics["log_posterior"]])
                (point,), value = jump(self._modes, self._target.values, point[None], value, rng)
                statistics["log_posterior"] = float(value[0])
            state["point"], state["step_size"] = point, nuts.step_size
            yield statistics
