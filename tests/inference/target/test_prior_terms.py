import gpytorch
import numpy as np
import pytest
import torch
from gpytorch.kernels import RBFKernel, ScaleKernel
from gpytorch.means import ConstantMean
from gpytorch.priors import GammaPrior, HalfNormalPrior, LogNormalPrior, NormalPrior
from scipy import stats

import gpytorch_alf as alf
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.kernels import CombinedKernel, VectorKernel
from tests import formulas
from tests.examples import INDEX, OwnGP, X, Y


def scale_only(prior=None, closure=None):
    model = OwnGP(ScaleKernel(RBFKernel(), outputscale_prior=None if closure else prior))
    if closure:
        model.covar_module.register_prior("own_prior", prior, closure)
    model.requires_grad_(False).covar_module.raw_outputscale.requires_grad_()
    return model


def on_variance(z):
    return stats.gamma(2, scale=1 / 4).logpdf(np.exp(z)) + z


def on_sd(z):
    return stats.halfnorm(scale=2).logpdf(np.exp(z / 2)) + z / 2 - np.log(2)


def on_raw(z):
    raw = np.log(np.expm1(np.exp(z)))
    return stats.norm.logpdf(raw) + z + np.log1p(np.exp(-raw))


@pytest.mark.parametrize(
    ("prior", "closure", "expected"),
    [
        (GammaPrior(2.0, 4.0), None, on_variance),
        (GammaPrior(2.0, 4.0), lambda m: m.outputscale, on_variance),
        (LogNormalPrior(0.0, 1.0), None, stats.norm.logpdf),
        (NormalPrior(0.0, 1.0, transform=torch.log), None, stats.norm.logpdf),
        (HalfNormalPrior(2.0), lambda m: m.outputscale.sqrt(), on_sd),
        (alf.priors.HalfNormalSdPrior(2.0), None, on_sd),
        (NormalPrior(0.0, 1.0), "raw_outputscale", on_raw),
    ],
)
def test_a_prior_is_the_density_of_what_it_was_put_on(prior, closure, expected):
    posterior = alf.LogPosterior(scale_only(prior, closure))
    z = torch.tensor([-0.7], dtype=torch.float64, requires_grad=True)
    value = posterior._target.log_prior(z)
    assert value.item() == pytest.approx(expected(-0.7), abs=1e-8)
    slope = formulas.slopes(lambda at: expected(at[0]), [-0.7])
    np.testing.assert_allclose(torch.autograd.grad(value, z)[0], slope, atol=1e-8)


@pytest.mark.parametrize(
    ("prior", "closure", "words"),
    [
        (LogNormalPrior(0.0, 2.0), None, "LogNormalPrior(loc=0, scale=2), on the variance"),
        (HalfNormalPrior(2.0), "raw_outputscale", "HalfNormalPrior(scale=2), on a function of it"),
        (alf.priors.HalfNormalSdPrior(2.0), None, "HalfNormalSdPrior(scale=2)"),
    ],
)
def test_a_prior_is_described_with_what_it_acts_on(prior, closure, words):
    (term,) = Target(scale_only(prior, closure)).terms
    assert term.describe() == f"{words}: your own"


def supplied(model):
    terms = Target(model).terms
    return {term.parameters[0].name: term.prior for term in terms if term.supplied}


def pooled_sd(x):
    return x.numpy().var(0, ddof=1).mean() ** 0.5


@pytest.mark.parametrize("mean", ["zero", "free", "frozen"])
def test_missing_priors_are_the_papers_on_the_scale_of_the_data(mean):
    y, module = 300 + 7 * Y, None if mean == "zero" else ConstantMean()
    if mean == "frozen":
        module.initialize(constant=290.0).requires_grad_(False)
    noise, signal, lengthscale = supplied(OwnGP(x=40 * X + 9, y=y, mean=module)).values()
    offset = {"zero": 300, "free": 0, "frozen": 10}[mean]
    assert noise.scale.item() == pytest.approx(y.std().item())
    assert signal.scale.item() == pytest.approx(np.hypot(y.std().item(), offset))
    assert lengthscale.rate.item() == pytest.approx(5 * 40 * pooled_sd(X))


def test_the_users_prior_is_kept():
    kernel = alf.ALFKernel(INDEX, lengthscale_prior=GammaPrior(2.0, 1.0))
    model = OwnGP(ScaleKernel(kernel, outputscale_prior=GammaPrior(2.0, 1.0)))
    assert list(supplied(model)) == ["likelihood.noise_covar.raw_noise"]


def test_the_lengthscale_prior_follows_what_the_kernel_sees():
    kernel = alf.ALFKernel(INDEX[:3], active_dims=[5, 6, 7])
    prior = supplied(OwnGP(kernel, features=torch.nn.Tanh()))["covar_module.raw_lengthscale"]
    assert prior.rate.item() == pytest.approx(5 * pooled_sd(X[:, 5:].tanh()))


def test_each_part_of_a_combined_kernel_gets_its_own_prior():
    kernel = CombinedKernel({"curve": alf.ALFKernel(INDEX[:7]), "scalar": VectorKernel(1)})
    x = X * torch.tensor([1.0] * 7 + [100.0])
    _, curve, scalar = supplied(OwnGP(kernel, x=x)).values()
    assert curve.rate.item() == pytest.approx(5 * pooled_sd(x[:, :7]))
    assert scalar.rate.item() == pytest.approx(5 * pooled_sd(x[:, 7:]))


def test_a_prior_on_two_parameters_covers_both():
    model = OwnGP(ScaleKernel(RBFKernel()))
    model.covar_module.register_prior(
        "ratio", NormalPrior(0.0, 1.0), lambda m: m.outputscale / m.base_kernel.lengthscale
    )
    model.likelihood.requires_grad_(False)
    value = Target(model).log_prior(torch.tensor([0.5, 0.2], dtype=torch.float64))
    assert value.item() == pytest.approx(stats.norm.logpdf(np.exp(0.3)) + 0.7)


def test_a_closure_that_ignores_its_module_is_refused():
    model = OwnGP(gpytorch.kernels.RBFKernel())
    model.register_prior("stray", GammaPrior(2.0, 1.0), lambda _: model.covar_module.lengthscale)
    with pytest.raises(TypeError, match="stray does not read the module"):
        alf.LogPosterior(model)
