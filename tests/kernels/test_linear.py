"""The linear term in a user's own model."""

import pickle
import warnings

import gpytorch
import numpy as np
import pytest
import torch
from gpytorch.constraints import Interval
from gpytorch.kernels import RBFKernel, ScaleKernel
from torch.testing import assert_close

import gpytorch_alf as alf
from gpytorch_alf.kernels import exp_positive
from gpytorch_alf.priors import LogNormalPrior, NormalPrior, RandomWalkPrior, UniformPrior
from tests.examples import QUICK, TRAIN, X, Y
from tests.kernels.cases import INDEX, curves, dense, shaken


def scaled(x):
    return (x - x.mean(0)) / x.var(0).mean().sqrt()


def rich_curve_kernel(index, x, **options):
    weight = alf.SplineKernel(index, coefficients_prior=RandomWalkPrior(12, 1.5), **options)
    return alf.PoolingKernel(alf.FilterKernel(weight, x), x)


@pytest.mark.parametrize("has_scalar", [False, True])
def test_a_kernel_built_by_hand_equals_that_of_functional_gp(has_scalar):
    inputs, x = dict(TRAIN.inputs), scaled(X)
    parts = {"x": rich_curve_kernel(TRAIN["x"].index, x, lengthscale_prior=LogNormalPrior(0.75, 1))}
    if has_scalar:
        scalar = 50 + curves(len(x), width=1)
        inputs["s"], x = scalar, torch.cat([x, scaled(scalar)], dim=-1)
        parts["s"] = alf.VectorKernel(1, lengthscale_prior=LogNormalPrior(0.75, 1))
    combined = alf.CombinedKernel(parts, nu=2.5)
    own = alf.LinearTermKernel(combined, LogNormalPrior(0, 3), exp_positive()).double()

    options = {"filter": True, "pooling": True, "linear": True, "nu": 2.5}
    model = alf.FunctionalGP(alf.Dataset(inputs, TRAIN.y), "spline", **options)
    built = model.covar_module
    assert_close(x, model.train_inputs[0])
    # FunctionalGP registers the same modules in another order.
    assert sorted(repr(own).splitlines()) == sorted(repr(built).splitlines())
    assert_close(own.state_dict(), built.state_dict())
    own.load_state_dict(shaken(built).state_dict())
    assert_close(dense(own, x, x[:5]), dense(built, x, x[:5]))


def test_a_batch_around_a_filter_and_pooling_keeps_its_columns_and_pickles():
    x, columns = curves(20, width=9), [8, 0, 2, 3, 5, 6, 7]
    base = rich_curve_kernel(INDEX, x, batch_shape=[3], active_dims=columns)
    kernel = pickle.loads(pickle.dumps(shaken(alf.LinearTermKernel(base))))
    matrices = dense(kernel, x)
    assert_close(matrices, kernel.forward(x[:, columns], x[:, columns]))
    assert_close(dense(kernel[1], x), matrices[1])
    assert_close(kernel(x[:3], diag=True), matrices.diagonal(dim1=-2, dim2=-1)[:, :3])
    assert_close(dense(kernel.float(), x.float()), matrices.float(), rtol=1e-4, atol=1e-4)


def test_a_batch_of_scales_can_share_one_base_kernel(nu):
    base, x = alf.ALFKernel(INDEX, nu=nu), curves(4)
    kernel = shaken(alf.LinearTermKernel(base, batch_shape=[2]))
    single = alf.LinearTermKernel(base).double()
    single.outputscale, single.linear_sd = kernel.outputscale[1].item(), kernel.linear_sd[1].item()
    assert_close(dense(kernel, x)[1], dense(single, x), rtol=1e-13, atol=0)
    assert_close(dense(kernel[1], x), dense(single, x))
    assert_close(kernel(x, diag=True)[1], single(x, diag=True))


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ({}, 1.0),
        ({"linear_sd_prior": UniformPrior(2.0, 4.0)}, 3.0),
        ({"linear_sd_prior": NormalPrior(0.0, 1.0)}, 1.0),
        ({"linear_sd_constraint": Interval(0.1, 0.3)}, 0.2),
    ],
)
def test_the_linear_term_takes_a_prior_and_a_constraint(options, start):
    kernel = alf.LinearTermKernel(alf.ALFKernel(INDEX), **options)
    assert kernel.linear_sd.item() == pytest.approx(start)
    assert repr(kernel.linear_sd_prior) == repr(
        options.get("linear_sd_prior", LogNormalPrior(0, 1.5))
    )
    with pytest.raises(ValueError, match="linear_sd must be finite and within its constraint"):
        kernel.linear_sd = -1.0


class Doubled(alf.ALFKernel):
    def forward(self, x1, x2, **params):
        return 2 * super().forward(x1, x2, **params)


@pytest.mark.parametrize(
    "base", [RBFKernel(), ScaleKernel(alf.ALFKernel(INDEX)), Doubled(INDEX), INDEX]
)
def test_a_base_kernel_that_is_no_plain_distance_is_refused(base):
    with pytest.raises(TypeError, match=f"such as SplineKernel.*got a {type(base).__name__}"):
        alf.LinearTermKernel(base)


class Own(gpytorch.models.ExactGP):
    def __init__(self, x, y, kernel):
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood())
        self.mean_module, self.covar_module = gpytorch.means.ZeroMean(), kernel

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))


@pytest.mark.parametrize("wrap", [lambda one: one, lambda one: alf.CombinedKernel({"x": one})])
def test_the_trainer_supplies_the_missing_priors_and_predicts_as_gpytorch_does(wrap):
    x = scaled(X)
    kernel = alf.LinearTermKernel(wrap(alf.ALFKernel(TRAIN["x"].index)))
    model = Own(x[:24], Y[:24], kernel).double()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", alf.FitWarning)
        fit = alf.Trainer(model, **QUICK).fit()
    assert "InverseGammaPrior" in str(dict(fit.priors))
    expected = model.eval()(x[24:]).mean.detach()
    np.testing.assert_allclose(fit.predict(x[24:])["mean"], expected, atol=1e-6)
