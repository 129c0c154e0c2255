"""Each surrogate sampler, and plain NUTS, forced on the same problems.

    OMP_NUM_THREADS=1 python benchmarks/surrogates.py --seeds 0 1

Times are CPU seconds of the whole fit, with default settings. ESS is the least bulk ESS over the
parameters and the weights. A surrogate that fails its pilot is reported, and nothing replaces it.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from itertools import product
from unittest.mock import patch

import gpytorch
import torch
from common import machine, print_table

import gpytorch_alf as alf
from gpytorch_alf.inference.sampling.chains import Sampler
from gpytorch_alf.inference.sampling.pilots import Pilots


class OwnGP(gpytorch.models.ExactGP):
    """A constant mean and GPyTorch's Matérn kernel, which declares nothing to the surrogates."""

    def __init__(self, data: alf.Dataset) -> None:
        x, y = torch.tensor(data["rh"].values[:, ::12]), torch.tensor(data.y)
        x, y = (x - x.mean(0)) / x.std(0), (y - y.mean()) / y.std()
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood())
        self.mean_module = gpytorch.means.ConstantMean(alf.priors.NormalPrior(0.0, 1.0))
        matern = gpytorch.kernels.MaternKernel(ard_num_dims=x.shape[1])
        self.covar_module = gpytorch.kernels.ScaleKernel(matern)

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))


SAMPLERS = ["regression", "network", "nuts"]
RH, BOTH = alf.datasets.load_sounder(inputs=["rh"]), alf.datasets.load_sounder()
CASES: dict[str, Callable[[], gpytorch.models.ExactGP]] = {
    "ADE 200": lambda: alf.FunctionalGP(RH[:200], "ADE"),
    "ADE 1000": lambda: alf.FunctionalGP(RH[:1000], "ADE"),
    "Own 200": lambda: OwnGP(RH[:200]).double(),
    "Two ADE 500": lambda: alf.FunctionalGP(BOTH[:500], "ADE"),
    "Spline 200": lambda: alf.FunctionalGP(RH[:200], "spline"),
    "Filter 200": lambda: alf.FunctionalGP(RH[:200], "spline", filter=True, linear=True, nu=2.5),
    "ARD 300": lambda: alf.FunctionalGP(RH[:300], "ARD"),
}


class PilotFailed(Exception):
    """Ends a fit that would fall back to another sampler."""


def only(surrogate: str) -> Callable[[Pilots], tuple[str, Sampler]]:
    """Return a replacement for `Pilots.first_passing` that tries that surrogate alone."""

    def first_passing(pilots: Pilots) -> tuple[str, Sampler]:
        sampler = pilots._regression() if surrogate == "regression" else pilots._network()
        if sampler is None:
            raise PilotFailed("; ".join(pilots.verdicts))
        return "guided" if surrogate == "regression" else "guided, network", sampler

    return first_passing


def one_fit(case: str, sampler: str, seed: int) -> list[object]:
    options = {"sampler": "nuts" if sampler == "nuts" else "guided", "progress": False}
    began = time.process_time()
    try:
        with patch.object(Pilots, "first_passing", only(sampler)):
            fit = alf.Trainer(CASES[case](), seed=seed, **options).fit()
    except PilotFailed as failure:
        return [f"{time.process_time() - began:.1f}", "", "", "", "", failure]
    seconds, ess = time.process_time() - began, fit.diagnostics.least_ess
    figures = f"{seconds:.1f}", f"{ess:.0f}", f"{ess / seconds:.1f}"
    counts = fit.evaluations["values"], fit.evaluations["gradients"]
    return [*figures, *counts, " ".join(fit.diagnostics.problems)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=SAMPLERS[:2])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    figures = ["CPU seconds", "ESS", "ESS per second", "Values", "Gradients", "Problems"]
    print_table(["Model and rows", "Sampler", "Seed", *figures], [])
    for run in product(arguments.only, arguments.samplers, arguments.seeds):
        print("| " + " | ".join(map(str, [*run, *one_fit(*run)])) + " |", flush=True)


if __name__ == "__main__":
    main()
