"""Fitting and prediction beside any commit, to catch a loss of speed. CPU seconds on one thread.

    OMP_NUM_THREADS=1 python benchmarks/against_release.py cd638ac

The two take turns, each in a process of its own, and the least time over the rounds counts.
Predictions are from the same saved fits. `sampling.py` compares the samplers.
"""

import argparse
import inspect
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from common import machine, print_table, released

import gpytorch_alf as alf

AT_MODE = {"draws": 0, "seed": 0, "progress": False}


def soundings(rows: int, kind: str = "plain") -> alf.Dataset:
    data = alf.datasets.load_sounder(186, inputs="rh")[:rows]
    if kind == "curve":
        return alf.Dataset(data.inputs, alf.datasets.load_sounder(186)[:rows]["temp"])
    return (
        alf.Dataset(data.inputs, data.y, groups=np.arange(rows) // 3) if kind == "groups" else data
    )


def seconds_of(call: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return float(np.median(times))


def fitting() -> dict[str, float]:
    alf.fit(
        soundings(20), candidates=5, starts=1, **AT_MODE
    )  # Imports what is loaded on first use.
    # The same work in each release.
    once = {"widen": False} if "widen" in inspect.signature(alf.Trainer).parameters else {}
    fits = {
        "ADE, 50 rows": (soundings(50), "ADE", {}),
        "ADE, 200 rows": (soundings(200), "ADE", {}),
        "ADE, 1,000 rows": (soundings(1000), "ADE", {}),
        "auto, 50 rows": (soundings(50), "auto", once),
        "auto, 300 rows": (soundings(300), "auto", {}),
        "Groups, robust and power": (
            soundings(200, "groups"),
            "ADE",
            {"robust": True, "transform": "power"},
        ),
        "An output curve": (soundings(200, "curve"), "ADE", {}),
        "100 inducing curves, 3,000 rows": (
            alf.datasets.simulate(3000, 50, seed=0),
            "ADE",
            {"inducing": 100},
        ),
    }
    return {
        f"Fit: {name}": seconds_of(partial(alf.fit, data, model, **AT_MODE, **options))
        for name, (data, model, options) in fits.items()
    }


def save_fits(folder: str) -> None:
    options = {"seed": 0, "progress": False, "draws": 200}
    alf.fit(soundings(500), **options).save(Path(folder, "sampled.alf"))
    alf.fit(soundings(300), transform="power", **AT_MODE).save(Path(folder, "power.alf"))
    alf.fit(soundings(300, "curve"), **AT_MODE).save(Path(folder, "curve.alf"))


def prediction(folder: str) -> dict[str, float]:
    found = {}
    for name in ("sampled", "power", "curve"):
        fit = alf.load(Path(folder, f"{name}.alf"))
        test = soundings(1100, "curve" if name == "curve" else "plain")[1000:]
        one, many = test[:1], test[np.arange(3000) % 100]
        found[f"{name}: first call"] = seconds_of(partial(fit.predict, one))
        emulator, row = fit.emulator(), torch.tensor(one["rh"].values)
        few = 1 if name == "sampled" else 9
        calls = {
            "one row": (partial(fit.predict, one), 100),
            "3,000 rows": (partial(fit.predict, many), few),
            "emulator": (partial(emulator, row), 200),
            "emulator with sd": (partial(emulator.mean_and_sd, row), 100),
            "jacobian": (partial(fit.jacobian, one), 20),
            "validate": (partial(fit.validate, test), few),
            "loo": (fit.loo, few),
        }
        found |= {f"{name}: {key}": seconds_of(*call) for key, call in calls.items()}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="anything that `git archive` takes")
    parser.add_argument("--with", dest="other", default="HEAD", help="the commit to measure")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print(machine())
    with (
        tempfile.TemporaryDirectory() as folder,
        released(arguments.commit) as old,
        released(arguments.other) as new,
    ):
        old(save_fits, folder)
        rounds = [
            pd.DataFrame([call(fitting) | call(prediction, folder) for call in (old, new)])
            for _ in range(arguments.rounds)
        ]
    times = pd.concat(rounds).groupby(level=0).min().T
    rows = [
        [name, *(f"{1e3 * t:,.2f}" for t in pair), f"{pair[1] / pair[0]:.2f}"]
        for name, pair in times.iterrows()
    ]
    print_table(["Work", f"{arguments.commit} (ms)", f"{arguments.other} (ms)", "Ratio"], rows)


if __name__ == "__main__":
    main()
