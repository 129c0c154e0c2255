"""The test error and the time of `model="auto"` on the suite's sets with one output and no groups.

    python benchmarks/accuracy.py SUITE_FOLDER
    python benchmarks/accuracy.py SUITE_FOLDER --release a3cd342
    python benchmarks/accuracy.py SUITE_FOLDER --draws 1500 --threads 2

Every set has the same settings and seed 0, and no choice looks at the test rows. The RMSE is that
of the mean that `predict` gives, and the coverage that of its 95% interval. Times are CPU seconds
on one thread, and the clock's on more. ESS is the least over the parameters and the weights.
"""

import argparse
import time
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from common import machine, print_table, released
from suite import read_index, read_set

import gpytorch_alf as alf


def measure(
    folder: str, name: str, threads: int, options: dict[str, int]
) -> dict[str, float | str]:
    """Fit and score one set. This runs in each release."""
    torch.set_num_threads(threads)
    train, test = read_set(folder, name)
    clock = time.process_time if threads == 1 else time.perf_counter
    began = clock()
    fit = alf.fit(train, "auto", seed=0, progress=False, **options)
    seconds, table = clock() - began, fit.predict(test)
    checks = fit.diagnostics
    mixing = {} if checks.table.empty else {"ess": checks.least_ess, "r_hat": checks.max_r_hat}
    return mixing | {
        "rmse": float(np.sqrt(np.mean((table["mean"] - test.y) ** 2))),
        "coverage": float(np.mean((table["lower"] <= test.y) & (test.y <= table["upper"]))),
        "seconds": seconds,
        "problems": len(checks.problems),
        "choice": in_short(fit.model.specification),
    }


def in_short(specification: object) -> str:
    words = ("SE", "ADE", "spline", "fourier", "fine", "filter", "pooling", "power", "log")
    return ", ".join(word for word in words if word in str(specification))


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios.dropna()).mean()))


def report(table: pd.DataFrame) -> None:
    shown = ["rmse", "coverage", "released_rmse", "pls_rmse", "published_rmse", "seconds"]
    shown += [name for name in ("release_seconds", "ess", "r_hat", "problems") if name in table]
    rows = [
        [name, row.choice, *("" if np.isnan(row[key]) else f"{row[key]:.4g}" for key in shown)]
        for name, row in table.iterrows()
    ]
    print_table(["set", "choice", *shown], rows)
    print(f"\nMedian coverage: {table.coverage.median():.3f}")
    for other in ("released_rmse", "prototype_rmse", "pls_rmse", "published_rmse"):
        ratios = (table.rmse / table[other]).dropna()
        print(
            f"Over {other}: geometric mean {geometric_mean(ratios):.3f}, "
            f"at most {ratios.max():.2f}, below 1 on {(ratios < 1).sum()} of {len(ratios)}"
        )
    if "release_seconds" in table:
        ratios = (table.release_seconds / table.seconds).dropna()
        print(
            f"Faster by: geometric mean {geometric_mean(ratios):.1f}, from {ratios.min():.1f} to "
            f"{ratios.max():.1f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", nargs="+", help="by default, all sixteen")
    parser.add_argument("--draws", type=int, default=0, help="0 stops at the mode")
    parser.add_argument("--warmup", type=int, default=500)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--release", help="a commit to time too")
    parser.add_argument(
        "--limit", type=float, default=600, help="on sets that it fits this fast (s)"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    torch.set_num_threads(arguments.threads)
    print(machine())
    index, found = read_index(arguments.folder), {}
    options = {"draws": arguments.draws, "warmup": arguments.warmup}
    with released(arguments.release) if arguments.release else nullcontext() as in_release:
        for name in arguments.data or index.index:
            task = str(arguments.folder), name, arguments.threads, options
            found[name] = measure(*task)
            if in_release and index.released_cpu_s[name] < arguments.limit:
                before = in_release(measure, *task)
                found[name] |= {f"release_{key}": before[key] for key in ("seconds", "rmse")}
            print(name, found[name], flush=True)
    report(pd.DataFrame.from_dict(found, orient="index").join(index))


if __name__ == "__main__":
    main()
