"""`fit.jacobian` against pyrtlib's own slopes, on soundings that were held out.

    pip install pyrtlib==1.2.1
    python benchmarks/jacobian.py

The simulator's slopes are central differences of its 186 GHz channel, one level at a time.
"""

import argparse
import warnings

import numpy as np
from common import machine, print_table
from make_sounder import FREQUENCIES, brightness_temperature

import gpytorch_alf as alf

STEPS = {"temp": 0.05, "rh": 0.001}


def simulator_slopes(row: alf.Dataset, name: str) -> np.ndarray:
    def output(change: np.ndarray) -> float:
        curves = {key: row[key].values[0] + change * (key == name) for key in STEPS}
        return brightness_temperature(curves["temp"], curves["rh"], FREQUENCIES[1:2])[0]

    steps = STEPS[name] * np.eye(len(row[name].index))
    return np.array([output(step) - output(-step) for step in steps]) / (2 * STEPS[name])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["ADE"])
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--soundings", type=int, default=6)
    parser.add_argument("--draws", type=int, default=1500, help="0 stops at the mode")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine("pyrtlib"))
    data = alf.datasets.load_sounder(186)
    train, test = data[: arguments.rows], data[-arguments.soundings :]
    truth = {n: np.array([simulator_slopes(test[at], n) for at in range(len(test))]) for n in STEPS}
    rows = []
    for model in arguments.models:
        found = alf.fit(train, model, draws=arguments.draws, seed=0, progress=False).jacobian(test)
        for name, slopes in truth.items():
            errors = np.linalg.norm(found[name] - slopes, axis=1) / np.linalg.norm(slopes, axis=1)
            rows.append([model, name, *(f"{f(errors):.0%}" for f in (np.mean, np.min, np.max))])
    print_table(["Model", "Curve", "Mean relative L² error", "Least", "Most"], rows)


if __name__ == "__main__":
    main()
