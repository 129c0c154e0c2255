"""The time of a prediction, beside scikit-learn's GP and the simulator.

    pip install pyrtlib==1.2.1
    python benchmarks/prediction.py

ADE is sampled on 1,000 soundings with the default settings.
"""

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import torch
from common import machine, median_seconds, print_table, timed
from make_sounder import FREQUENCIES, brightness_temperature
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

import gpytorch_alf as alf

ROWS, MANY = 1000, 5000


def new_rows(count: int) -> alf.Dataset:
    """The 147 soundings that were held out, over and over."""
    held = alf.datasets.load_sounder(186)[ROWS:]
    return held[np.arange(count) % len(held)]


def times_of_predict(path: str) -> list[float]:
    """Return the seconds of the first call, of one row and of many."""
    fit, one, many = alf.load(path), new_rows(1), new_rows(MANY)
    first = timed(partial(fit.predict, one))
    repeats = 3 if timed(partial(fit.predict, one)) > 1 else 30
    later = np.median([timed(partial(fit.predict, one)) for _ in range(repeats)])
    return [first, later, timed(partial(fit.predict, many))]


def times_of_scikit_learn(train: alf.Dataset) -> list[float]:
    """One length-scale and one set of parameters, on the inputs as our SE model scales them."""
    model = alf.FunctionalGP(train, "SE")
    x, many = (model.encode(rows).numpy() for rows in (train, new_rows(MANY)))
    gp = GaussianProcessRegressor(ConstantKernel() * RBF() + WhiteKernel(0.1), normalize_y=True)
    predict = partial(gp.fit(x, train.y).predict, return_std=True)
    first = timed(partial(predict, many[:1]))
    later = np.median([timed(partial(predict, many[:1])) for _ in range(30)])
    return [first, later, timed(partial(predict, many))]


def times_of_emulator(fit: alf.Fit) -> dict[str, float]:
    emulator, row = fit.emulator(), new_rows(1)
    inputs = {name: torch.tensor(curves.values) for name, curves in row.inputs.items()}
    calls = {
        "emulator, mean": partial(emulator, inputs),
        "emulator, mean and sd": partial(emulator.mean_and_sd, inputs),
        "fit.jacobian": partial(fit.jacobian, row),
    }
    for name, channels in {"one channel": FREQUENCIES[1:2], "three": FREQUENCIES}.items():
        curves = row["temp"].values[0], row["rh"].values[0]
        calls[f"pyrtlib, {name}"] = partial(brightness_temperature, *curves, channels)
    return median_seconds(calls, repeats=10)


def gaps_to_exact(fit: alf.Fit) -> list[list[str]]:
    """The largest relative change in the sd and the interval's width, with and without noise."""
    held, rng, rows = new_rows(147).select(fit.model.data.inputs), np.random.default_rng(0), []

    def spiked(values: np.ndarray) -> np.ndarray:
        spikes = np.eye(values.shape[1])[rng.integers(values.shape[1], size=len(values))]
        return values + 10 * values.std(0) * spikes

    kinds = {
        "held out": lambda values: values,
        "three times as far from the mean": lambda values: 3 * values - 2 * values.mean(0),
        "with a spike of 10 sd": spiked,
    }
    for kind, change in kinds.items():
        new, gaps = {name: change(curves.values) for name, curves in held.inputs.items()}, []
        for noise in (True, False):
            fast, exact = (fit.predict(new, noise=noise, exact=exact) for exact in (False, True))
            widths = (fast.upper - fast.lower) / (exact.upper - exact.lower)
            gaps.append([fast["mean"] - exact["mean"], fast.sd / exact.sd - 1, widths - 1])
        mean, sd, width = np.abs(gaps).max(axis=(0, 2))
        rows.append([kind, f"{mean:.0e}", f"{sd:.2%}", f"{width:.2%}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="the tools take turns")
    parser.add_argument("--fits", type=Path, help="a folder to keep the fits in, for another run")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine("scikit-learn", "pyrtlib"))
    with tempfile.TemporaryDirectory() as scratch:
        for inputs in (["rh"], ["temp", "rh"]):
            train = alf.datasets.load_sounder(186, inputs=inputs)[:ROWS]
            path = Path(arguments.fits or scratch, "+".join(inputs) + ".alf")
            if not path.exists():
                alf.fit(train, seed=0, progress=False).save(path)
            rounds = [
                [
                    times_of_predict(str(path)),
                    times_of_scikit_learn(train),
                ]
                for _ in range(arguments.rounds)
            ]
            ours, peer = np.median(rounds, axis=0)
            named = {"fit.predict": ours, "scikit-learn": peer}
            rows = [[name, *(f"{1e3 * t:,.1f}" for t in times)] for name, times in named.items()]
            print_table([f"{inputs}, ms", "First call", "One row", f"{MANY:,} rows"], rows)
            fit = alf.load(path)
            print_table(["New rows", "Mean (K)", "sd", "Width"], gaps_to_exact(fit))
    seconds = times_of_emulator(fit)
    print_table(["One row", "ms"], [[name, f"{1e3 * t:.2f}"] for name, t in seconds.items()])


if __name__ == "__main__":
    main()
