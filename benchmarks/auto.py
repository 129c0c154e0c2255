"""`model="auto"` at the mode with few rows, many curves and long ones; and its evidence.

    python benchmarks/auto.py SUITE_FOLDER

Times are CPU seconds on one thread.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import torch
from common import machine, median_seconds, print_table
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import GridSearchCV, KFold
from suite import read_set

import gpytorch_alf as alf
from gpytorch_alf.inference.search.modes import curvature_scale
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.selection.trials import fit_trial, optimize

AT_MODE = {"draws": 0, "seed": 0, "progress": False}


def pls_rmse(train: alf.Dataset, test: alf.Dataset) -> float:
    """On the inputs as our SE model scales them, with components by cross-validation."""
    model = alf.FunctionalGP(train, "SE")
    x, x_test = (model.encode(rows).numpy() for rows in (train, test))
    folds, sizes = KFold(10, shuffle=True, random_state=0), {"n_components": range(1, 21)}
    pls = GridSearchCV(
        PLSRegression(scale=False), sizes, cv=folds, scoring="neg_mean_squared_error"
    )
    return float(np.sqrt(np.mean((pls.fit(x, train.y).predict(x_test).ravel() - test.y) ** 2)))


def few_rows(folder: Path) -> None:
    """Ten random sets of 35 atmospheres, which have three curves and five scalars."""
    (train, test), rows = read_set(folder, "rfmip_sw_absorbed"), []
    for label, inputs in {"Curves": ["x0", "x1", "x2"], "With scalars": list(train.inputs)}.items():
        ratios, coverages, held = [], [], test.select(inputs)
        for seed in range(10):
            few = train[np.random.default_rng(seed).choice(len(train), 35, replace=False)]
            scores = alf.fit(few.select(inputs), "auto", **AT_MODE).validate(held)
            ratios.append(scores.rmse / pls_rmse(few.select(inputs), held))
            coverages.append(scores.coverage)
        figures = np.median(ratios), max(ratios), np.median(coverages)
        rows.append([label, *(f"{figure:.2f}" for figure in figures)])
    print_table(["35 rows", "Median RMSE over PLS's", "Worst", "Median coverage"], rows)


def many_curves() -> None:
    """Each simulated curve adds its own effect to the output."""
    parts, rows = [alf.datasets.simulate(300, 50, seed=seed) for seed in range(8)], []
    for count in (1, 2, 4, 8):
        inputs = {f"x{at}": part["x"] for at, part in enumerate(parts[:count])}
        began = time.process_time()
        alf.fit(alf.Dataset(inputs, sum(part.y for part in parts[:count])), "auto", **AT_MODE)
        rows.append([count, f"{time.process_time() - began:.1f}"])
    print_table(["Curves, on 300 rows", "Seconds"], rows)


def long_curves() -> None:
    """One value and gradient with a filter and pooling."""
    rng, rows = np.random.default_rng(0), []
    for points in (625, 1250, 2500, 5000):
        values, even, calls = rng.normal(size=(200, points)), np.linspace(0, 1, points), {}
        for name, index in {"even": even, "uneven": even**1.5}.items():
            data = alf.Dataset({"x": alf.Curves(values.cumsum(1), index)}, values[:, 0])
            density = alf.LogPosterior(alf.FunctionalGP(data, "spline", filter=True, pooling=True))
            z = density.position().requires_grad_()
            calls[name] = lambda density=density, z=z: density(z).backward()
        rows.append([points, *(f"{1e3 * t:.0f}" for t in median_seconds(calls, 3).values())])
    print_table(["Points, on 200 rows", "Even grid, ms", "Uneven grid, ms"], rows)


def long_run_evidence(target: Target, mode: np.ndarray) -> float:
    """Importance sampling from a t density that is adapted over six rounds of 2,000 draws."""
    scale = curvature_scale(target, mode)
    centre, spread = mode, scale @ scale.T
    for seed in range(6):
        proposal = multivariate_t(centre, spread, df=8, seed=seed)
        points = proposal.rvs(2000)
        logs = tempered = target.values(points) - proposal.logpdf(points)
        while (weights := softmax(tempered)) @ weights > 1 / 200:
            tempered = 0.8 * tempered
        trust = 1 / (1 + 2 * len(mode) * weights @ weights)
        centre = centre + trust * (weights @ points - centre)
        spread = spread + trust * (np.cov(points.T, aweights=weights) - spread)
    return logsumexp(logs) - np.log(len(logs))


def evidence(folder: Path) -> None:
    """The error of the ranking's estimate, and of Laplace's approximation, on three sets."""
    rich, rows = {"nu": 2.5, "linear": True, "filter": True}, []
    for family, options in {"SE": {}, "ADE": {}, "spline": rich, "fine": rich}.items():
        errors = []
        for name in ("gasoline", "Covid3Month", "mash_glucose"):
            target = Target(alf.FunctionalGP(read_set(folder, name)[0], family, **options))
            mode = optimize(target, None, 0).points[0]
            volume = np.log(np.sqrt(2 * np.pi) * np.diag(curvature_scale(target, mode))).sum()
            found = [fit_trial(target, None, None, 0).log_evidence, target.value(mode) + volume]
            errors.append(np.array(found) - long_run_evidence(target, mode))
        rows.append(
            [family, *(", ".join(f"{e:+.1f}" for e in one) for one in np.transpose(errors))]
        )
    print_table(["Error in log evidence", "Ours", "Laplace's"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    print(machine("scikit-learn"))
    few_rows(folder)
    evidence(folder)
    many_curves()
    long_curves()


if __name__ == "__main__":
    main()
