"""Saved fits and checkpoints of laboratory data and of several outputs. See `released.py`.

PYTHONPATH=RELEASE:. python -P tests/released_outputs.py tests/fixtures/formatN/outputs
"""

import sys
import warnings
from pathlib import Path

import gpytorch
import numpy as np
import torch

import gpytorch_alf as alf

AT_MODE = {"candidates": 20, "starts": 1, "draws": 0, "seed": 0, "progress": False}
SAMPLED = AT_MODE | {"warmup": 10, "draws": 12, "sampler": "nuts"}
TRAINING, ADDED, NEW = slice(30), slice(30, 35), slice(35, None)


class FixedNoiseGP(gpytorch.models.ExactGP):
    def __init__(self, data):
        x, y = torch.tensor(data["x"].values), torch.tensor(data.y - 5)
        noise = torch.linspace(0.001, 0.01, len(y), dtype=torch.float64)
        likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(noise, True)
        super().__init__(x, y, likelihood)
        self.mean_module = gpytorch.means.ZeroMean()
        self.covar_module = gpytorch.kernels.ScaleKernel(alf.ALFKernel(data["x"].index, "Edn"))

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))


def rows(name):
    """Return the rows of a case. They come from formulas, which no library's release changes."""
    row, t = np.arange(42), np.linspace(0, 1, 6)
    waves = np.sin(np.outer(row + 1, [1.3, 2.9, 7.1]))
    inputs = {"x": alf.Curves(waves @ [1 + 0 * t, np.cos(3 * t), np.cos(6 * t) / 2], t)}
    signal, noise = np.sin(inputs["x"].values[:, :2]), 0.03 * np.sin(np.outer(row**2, 1 + 9 * t))
    y, groups = 5 + signal[:, 0] + noise[:, 0], row % 13
    if name == "named":
        return alf.Dataset(inputs, {"a": y, "b": np.where(row % 5, signal[:, 1], np.nan)})
    if name.startswith("curve"):
        curves = alf.Curves(signal @ [t, 1 - t**2] + noise, t)
        return alf.Dataset(inputs, curves, groups=groups if name == "curve inducing" else None)
    if name == "fixed":
        return alf.Dataset(inputs, y)
    observed = {"groups": groups, "y_sd": 0.01 * (row % 4), "sample_weight": 1 + row % 3}
    return alf.Dataset(inputs, y + 0.2 * np.sin(groups) + 9 * (row == 7), **observed)


def case(name):
    """Return its model, built afresh, and the Trainer's options."""
    train, sampled = rows(name)[TRAINING], name in ("curve", "laboratory")
    options = {
        "laboratory": {"transform": "power", "robust": True, "group_effect": True},
        "laboratory inducing": {"transform": "log", "robust": True, "inducing": 15},
        "curve inducing": {"inducing": 15, "group_effect": True},
    }.get(name, {})
    model = FixedNoiseGP(train) if name == "fixed" else alf.FunctionalGP(train, "Edn", **options)
    return model, SAMPLED if sampled else AT_MODE


CASES = ("laboratory", "laboratory inducing", "curve", "curve inducing", "named", "fixed")


def answers(fit, name):
    """Return all that a fit predicts, as arrays."""
    new = test = rows(name)[NEW]
    if name == "fixed":
        new, test = new["x"].values, (new["x"].values, new.y - 5)
    bare = new if name == "fixed" else new["x"].values
    tables = {
        "predict": fit.predict(new),
        "bare": fit.predict(bare, level=0.8),
        "noise-free": fit.predict(new, noise=False),
        "emulator": torch.stack(fit.emulator().mean_and_sd(bare)),
        "jacobian": fit.jacobian(new)["x"],
        "validate": fit.validate(test).iloc[:6],
        "by output": fit.validate_by_output(test).iloc[:, :6],
        "log score": fit.log_score(test),
        "loo": fit.loo().predictions,
        "loo scores": fit.loo().scores.iloc[:6],
        "summary": fit.summary()[["mean", "sd"]].sort_index(),
    }
    return {key: np.asarray(table, dtype=float) for key, table in tables.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", alf.FitWarning)
    (folder := Path(sys.argv[1])).mkdir(parents=True)
    expected = {}
    for name in CASES:
        model, options = case(name)
        stem = folder / name.replace(" ", "_")
        fit = alf.Trainer(model, checkpoint=stem.with_suffix(".ckpt"), **options).fit()
        expected[f"{name} draws"] = fit.draws.to_numpy()
        fit = fit.update(rows(name)[ADDED]) if "inducing" in name else fit
        fit.save(stem.with_suffix(".alf"))
        expected |= {f"{name} {key}": found for key, found in answers(fit, name).items()}
    np.savez_compressed(folder / "expected.npz", **expected)
