"""How much of `fit.influence()` and of ω lies where simulated outputs truly read the curve.

python benchmarks/influence.py [--seeds 10 11 12] [--cases "moving peak" ...]
python benchmarks/influence.py --time
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import machine, print_table, timed
from numpy.random import Generator

import gpytorch_alf as alf
from gpytorch_alf.grid import Floats, trapezoid_weights
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.results.influence import influence_draws
from gpytorch_alf.results.posterior import Posterior

ROWS, POINTS = 100, 100
# The curves, the noise-free output, and whether each grid point is in the true region.
Problem = tuple[Floats, Floats, Floats]


def bump(t: Floats, centre: Floats | float, sd: float) -> Floats:
    return np.exp(-0.5 * ((t - centre) / sd) ** 2)


def wiggles(t: Floats, rng: Generator, rows: int = ROWS) -> Floats:
    """Curves whose waves shrink as they get shorter, with a little measurement noise."""
    j = np.arange(30)[:, None]
    waves = np.cos(np.pi * j * t + rng.uniform(0, 2 * np.pi, (30, 1))) / (1 + j / 3)
    return rng.normal(size=(rows, 30)) @ waves + 0.02 * rng.normal(size=(rows, len(t)))


def band(t: Floats, rng: Generator) -> Problem:
    x, centre = wiggles(t, rng), rng.uniform(0.2, 0.8)
    u = x @ (bump(t, centre, 0.04) * trapezoid_weights(t))
    return x, np.sin(u / u.std()), abs(t - centre) < 0.1


def two_boxes(t: Floats, rng: Generator) -> Problem:
    x, centres = wiggles(t, rng), rng.uniform([0.1, 0.6], [0.4, 0.9])
    a, b = (x[:, abs(t - centre) < 0.04].mean(1) for centre in centres)
    return x, a + b + 0.3 * a * b, abs(t - centres[:, None]).min(0) < 0.06


def spectrum(t: Floats, rng: Generator) -> Problem:
    """One of six absorption bands, under a baseline that varies ten times as much."""
    centres = rng.permutation(np.linspace(0.1, 0.9, 6))
    amounts = rng.normal(size=(ROWS, 6))
    x = amounts @ bump(t, centres[:, None], 0.025) + 10 * rng.normal(size=(ROWS, 3)) @ [
        t**0,
        t,
        t**2,
    ]
    return x + 0.02 * rng.normal(size=x.shape), amounts[:, 0], abs(t - centres[0]) < 0.1


def _peaks(t: Floats, rng: Generator, sd: float) -> tuple[Floats, Floats, Floats, Floats]:
    starts = rng.permutation([0.1, 0.6])
    places, heights = starts + rng.uniform(0, 0.3, (ROWS, 2)), rng.uniform(0.5, 1.5, (ROWS, 2))
    x = (heights[..., None] * bump(t, places[..., None], sd)).sum(1)
    region = abs(t - starts[0] - 0.15) < 0.15 + 2 * sd
    return x + 0.01 * rng.normal(size=x.shape), heights[:, 0], places[:, 0], region


def peak_height(t: Floats, rng: Generator) -> Problem:
    x, height, _, region = _peaks(t, rng, 0.02)
    return x, height, region


def peak_place(t: Floats, rng: Generator) -> Problem:
    x, _, place, region = _peaks(t, rng, 0.03)
    return x, place, region


def slope(t: Floats, rng: Generator) -> Problem:
    x, centre = wiggles(t, rng), rng.uniform(0.2, 0.8)
    u = x @ ((t - centre) * bump(t, centre, 0.03) * trapezoid_weights(t))
    return x, np.tanh(u / u.std()), abs(t - centre) < 0.1


def curvature(t: Floats, rng: Generator) -> Problem:
    x, centre = wiggles(t, rng), rng.uniform(0.2, 0.8)
    weight = (((t - centre) / 0.03) ** 2 - 1) * bump(t, centre, 0.03)
    return x, x @ (weight * trapezoid_weights(t)), abs(t - centre) < 0.1


# The simulation, its grid, and the options of the fit.
CASES: dict[str, tuple[Callable[[Floats, Generator], Problem], str, dict]] = {
    "band": (band, "even", {}),
    "band, uneven grid": (band, "uneven", {}),
    "band on a baseline": (spectrum, "even", {}),
    "moving peak's height": (peak_height, "even", {}),
    "slope": (slope, "even", {}),
    "slope, derivative=1": (slope, "uneven", {"model": "ADE", "derivative": 1}),
    "two boxes, log grid": (two_boxes, "log", {}),
    "moving peak's place": (peak_place, "even", {}),
    "curvature": (curvature, "even", {}),
    "band, FPCA": (band, "even", {"model": "FPCA", "candidates": 30, "starts": 1}),
}


def fitted(case: str, seed: int) -> tuple[alf.Fit, Floats, Floats]:
    """Return the fit at the mode, each point's share of the index, and the true region."""
    (simulate, grid, options), rng = CASES[case], np.random.default_rng(seed)
    t = np.linspace(0, 1, POINTS)
    if grid == "uneven":
        t = np.append(0, np.cumsum(rng.uniform(0.5, 1.5, POINTS - 1) * (1 + 3 * t[1:])))
        t /= t[-1]
    x, y, region = simulate(t, rng)
    curves = alf.Curves(x, 1000 / 100**t, log_index=True) if grid == "log" else alf.Curves(x, t)
    data = alf.Dataset({"x": curves}, y + 0.05 * y.std() * rng.normal(size=ROWS))
    options = {"model": "auto", "draws": 0, "seed": seed, "progress": False} | options
    options["widen"] = False  # It changes only the intervals.
    return alf.fit(data, **options), trapezoid_weights(t), region


def share(table: pd.DataFrame, widths: Floats, region: Floats) -> float:
    return float(np.average(region, weights=table["mean"] * widths))


def accuracy(cases: list[str], seeds: list[int]) -> None:
    def row(case: str) -> list[str]:
        found = []
        for seed in seeds:
            fit, *truth = fitted(case, seed)
            shares = share(fit.influence(), *truth), share(fit.relevance(), *truth)
            found.append([truth[0] @ truth[1], *shares])
        mean, least = np.mean(found, axis=0), np.min(found, axis=0)
        return [case, *(f"{value:.0%}" for value in (*mean[:2], least[1], mean[2], least[2]))]

    header = ["Case", "Region's width", "Influence", "Worst seed", "ω", "Worst seed"]
    print_table(header, map(row, cases))


def speed() -> None:
    """Time 1,000 rows under 100 draws, which lie around the starting values."""

    def row(name: str, options: dict) -> list[str]:
        process = Process(alf.FunctionalGP(data, "spline", **options))
        raw = process.present_raw()
        posterior = Posterior(process, raw + 0.1 * rng.normal(size=(100, len(raw))))
        return [name, f"{timed(lambda: influence_draws(posterior, 10**9)):.1f}"]

    rng, t = np.random.default_rng(0), np.linspace(0, 1, POINTS)
    x = wiggles(t, rng, 1000)
    data = alf.Dataset({"x": alf.Curves(x, t)}, np.exp(x[:, 30] / 4))
    rich = {"filter": True, "pooling": True, "linear": True, "transform": "power"}
    print_table(["Model", "Seconds"], [row("spline", {}), row("with " + ", ".join(rich), rich)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[10, 11, 12])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--time", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", alf.FitWarning)
    print(machine())
    speed() if arguments.time else accuracy(arguments.cases, arguments.seeds)
