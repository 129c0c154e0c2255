"""Whether `model="auto"` tells the truth on few rows, on pure noise and with groups.

    OMP_NUM_THREADS=1 python benchmarks/few_rows.py coverage SUITE_FOLDER --release cd638ac
    OMP_NUM_THREADS=1 python benchmarks/few_rows.py noise
    OMP_NUM_THREADS=1 python benchmarks/few_rows.py groups

Fits are at the mode unless --draws is given. Times are CPU seconds.
"""

import argparse
import time
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
from common import machine, print_table, released
from suite import read_set

import gpytorch_alf as alf

SMALL = ("gasoline", "corn_oil", "corn_starch", "biscuit_fat", "biscuit_sucrose")
CUT = ("tecator", "wheat_kernels_protein", "soil_Ciso", "cassava_carotene", "sounder")
AT_MODE = {"draws": 0, "seed": 0, "progress": False}


def measure(folder: str, name: str, subset: int | None, draws: int) -> dict[str, float]:
    """Fit and score one problem. This runs in each release."""
    train, test = read_set(folder, name)
    if subset is not None:
        train = train[np.random.default_rng(subset).permutation(len(train))[:25]]
    alf.fit(train[:8], "SE", candidates=5, starts=1, **AT_MODE)  # Loads what is used on demand.
    began = time.process_time()
    fit = alf.fit(train, "auto", **AT_MODE | {"draws": draws})
    seconds, table = time.process_time() - began, fit.predict(test)
    shown = fit.verdicts(None)[0].scores if hasattr(fit, "verdicts") else fit.loo().scores
    return {
        "rmse": float(np.sqrt(np.mean((table["mean"] - test.y) ** 2))),
        "coverage": float(np.mean((table["lower"] <= test.y) & (test.y <= table["upper"]))),
        "reported": float(shown["rmse"]),
        "seconds": seconds,
        "problems": len(fit.diagnostics.problems),
    }


def coverage(arguments: argparse.Namespace) -> None:
    problems = [(name, None) for name in SMALL]
    problems += [(name, seed) for name in CUT for seed in range(arguments.subsets)]
    now, before = {}, {}
    with released(arguments.release) if arguments.release else nullcontext() as call:
        for problem in problems:
            now[problem] = measure(arguments.folder, *problem, arguments.draws)
            if call is not None:
                before[problem] = call(measure, arguments.folder, *problem, arguments.draws)
            print(problem, now[problem], before.get(problem, ""), flush=True)
    tables = {"now": now, arguments.release: before} if before else {"now": now}
    tables = {name: pd.DataFrame(found.values()) for name, found in tables.items()}
    first, rows = tables.get(arguments.release, tables["now"]), []
    for name, table in tables.items():
        ratios = table["rmse"] / first["rmse"], table["reported"] / table["rmse"]
        means = [
            np.exp(np.log(ratio).mean()) for ratio in (*ratios, table["seconds"] / first["seconds"])
        ]
        figures = table["coverage"].mean(), table["coverage"].min(), *means
        rows.append([name, *(f"{x:.3f}" for x in figures), (table["problems"] > 0).sum()])
    header = ["Code", "Mean coverage", "Least", "RMSE", "Reported / test", "Time", "With a problem"]
    print_table(header, rows)


def smooth_curves(rows: int, points: int, rng: np.random.Generator) -> alf.Curves:
    t, orders = np.linspace(0, 1, points), np.arange(12)[:, None]
    return alf.Curves(
        rng.normal(size=(rows, 12)) @ (np.cos(np.pi * orders * t) / (1 + orders / 2)), t
    )


def noise(arguments: argparse.Namespace) -> None:
    rows = []
    for model, options in (("auto", {}), ("auto", {"widen": False}), ("ADE", {})):
        passed = 0
        for seed in range(arguments.sets):
            rng = np.random.default_rng(1000 + seed)
            data = alf.Dataset({"x": smooth_curves(50, 40, rng)}, rng.normal(size=50))
            passed += alf.fit(data, model, **AT_MODE, **options).diagnostics.ok
        rows.append([model, options or "", f"{passed} of {arguments.sets}"])
    print_table(["Model", "Options", "Pure-noise fits of 50 rows that pass their checks"], rows)


def groups(arguments: argparse.Namespace) -> None:
    found = 0
    for seed in range(10):
        rng, subjects = np.random.default_rng(2000 + seed), np.arange(80) % 10
        x, centre = smooth_curves(80, 25, rng), rng.uniform(0.15, 0.85)
        band = np.exp(-(((x.index - centre) / 0.1) ** 2))
        y = x.values @ band / band.sum() + 3 * rng.normal(size=10)[subjects]
        data = alf.Dataset({"x": x}, y + 0.1 * rng.normal(size=80), groups=subjects)
        weight = alf.fit(data, "auto", widen=False, **AT_MODE).relevance()
        is_flat = np.ptp(weight["mean"]) < 1e-6 * weight["mean"].max()
        found += not is_flat and abs(weight["index"][weight["mean"].idxmax()] - centre) < 0.1
    print(f"With ten subjects' offsets, ω peaks within 0.1 of the band on {found} of 10 sets.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "noise", "groups"])
    parser.add_argument("folder", nargs="?", help="the suite, for coverage")
    parser.add_argument("--release", help="a commit to compare the coverage with")
    parser.add_argument("--subsets", type=int, default=2, help="of 25 rows, from each large set")
    parser.add_argument("--draws", type=int, default=0)
    parser.add_argument("--sets", type=int, default=30, help="of pure noise")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    {"coverage": coverage, "noise": noise, "groups": groups}[arguments.study](arguments)


if __name__ == "__main__":
    main()
