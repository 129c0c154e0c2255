"""Posteriors to test samplers on, and how to compare draws. The quick tests use them too."""

import copy
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from scipy.spatial.distance import cdist

import gpytorch_alf as alf
from gpytorch_alf.inference.sampling.convergence import effective_sizes

REFERENCE = Path(__file__).parent / "reference"
# Stan's 12,000 draws have at least this effective size for every parameter.
STAN_ESS = 3400


def reference_model() -> alf.FunctionalGP:
    """ADE on the 100 runs for which Stan's quantiles are known."""
    return alf.FunctionalGP(alf.read_table(REFERENCE / "ade.csv", output="tb"))


def stan_quantiles() -> pd.DataFrame:
    return pd.read_csv(REFERENCE / "ade_quantiles.csv", index_col="quantile")


def bimodal_model(model: str = "SDE", rows: int = 60) -> alf.FunctionalGP:
    """Curves that nearly mirror themselves, so that a peak at τ fits about as well as at 1 − τ."""
    data = alf.datasets.simulate(rows, 21, location=0.15, rate=12, lengthscale=0.7, seed=3)
    values = data["x"].values.copy()
    values[:, 11:] = values[:, 9::-1] + 0.02 * np.random.default_rng(0).normal(size=(rows, 10))
    bump = values[:, 2:5].mean(axis=1)
    y = np.sin(2 * bump) + 0.1 * np.random.default_rng(1).normal(size=rows)
    return alf.FunctionalGP(alf.Dataset({"x": alf.Curves(values, data["x"].index)}, y), model)


def weak_model() -> alf.FunctionalGP:
    """Six parameters from twelve runs."""
    return alf.FunctionalGP(alf.datasets.load_sounder(inputs=["rh"])[:12])


def quantile_z(draws: pd.DataFrame, quantiles: pd.DataFrame, reference_ess: float) -> pd.DataFrame:
    """Return how far the share of draws below each quantile is from its level, in standard errors.

    The error counts the autocorrelation of the draws and the reference's own Monte Carlo error.
    """
    levels = quantiles.index.to_numpy()
    scores = {}
    for name in quantiles:
        below = (draws[name].to_numpy()[:, None] < quantiles[name].to_numpy()).astype(float)
        ess = np.maximum(effective_sizes(below[None]), len(draws) / 20)
        error = np.sqrt(levels * (1 - levels) * (1 / ess + 1 / reference_ess))
        scores[name] = (below.mean(axis=0) - levels) / error
    return pd.DataFrame(scores, index=quantiles.index)


def calibration_ranks(seed: int, rows: int, **options: object) -> tuple[pd.Series, alf.Fit]:
    """Draw ADE parameters from the priors and outputs from the model, in plain NumPy, and fit.

    Returns:
        For each parameter, and for the log likelihood, the share of thinned draws below the
        truth, which is uniform if the sampler is right; and the fit.
    """
    rng = np.random.default_rng(seed)
    truth = pd.Series(
        {
            "x.lengthscale": 1 / rng.gamma(5, 1 / 5),
            "x.location": rng.uniform(),
            "x.rate": abs(rng.normal(0, 10**0.5)),
            "x.asymmetry": rng.lognormal(),
            "signal_sd": abs(rng.normal()),
            "noise_sd": abs(rng.normal()),
        }
    )
    model = alf.FunctionalGP(alf.datasets.simulate(rows, 12, seed=rng))
    x, t = model.train_inputs[0].numpy(), np.linspace(0, 1, 12)

    def factor(parameters: np.ndarray) -> np.ndarray:
        lengthscale, location, rate, asymmetry, signal_sd, noise_sd = parameters
        rates = np.where(t <= location, rate / asymmetry, rate * asymmetry)
        weights = np.r_[0.5, np.ones(10), 0.5] / 11 * np.exp(-rates * abs(t - location))
        distance = cdist(x, x, "sqeuclidean", w=weights) / lengthscale**2
        return np.linalg.cholesky(signal_sd**2 * np.exp(-distance / 2) + noise_sd**2 * np.eye(rows))

    return _ranks(model, truth, factor, rng, seed=seed, **options)


def filtered_ranks(seed: int, rows: int, **options: object) -> tuple[pd.Series, alf.Fit]:
    """Do the same for a spline with a filter, which has 18 parameters.

    The parameters are drawn in NumPy. The covariance is that of the kernel's own `forward`.
    """
    rng = np.random.default_rng(seed)
    model = alf.FunctionalGP(alf.datasets.simulate(rows, 12, seed=rng), "spline", filter=True)
    kernel = copy.deepcopy(model.covar_module.base_kernel.parts[0])
    walk = np.append(0, rng.normal(0, 1.5, 11).cumsum())
    vectors = {
        "gain_steps": rng.normal(kernel.spectrum.whitening.numpy() / 2, 9 / 3**0.5),
        "coefficients": walk - walk.mean() + rng.normal(0, 1.5),
    }
    truth = pd.Series(
        {f"x.{name}[{at}]": one for name, row in vectors.items() for at, one in enumerate(row)}
        | {"x.lengthscale": rng.lognormal(0.75, 1), "signal_sd": rng.lognormal(0, 1.5)}
        # The noise has a floor of 10⁻⁴.
        | {"noise_sd": next(sd for sd in rng.lognormal(-1.5, 2.5, 9) if sd > 1e-4)}
    )

    @torch.no_grad()
    def factor(parameters: np.ndarray) -> np.ndarray:
        gain_steps, coefficients, (lengthscale, signal_sd, noise_sd) = np.split(parameters, [3, 15])
        kernel.initialize(gain_steps=torch.tensor(gain_steps))
        kernel.base_kernel.initialize(
            coefficients=torch.tensor(coefficients), lengthscale=torch.tensor(lengthscale)
        )
        correlation = kernel(model.train_inputs[0]).to_dense().numpy()
        return np.linalg.cholesky(signal_sd**2 * correlation + noise_sd**2 * np.eye(rows))

    return _ranks(model, truth, factor, rng, seed=seed, **options)


def _ranks(
    model: alf.FunctionalGP,
    truth: pd.Series,
    factor: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    **options: object,
) -> tuple[pd.Series, alf.Fit]:
    """`factor` turns values in the order of `truth` into the outputs' Cholesky factor."""
    y = factor(truth.to_numpy()) @ rng.normal(size=len(model.train_targets))
    # The outputs must stay as drawn: standardising them would change the prior.
    model.set_train_data(targets=torch.tensor(y))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", alf.FitWarning)
        fit = alf.Trainer(model, progress=False, **options).fit()

    def log_likelihood(parameters: np.ndarray) -> float:
        lower = factor(parameters)
        return -np.square(np.linalg.solve(lower, y)).sum() / 2 - np.log(np.diag(lower)).sum()

    table = np.vstack([truth.to_numpy(), fit.draws[truth.index].to_numpy()[::5]])
    table = np.column_stack([table, [log_likelihood(row) for row in table]])
    # The jitter turns a whole-numbered rank into a continuous uniform.
    ranks = ((table[1:] < table[0]).sum(axis=0) + rng.uniform(size=table.shape[1])) / len(table)
    return pd.Series(ranks, index=[*truth.index, "log_likelihood"]), fit


def band_coverage(data_seed: int, **options: object) -> tuple[float, float]:
    """Return the share of grid points whose 95% band holds a known weight, and its mirror image."""
    data = alf.datasets.simulate(150, 25, location=0.35, rate=6, asymmetry=1.5, seed=data_seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", alf.FitWarning)
        band, truth = alf.fit(data, **options).relevance(), data.truth.weight
    true, mirrored = (((band.lower <= w) & (w <= band.upper)).mean() for w in (truth, truth[::-1]))
    return true, mirrored
