"""What users saved with each release, and the script that saved it.

To add the files of a new format, run this with the release that writes it first on the path:

    PYTHONPATH=RELEASE python -P tests/released.py tests/fixtures/formatN

Never remake a folder: its files stand for those that users have.
"""

import sys
import warnings
from contextlib import suppress
from pathlib import Path
from unittest import mock

import gpytorch
import numpy as np
import pandas as pd
import torch

import gpytorch_alf as alf
from gpytorch_alf.storage.checkpoint import Checkpoint

AT_MODE = {"candidates": 30, "starts": 2, "draws": 0, "seed": 0, "progress": False}
SAMPLED = AT_MODE | {"warmup": 20, "draws": 60}
FAMILIES = ("SE", "ARD", "FPCA", "FFPCA", "Edn", "SDE", "ADE", "ASE", "spline", "fourier")
COMPARISON = {"models": ["SE", "Edn"], "inputs": ["x"], "splits": 2, "train_size": 20, **AT_MODE}


class OwnGP(gpytorch.models.ExactGP):
    def __init__(self, data):
        x, y = torch.tensor(data["x"].values), torch.tensor(data.y)
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood())
        self.mean_module = gpytorch.means.ConstantMean(alf.priors.NormalPrior(0.0, 10.0))
        self.covar_module = gpytorch.kernels.ScaleKernel(alf.ALFKernel(data["x"].index, "Edn"))

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))


def split(folder):
    data = alf.read_table(folder / "runs.csv", output="out", inputs=["x", "p", "s"], log_index="p")
    return data[:24], data[24:]


def runs(train):
    """Each run that a checkpoint is of: its model, its options, and the piece it is cut after."""
    one = train.select("x")
    return {
        "guided": (alf.FunctionalGP(one, "Edn"), SAMPLED | {"sampler": "guided"}, "draws"),
        "designing": (alf.FunctionalGP(one, "Edn"), SAMPLED | {"sampler": "guided"}, "design 1"),
        "nuts": (OwnGP(one), SAMPLED | {"sampler": "nuts"}, "draws"),
        "auto": (alf.FunctionalGP(one, "auto"), AT_MODE, "selection"),
        "inducing": (alf.FunctionalGP(one, "Edn", inducing=10), AT_MODE, "search"),
    }


def answers(fit, name, test):
    """Return all that a fit says, as arrays."""
    new = test["x"].values if name == "own" else test
    tables = {
        "predict": fit.predict(new),
        "validate": fit.validate((new, test.y)).iloc[:6],
        "loo": fit.loo().predictions,
        "summary": fit.summary(),
        "draws": fit.draws,
        "optima": fit.optima,
        "relevance": fit.relevance().drop(columns="input"),
        "importance": fit.importance().drop(columns="input"),
    }
    return {key: np.asarray(table, dtype=float) for key, table in tables.items()}


def write_data(folder):
    rng = np.random.default_rng(0)
    data = alf.datasets.simulate(30, 8, rate=3.0, lengthscale=1.5, noise_sd=0.05, seed=1)
    other = alf.Curves(rng.normal(size=(30, 5)), [1000, 700, 300, 100, 10])
    inputs = {"x": data["x"], "p": other, "s": rng.normal(50, 10, 30)}
    frame = alf.Dataset(inputs, 5 + 2 * data.y, output_name="out").to_frame().round(4)
    frame.set_axis(pd.Index([f"run{n}" for n in range(30)], name="id")).to_csv(folder / "runs.csv")


def write_fits(folder, train, test):
    one = train.select("x")
    is_first = not hasattr(alf, "FilterKernel")
    fits = {family: alf.fit(one, family, **AT_MODE) for family in FAMILIES if is_first}
    fits["sampled"] = alf.fit(one, "ADE", sampler="guided", **SAMPLED)
    fits["auto"] = alf.fit(one, "auto", **AT_MODE)
    fits["inducing"] = alf.fit(one, inducing=10, **AT_MODE)
    options = {"derivative": {"x": 1}, "smoothing": {"x": 5}, "nu": 2.5, "scaling": "minmax"}
    fits["updated"] = alf.fit(train[:18], {"p": "FPCA"}, **options, **AT_MODE).update(train[18:])
    fits["own"] = alf.Trainer(OwnGP(one), sampler="nuts", **SAMPLED).fit()
    if not is_first:
        rich = {"filter": True, "pooling": {"x": True}, "linear": True, "transform": "power"}
        fits["rich"] = alf.fit(train, {"x": "fine"}, **rich, sampler="nuts", **SAMPLED)
        fits["log"] = alf.fit(one, transform="log", **AT_MODE)
    expected = {}
    for name, fit in fits.items():
        fit.save(folder / f"{name}.alf")
        expected |= {f"{name} {key}": found for key, found in answers(fit, name, test).items()}
        expected[f"{name} words"] = np.array([repr(fit), repr(fit.priors), *fit.summary().index])
    np.savez_compressed(folder / "expected.npz", **expected)


def write_checkpoints(folder, train):
    put = Checkpoint.put
    for name, (model, options, last) in runs(train).items():

        def put_and_exit(self, key, state, last=last):
            put(self, key, state)
            if key == last or (last == "draws" and "chain" in key and len(state["points"])):
                self.flush()
                raise SystemExit

        with mock.patch.object(Checkpoint, "put", put_and_exit), suppress(SystemExit):
            alf.Trainer(model, checkpoint=folder / f"{name}.ckpt", **options).fit()


if __name__ == "__main__":
    warnings.simplefilter("ignore", alf.FitWarning)
    folder = Path(sys.argv[1])
    write_data(folder)
    train, test = split(folder)
    write_fits(folder, train, test)
    write_checkpoints(folder, train)
    alf.compare(train, folder=folder / "comparison", **COMPARISON).scores.to_csv(
        folder / "comparison.csv", index=False
    )
