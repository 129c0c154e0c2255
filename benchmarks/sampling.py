"""Sampling with many parameters: against a release, and on the suite. Times include the search.

    OMP_NUM_THREADS=1 python benchmarks/sampling.py release a3cd342
    python benchmarks/sampling.py suite SUITE_FOLDER

All settings are the defaults. ESS is the least over the parameters and the weights. Against a
release it is the bulk ESS by today's estimator, for both.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from common import machine, print_table, released

import gpytorch_alf as alf

CASES = {
    "ARD": ("ARD", ["rh"], 300),
    "Two splines": ("spline", None, 400),
    "Two ADE curves": ("ADE", None, 500),
    "ADE": ("ADE", ["rh"], 1000),
}


def one_fit(case: str, seed: int) -> dict[str, Any]:
    model, inputs, rows = CASES[case]
    data = alf.datasets.load_sounder(**{"inputs": inputs} if inputs else {})[:rows]
    began = time.perf_counter()
    fit = alf.fit(data, model, seed=seed, progress=False)
    seconds = time.perf_counter() - began
    columns = [fit.draws, *fit.weights.values()]
    draws = np.hstack([np.asarray(one) for one in columns])
    return {"seconds": seconds, "draws": draws.tolist(), "sampler": fit.sampler} | fit.evaluations


def least_ess(draws: list[list[float]]) -> float:
    from gpytorch_alf.inference.sampling.convergence import convergence_table

    values = np.array(draws)
    values = values[:, np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(axis=0)]
    return convergence_table(values[None], list(map(str, range(values.shape[1]))))["ess"].min()


def against_release(commit: str, cases: list[str], seeds: int) -> None:
    rows = []
    with released(commit) as call:
        for case in cases:
            rates: dict[str, list[float]] = {commit: [], "now": []}
            for seed in range(seeds):
                for name, found in (
                    (commit, call(one_fit, case, seed)),
                    ("now", one_fit(case, seed)),
                ):
                    ess, seconds = least_ess(found["draws"]), found["seconds"]
                    rates[name].append(ess / seconds)
                    figures = (seconds, ess, found["gradients"], found["values"])
                    rows.append(
                        [case, seed, name, found["sampler"], *(f"{x:,.0f}" for x in figures)]
                    )
                    print(*rows[-1], flush=True)
            before, now = (np.median(rates[name]) for name in rates)
            print(f"{case}: {before:.2f} to {now:.2f} ESS per second, {now / before:.1f} times")
    print_table(["Model", "Seed", "Code", "Sampler", "Seconds", "ESS", "Gradients", "Values"], rows)


def on_suite(folder: Path, names: list[str] | None) -> None:
    from suite import read_index, read_set

    rows = []
    for name in names or read_index(folder).index:
        (train, test), began = read_set(folder, name), time.perf_counter()
        fit = alf.fit(train, "auto", seed=0, progress=False)
        seconds, scores, checks = time.perf_counter() - began, fit.validate(test), fit.diagnostics
        figures = f"{seconds:.0f}", f"{checks.least_ess:,.0f}", f"{checks.max_r_hat:.3f}"
        scored = f"{scores.rmse:.3g}", f"{scores.coverage:.2f}"
        rows.append([name, fit.draws.shape[1], fit.sampler, *figures, *scored])
        print(*rows[-1], fit.evaluations, checks.problems, checks.notes, flush=True)
    header = ["Data", "Parameters", "Sampler", "Seconds", "ESS", "R-hat", "RMSE", "Coverage"]
    print_table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=("release", "suite"))
    parser.add_argument("source", help="the commit, or the suite's folder")
    parser.add_argument("--only", nargs="+", help="the names of some models or data sets")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    if arguments.task == "release":
        against_release(arguments.source, arguments.only or list(CASES), arguments.seeds)
    else:
        on_suite(Path(arguments.source), arguments.only)


if __name__ == "__main__":
    main()
