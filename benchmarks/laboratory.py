"""Groups, gross errors and false alarms on the suite, at the mode, with seed 0.

    python benchmarks/laboratory.py SUITE_FOLDER groups
    python benchmarks/laboratory.py SUITE_FOLDER robust
    python benchmarks/laboratory.py SUITE_FOLDER alarms

`robust` moves 4% of the training outputs up or down by 2 to 5 of the output's sds. Its errors are
ratios to those of the plain fit to the clean rows. Losing rows has a cost of its own, so it also
fits the rows that were left untouched.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from accuracy import geometric_mean
from common import machine
from suite import read_index, read_set

import gpytorch_alf as alf

ALARMS = {
    "twins": "near-identical twin",
    "outliers": "residual is extreme",
    "spread": "-fold as the prediction",
    "skew": "are skewed",
}


def fit(data: alf.Dataset, model: str, **options: object) -> alf.Fit:
    return alf.fit(
        data, model, draws=0, seed=0, progress=False, candidates=300, starts=4, **options
    )


def groups(train: alf.Dataset, test: alf.Dataset, model: str) -> dict[str, object]:
    found = {}
    for name, rows in (("without", alf.Dataset(train.inputs, train.y)), ("with", train)):
        fitted = fit(rows, model)
        scores, loo = fitted.validate(test), fitted.loo().scores
        found |= {f"{name} rmse": scores.rmse, f"{name} coverage": scores.coverage}
        found |= {f"{name} loo": loo.rmse}
    return found | {"effect": "group_sd" in fitted.draws}


def robust(train: alf.Dataset, test: alf.Dataset, model: str) -> dict[str, object]:
    rng, spoilt = np.random.default_rng(0), train[:]
    bad = rng.choice(len(train), round(0.04 * len(train)), replace=False)
    spoilt.y[bad] += rng.choice([-1, 1], len(bad)) * rng.uniform(2, 5, len(bad)) * train.y.std()
    fits = {
        "clean": fit(train, model),
        "clean robust": fit(train, model, robust=True),
        "spoilt": fit(spoilt, model),
        "spoilt robust": fit(spoilt, model, robust=True),
        "untouched rows": fit(train[np.setdiff1d(range(len(train)), bad)], model),
    }
    scores = {name: fitted.validate(test) for name, fitted in fits.items()}
    found = {name: one.rmse / scores["clean"].rmse for name, one in list(scores.items())[1:]}
    found |= {f"coverage {name}": scores[name].coverage for name in ("clean", "spoilt robust")}
    aside = fits["spoilt robust"].outliers().query("set_aside").index
    return found | {"errors": len(bad), "found": aside.isin(bad).sum(), "aside": len(aside)}


def alarms(train: alf.Dataset, test: alf.Dataset, model: str) -> dict[str, object]:
    fitted, found = fit(train, model), {}
    for name, words in ALARMS.items():
        for kind in ("notes", "problems"):
            if any(words in text for text in getattr(fitted.diagnostics, kind)):
                found[name] = kind[:-1]
    novelty = fitted.novelty(test)
    counts = {"rows": len(train), "named": len(fitted.outliers()), "test rows": len(test)}
    return found | counts | {"over 1": (novelty > 1).sum(), "over 3": (novelty > 3).sum()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("task", choices=("groups", "robust", "alarms"))
    parser.add_argument("--data", nargs="+", help="by default, all that the task suits")
    parser.add_argument("--model", default="auto")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    print(machine())
    names = list(read_index(arguments.folder).index)
    names = ["dti_pasat", "rfmip_sw_absorbed"] if arguments.task == "groups" else names
    measure, found = globals()[arguments.task], {}
    for name in arguments.data or names:
        found[name] = measure(*read_set(arguments.folder, name), arguments.model)
        print(name, found[name], flush=True)
    table = pd.DataFrame.from_dict(found, orient="index")
    print(table.to_string(na_rep="", float_format="{:.4g}".format))
    if arguments.task == "robust":
        print(table.iloc[:, :4].agg([geometric_mean, "median", "max"]).round(3).to_string())
    if arguments.task != "groups":
        print(table.select_dtypes("integer").sum().to_string())


if __name__ == "__main__":
    main()
