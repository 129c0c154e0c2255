"""Simulation-based calibration of both samplers, on ADE or on a spline with a filter.

    python benchmarks/calibration.py --replicates 100

If a sampler is right, the rank of the true value among its draws is uniform. The table gives the
Kolmogorov–Smirnov p-value of that, for each parameter and for the log likelihood.
"""

import argparse

import pandas as pd
from common import machine, print_table
from posteriors import band_coverage, calibration_ranks, filtered_ranks
from scipy.stats import kstest
from tqdm import trange


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--filtered", action="store_true")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--warmup", type=int, default=100)
    parser.add_argument("--draws", type=int, default=250)
    parser.add_argument("--rows", type=int, default=40)
    parser.add_argument("--samplers", nargs="*", default=["guided", "nuts"])
    parser.add_argument("--bands", type=int, default=40, help="data sets with one known weight")
    arguments = parser.parse_args()
    print(machine())
    short = {"candidates": 300, "starts": 8, "warmup": arguments.warmup, "draws": arguments.draws}
    rows, ranks_of = [], filtered_ranks if arguments.filtered else calibration_ranks
    for sampler in arguments.samplers:
        ranks, as_asked = [], 0
        for seed in trange(arguments.replicates, desc=sampler, mininterval=30):
            rank, fit = ranks_of(seed, arguments.rows, sampler=sampler, **short)
            ranks.append(rank)
            as_asked += fit.sampler == sampler
        table = pd.DataFrame(ranks)
        p_values = [f"{kstest(table[name], 'uniform').pvalue:.2f}" for name in table]
        covered = ((table > 0.05) & (table < 0.95)).to_numpy().mean()
        rows.append([sampler, f"{as_asked} of {len(table)}", *p_values, f"{covered:.3f}"])
    if rows:
        print_table(["Sampler", "Ran as asked", *table.columns, "90% intervals cover"], rows)
    if arguments.bands:
        options = short | {"draws": 500, "seed": 0, "progress": False}
        shares = pd.DataFrame([band_coverage(seed, **options) for seed in range(arguments.bands)])
        true, mirrored = (f"{shares[c].mean():.3f} ± {shares[c].sem():.3f}" for c in shares)
        print(f"\n95% bands cover the true weight at {true} of points, its mirror at {mirrored}")


if __name__ == "__main__":
    main()
