"""What the release of format 1 saved for a grid with a band cut out. Run as `released.py` is."""

import sys
from pathlib import Path

import gpytorch
import numpy as np
import torch

import gpytorch_alf as alf

INDEX = np.r_[0:10, 40:50]
VALUES = np.random.default_rng(0).normal(size=(34, 20)).cumsum(1)
TRAIN = alf.Dataset({"x": alf.Curves(VALUES[:30], INDEX)}, np.sin(VALUES[:30, 9] / 3))
NEW = VALUES[30:]


class OwnGP(gpytorch.models.ExactGP):
    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(0 * x[:, 0], self.covar_module(x))


def own_model():
    likelihood = gpytorch.likelihoods.GaussianLikelihood()
    model = OwnGP(torch.tensor(VALUES[:30]), torch.tensor(TRAIN.y), likelihood)
    model.covar_module = gpytorch.kernels.ScaleKernel(alf.ALFKernel(INDEX))
    return model


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    quick = {"candidates": 20, "starts": 1, "draws": 0, "seed": 0, "progress": False}
    fits = {"named": alf.fit(TRAIN, **quick), "own": alf.Trainer(own_model(), **quick).fit()}
    for name, fit in fits.items():
        fit.save(folder / f"{name}.alf")
    for model in ("ADE", "auto"):
        fits[model] = alf.fit(TRAIN, model, checkpoint=folder / f"{model}.ckpt", **quick)
    np.savez(folder / "expected.npz", **{name: fit.predict(NEW) for name, fit in fits.items()})
