"""Outputs that are curves: errors on two public sets, and the cost against one output.

    python benchmarks/outputs.py accuracy SUITE_FOLDER
    python benchmarks/outputs.py cost

Times are CPU seconds on one thread. Each cost is measured in a process of its own, for its peak
memory.
"""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from common import machine, print_table
from suite import read_set

import gpytorch_alf as alf

CASES = {
    "ADE at the mode, 1,000 rows": (1000, "ADE", {"draws": 0}),
    "ADE sampled, 500 rows": (500, "ADE", {}),
    "auto at the mode, 500 rows": (500, "auto", {"draws": 0}),
}


def accuracy(folder: Path) -> None:
    index, rows = pd.read_csv(folder / "index.csv", index_col="name"), []
    for name in ("adelaide_temp_demand", "rfmip_lw_up_profile"):
        (train, test), began = read_set(folder, name), time.process_time()
        fit = alf.fit(train, "auto", draws=0, seed=0, progress=False)
        seconds, scores = time.process_time() - began, fit.validate(test)
        figures = scores.rmse, scores.coverage, fit.loo().scores.rmse, index.pls_rmse[name], seconds
        rows.append([name, *(f"{figure:.3g}" for figure in figures)])
    print_table(["Data", "RMSE", "Coverage", "Left out in training", "PLS", "Seconds"], rows)


def hydrographs(rows: int, points: int) -> alf.Dataset:
    """A noisy peak whose height and time follow the curve; or one point on its rising side."""
    data, rng = alf.datasets.simulate(rows, 50, seed=0), np.random.default_rng(0)
    height, lag = (data["x"].values[:, span].mean(1)[:, None] for span in np.s_[10:20, 15:30])
    t = np.linspace(0, 1, 500)
    y = np.exp(0.3 * height - ((t - 0.5 - 0.05 * lag) / 0.12) ** 2)
    y += 0.02 * rng.normal(size=y.shape)
    return alf.Dataset(data.inputs, alf.Curves(y, t) if points > 1 else y[:, 210])


def one_cost(case: str, points: int) -> tuple[float, float, float]:
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    rows, model, options = CASES[case]
    data, began = hydrographs(rows + 1000, points), time.process_time()
    fit = alf.fit(data[:rows], model, seed=0, progress=False, **options)
    fitted = time.process_time()
    fit.predict(data[rows:])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return fitted - began, time.process_time() - fitted, peak


def cost() -> None:
    rows = []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for case in CASES:
            one, many = pool.map(one_cost, [case] * 2, [1, 500])
            rows.append([case, *(f"{a:.3g}, {b:.3g}" for a, b in zip(one, many, strict=True))])
    print_table(["One output, and 500", "Fit (s)", "Predict 1,000 (s)", "Peak (MB)"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=("accuracy", "cost"))
    parser.add_argument("folder", type=Path, nargs="?")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    print(machine())
    if arguments.task == "cost":
        cost()
    else:
        accuracy(arguments.folder)


if __name__ == "__main__":
    main()
