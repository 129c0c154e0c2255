"""Small data and models, of the kinds that users write."""

import random
import warnings

import gpytorch
import linear_operator
import numpy as np
import pandas as pd
import pyro
import torch
from gpytorch.kernels import ScaleKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from gpytorch.means import ConstantMean, LinearMean, ZeroMean
from gpytorch.priors import GammaPrior, LogNormalPrior

import gpytorch_alf as alf
from gpytorch_alf.inference.diagnostics import Diagnostics
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.results.record import Record

INDEX = np.array([900.0, 800, 650, 600, 400, 350, 200, 100])
DATA = alf.datasets.simulate(42, index=INDEX, rate=3.0, lengthscale=1.5, noise_sd=0.05, seed=1)
DATA.y = 250 + 20 * DATA.y
TRAIN, TEST = DATA[:30], DATA[30:]
X, X_TEST = (torch.tensor(rows["x"].values) for rows in (TRAIN, TEST))
Y, Y_TEST = (torch.tensor((rows.y - TRAIN.y.mean()) / TRAIN.y.std()) for rows in (TRAIN, TEST))
QUICK = {"candidates": 20, "starts": 1, "draws": 0, "seed": 0, "progress": False}
RICH = {"filter": True, "pooling": True, "linear": True, "transform": "power", "nu": 2.5}


def several_inputs(rows=42):
    """Two curves and a scalar, of which `b` has no effect."""
    rng = np.random.default_rng(0)
    a, b = (alf.datasets.simulate(rows, k, seed=k)["x"] for k in (6, 5))
    b = alf.Curves(b.values, [1000, 700, 300, 100, 10], log_index=True, index_label="hPa")
    s = rng.normal(50, 10, rows)
    y = np.sin(s / 8) + 0.5 * a.values[:, 1] + 0.02 * rng.normal(size=rows)
    return alf.Dataset({"a": a, "s": s, "b": b}, y, output_name="out", ids=range(100, 100 + rows))


def laboratory(data=DATA, **observed):
    """Groups of 1 to 4 rows in no order, some of them replicates, with unequal known noise."""
    rng, y = np.random.default_rng(0), data.y.copy()
    groups = np.resize([0, 1, 2, 3, 3, 2, 3, 1, 2, 3], len(y)) + 4 * (np.arange(len(y)) // 10)
    y[4::10] = y[6::10] = y[3::10][: len(y[4::10])]
    observed = {"groups": groups, "y_sd": rng.uniform(0, 4, len(y))} | observed
    return alf.Dataset(data.inputs, y, **observed)


def rows_of(rows, noise_sd=0.05, seed=0):
    """Smooth curves, an output that reads their first half, and its noise-free part."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 12)
    values = rng.normal(size=(rows, 5)) @ [np.cos(np.pi * j * t) / (1 + j) for j in range(5)]
    truth = np.sin(values[:, 2:6].mean(1))
    data = alf.Dataset({"x": alf.Curves(values, t)}, truth + noise_sd * rng.normal(size=rows))
    return data, truth


GRID = np.r_[1.0:10, 10:30:3]


def curve_rows(rows):
    """Output curves of three modes and white noise, and their noise-free part."""
    data, t = rows_of(rows)[0], GRID / GRID[-1]
    a, b = data["x"].values[:, 2:5].mean(1), data["x"].values[:, 4:7].mean(1)
    modes = np.column_stack([np.sin(a), 0.8 * np.tanh(b), 0.1 * (a + b) ** 2])
    truth = 5 + modes @ [np.sin(np.pi * t), np.cos(3 * t), t**2]
    y = alf.Curves(truth + 0.02 * np.random.default_rng(1).normal(size=truth.shape), GRID)
    return alf.Dataset(data.inputs, y, output_name="flux"), truth


def named_rows(rows, **options):
    """Two outputs in different units that read opposite ends. Every fourth row lacks `water`."""
    data, rng = rows_of(rows)[0], np.random.default_rng(1)
    fat, water = np.sin(data["x"].values[:, [1, 10]]).T + 0.03 * rng.normal(size=(2, rows))
    water = np.where(np.arange(rows) % 4 == 1, np.nan, 5000 + 1000 * water)
    return alf.Dataset(data.inputs, {"fat": fat, "water": water}, **options)


class OwnGP(gpytorch.models.ExactGP):
    def __init__(self, kernel=None, *, x=X, y=Y, mean=None, likelihood=None, features=None):
        super().__init__(x, y, likelihood or GaussianLikelihood())
        self.mean_module = mean or ZeroMean()
        self.covar_module = kernel or ScaleKernel(alf.ALFKernel(INDEX))
        self.features = features or torch.nn.Identity()
        self.to(x.dtype)

    def forward(self, x):
        x = self.features(x)
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))


class BumpKernel(alf.FunctionalKernel):
    def __init__(self, index, **options):
        super().__init__(index, **options)
        self.add_parameter("centre", 0.5, prior=alf.priors.BetaPrior(2.0, 2.0))

    def log_weight(self, t):
        return -5 * (t - self.centre) ** 2


class BranchingKernel(BumpKernel):
    """It cannot run under vmap."""

    def log_weight(self, t):
        return super().log_weight(t) if self.centre.item() >= 0 else 0 * t


class FragileKernel(BumpKernel):
    """It fails where it starts, by an error, and elsewhere by NaN."""

    def log_weight(self, t):
        if 0.45 < self.centre.item() < 0.55:
            raise torch.linalg.LinAlgError("fragile")
        return super().log_weight(t) + 0 * (0.9 - self.centre).log()


def _network():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        layers = torch.nn.Linear(8, 2), torch.nn.Tanh(), torch.nn.Dropout(0.5)
        return OwnGP(
            ScaleKernel(gpytorch.kernels.RBFKernel()), features=torch.nn.Sequential(*layers)
        )


def _linear_mean():
    mean = LinearMean(8)
    return OwnGP(mean=mean.initialize(weights=torch.full((8, 1), 0.1), bias=torch.zeros(1)))


def _product():
    curve = alf.ALFKernel(INDEX[:6], "SDE", active_dims=range(6))
    scalars = gpytorch.kernels.MaternKernel(active_dims=[6, 7], lengthscale_prior=GammaPrior(3, 1))
    return OwnGP(ScaleKernel(curve * scalars))


def _sum():
    linear = gpytorch.kernels.LinearKernel(variance_prior=LogNormalPrior(-3.0, 1.0))
    return OwnGP(ScaleKernel(alf.ALFKernel(INDEX, "Edn")) + linear)


def _shared_and_frozen():
    left, right = (alf.ALFKernel(INDEX[:4], active_dims=range(at, at + 4)) for at in (0, 4))
    right.raw_rate, right.rate_prior = left.raw_rate, None
    left.location = 0.3
    left.raw_location.requires_grad_(False)
    return OwnGP(ScaleKernel(left * right))


def _listed():
    """A plain attribute refers to a module that is also registered."""

    class Listed(OwnGP):
        def forward(self, x):
            return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.used[0](x))

    model = Listed()
    model.used = [model.covar_module]
    return model


OWN_MODELS = {
    "plain": OwnGP,
    "float32": lambda: OwnGP(x=X.float(), y=Y.float(), mean=ConstantMean()),
    "linear mean": _linear_mean,
    "product": _product,
    "sum": _sum,
    "shared and frozen": _shared_and_frozen,
    "network": _network,
    "fixed noise": lambda: OwnGP(
        likelihood=FixedNoiseGaussianLikelihood(torch.linspace(0.01, 0.1, len(Y)))
    ),
    "branching": lambda: OwnGP(ScaleKernel(BranchingKernel(INDEX))),
    "listed": _listed,
}


def two_parameters(data=TRAIN, **options):
    """A model that samples quickly, since only its two variances are free."""
    model = alf.FunctionalGP(data, "Edn", **options)
    model.kernels["x"].requires_grad_(False)
    return model


def scattered_fit(model, draws=3, spread=0.3):
    """Return a `Fit` whose draws lie around the model's parameters, with no training."""
    process = Process(model)
    centre = torch.cat([process.model.get_parameter(p.name).ravel() for p in process.parameters])
    raw = centre.cpu().numpy() + spread * np.random.default_rng(0).normal(size=(draws, len(centre)))
    statistics = pd.DataFrame({"chain": np.zeros(draws, int), "log_posterior": np.zeros(draws)})
    record = Record("nuts", 0, {}, pd.DataFrame(), statistics)
    return alf.Fit(model, process, raw, record, Diagnostics())


def quietly(call):
    """For runs too short to be sound."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", alf.FitWarning)
        return call()


def global_state():
    settings = [
        (name, {key: value for key, value in vars(setting).items() if key.startswith("_")})
        for module in (gpytorch.settings, linear_operator.settings)
        for name, setting in vars(module).items()
        if isinstance(setting, type)
    ]
    return {
        "torch": (torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled()),
        "torch generator": torch.get_rng_state().tolist(),
        "numpy": (repr(np.random.get_state()), np.geterr()),  # noqa: NPY002
        "python generator": random.getstate(),
        "gpytorch": settings,
        "pyro": (pyro.settings.get(), list(pyro.get_param_store().keys())),
        "warnings": list(warnings.filters),
    }
