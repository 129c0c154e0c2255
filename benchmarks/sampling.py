"""Sampling with many parameters, against any commit. Times are CPU seconds, with the search.

    OMP_NUM_THREADS=1 python benchmarks/sampling.py cd638ac --seeds 3

All settings are the defaults. ESS is the least bulk ESS over the parameters and the weights, by
the working tree's estimator for both.
"""

import argparse
import time
import warnings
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
    began = time.process_time()
    fit = alf.fit(data, model, seed=seed, progress=False)
    seconds = time.process_time() - began
    columns = [fit.draws, *fit.weights.values()]
    draws = np.hstack([np.asarray(one) for one in columns])
    return {"seconds": seconds, "draws": draws.tolist(), "sampler": fit.sampler} | fit.evaluations


def least_ess(draws: list[list[float]]) -> float:
    # The other commit imports this file too, and may not have that module.
    from gpytorch_alf.inference.sampling.convergence import convergence_table

    values = np.array(draws)
    values = values[:, np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(axis=0)]
    return convergence_table(values[None], list(map(str, range(values.shape[1]))))["ess"].min()


def against_commit(commit: str, cases: list[str], seeds: int) -> None:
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
    print_table(["Model", "Seed", "Code", "Sampler", "CPU s", "ESS", "Gradients", "Values"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="anything that `git archive` takes")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    against_commit(arguments.commit, arguments.only, arguments.seeds)


if __name__ == "__main__":
    main()
