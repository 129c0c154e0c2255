"""The search's short cuts against the exhaustive search, from the same 3,000 candidates.

python benchmarks/search.py DATA_FOLDER
"""

import argparse
import time
from pathlib import Path

import numpy as np
from common import machine, print_table
from tasks import OUTPUTS, read_task

import gpytorch_alf as alf
from gpytorch_alf.inference.search.candidates import draw_candidates
from gpytorch_alf.inference.search.multistart import search
from gpytorch_alf.inference.target.target import Target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="ADE")
    parser.add_argument("--seeds", type=int, default=3, help="for the default search")
    arguments = parser.parse_args()
    print(machine())
    tasks = {name: read_task(arguments.folder, name)[0] for name in OUTPUTS}
    tasks = {"sounder, rh alone": tasks["sounder"].select("rh"), **tasks}
    rows = []
    for name, train in tasks.items():
        target = Target(alf.FunctionalGP(train, arguments.model))
        results = []
        for seed, exhaustive in [(0, True), *((seed, False) for seed in range(arguments.seeds))]:
            rng, began = np.random.default_rng(seed), time.perf_counter()
            candidates = draw_candidates(target, 3000, rng)
            optima = search(target, candidates, 30, rng, exhaustive=exhaustive)
            results.append((optima.values[0], time.perf_counter() - began))
        (best, slow), (values, seconds) = results[0], np.transpose(results[1:])
        gaps = ", ".join(f"{value - best:+.2f}" for value in values)
        rows.append([name, len(train), f"{best:.2f}", gaps, f"{slow / np.median(seconds):.1f}×"])
    print_table(
        ["Data", "Rows", "Exhaustive optimum", "Default less that, by seed", "Faster"], rows
    )


if __name__ == "__main__":
    main()
