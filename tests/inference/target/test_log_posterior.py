import gpytorch
import numpy as np
import pytest
import torch
from gpytorch.constraints import GreaterThan
from gpytorch.kernels import ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from linear_operator.utils.errors import NotPSDError

import gpytorch_alf as alf
from gpytorch_alf.inference.target.target import Target
from tests import formulas
from tests.examples import INDEX, OWN_MODELS, TRAIN, OwnGP, X, Y

Z = np.array([-3.0, 0.4, 0.1, -0.5, 1.2, 0.3])


def value_and_gradient(posterior, z):
    z = torch.as_tensor(z).clone().requires_grad_()
    value = posterior(z)
    return value.item(), torch.autograd.grad(value, z)[0].numpy()


@pytest.mark.parametrize(("rows", "directions"), [(30, 6), (1000, 1)])
def test_value_and_gradient_match_numpy(rows, directions):
    data = alf.datasets.simulate(rows, index=INDEX, seed=0)
    model, reference = alf.FunctionalGP(data), formulas.Reference(data)
    least_noise = model.likelihood.noise_covar.raw_noise_constraint.lower_bound.item()
    along = np.random.default_rng(0).normal(size=(directions, 6)) / 2

    def expected(steps):
        z = Z + steps @ along
        p = formulas.ade_parameters(z, least_noise)
        return reference.log_likelihood(data, p) + formulas.ade_log_prior(z, p)

    value, gradient = value_and_gradient(alf.LogPosterior(model), Z)
    origin = np.zeros(directions)
    assert value == pytest.approx(expected(origin), abs=1e-8)
    np.testing.assert_allclose(along @ gradient, formulas.slopes(expected, origin), rtol=1e-8)


@pytest.mark.parametrize("name", OWN_MODELS)
def test_own_models_have_gpytorchs_likelihood_and_a_true_gradient(name):
    model = OWN_MODELS[name]()
    posterior = alf.LogPosterior(model)
    z = posterior.position()
    value, gradient = value_and_gradient(posterior, z)

    model.double().features.eval()
    marginal = model.likelihood(model(*model.train_inputs))
    expected = marginal.log_prob(model.train_targets).item()
    assert value - Target(OWN_MODELS[name]()).log_prior(z).item() == pytest.approx(
        expected, abs=1e-8
    )

    along = np.random.default_rng(0).normal(size=len(z))
    slope = formulas.slopes(lambda s: posterior(z + torch.tensor(s * along)).item(), [0.0], 1e-4)
    assert gradient @ along == pytest.approx(slope[0], rel=1e-7)


@pytest.mark.parametrize(("name", "batches"), [("float32", True), ("branching", False)])
def test_a_batch_of_points_equals_one_at_a_time(name, batches):
    posterior = alf.LogPosterior(OWN_MODELS[name]())
    points = np.random.default_rng(0).normal(size=(3, posterior.dimension))
    target = Target(OWN_MODELS[name]())
    values, gradients = target.gradients(points)
    assert target.batches == batches
    for point, value, gradient in zip(points, values, gradients, strict=True):
        alone = value_and_gradient(posterior, point)
        np.testing.assert_allclose([value, *gradient], [alone[0], *alone[1]], rtol=1e-9)


def test_position_is_the_log_or_logit_whatever_the_constraint():
    model = OwnGP(likelihood=GaussianLikelihood(noise_constraint=GreaterThan(0.25, transform=None)))
    posterior = alf.LogPosterior(model)
    model.likelihood.noise, model.covar_module.outputscale = 0.75, 4.0
    model.covar_module.base_kernel.initialize(lengthscale=2.0, location=0.2, rate=3.0)
    np.testing.assert_allclose(posterior.position(), np.log([0.5, 4, 2, 0.25, 3, 1]), atol=1e-12)


def test_gpytorchs_approximations_have_no_effect():
    posterior = alf.LogPosterior(OwnGP())
    with gpytorch.settings.max_cholesky_size(0), gpytorch.settings.fast_computations():
        rough = posterior(Z)
    assert rough == posterior(Z)


def test_a_failure_is_raised_to_the_caller():
    likelihood = GaussianLikelihood(noise_constraint=GreaterThan(0.0))
    model = OwnGP(ScaleKernel(alf.ALFKernel(INDEX)), x=X[[0, 1] * 15], y=Y, likelihood=likelihood)
    with pytest.raises(NotPSDError, match="lower bound on the noise"):
        alf.LogPosterior(model)([-200.0, 0, 0, 0, 0, 0])


def test_a_point_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match=r"shape \(6,\)"):
        alf.LogPosterior(alf.FunctionalGP(TRAIN))(torch.zeros(5))


def test_a_wholly_frozen_model_is_refused():
    with pytest.raises(ValueError, match="nothing to fit"):
        alf.LogPosterior(OwnGP().requires_grad_(False))
