import numpy as np
import torch
from scipy import stats

from gpytorch_alf.solvers.density import gaussian_log_density


def problem(*batch):
    rng = np.random.default_rng(0)
    shapes = ((*batch, 5, 5), (*batch, 5), (*batch, 5))
    return [torch.tensor(rng.normal(size=shape), requires_grad=True) for shape in shapes]


def density(root, noise_sd, residual):
    return gaussian_log_density(root @ root.mT, noise_sd**2, residual)


def test_each_member_of_a_batch_matches_scipy():
    arguments = problem(3)
    expected = [
        stats.multivariate_normal(cov=root @ root.T + np.diag(sd**2)).logpdf(residual)
        for root, sd, residual in zip(*(a.detach().numpy() for a in arguments), strict=True)
    ]
    np.testing.assert_allclose(density(*arguments).detach(), expected, rtol=1e-11)


def test_gradients_match_finite_differences():
    assert torch.autograd.gradcheck(density, problem(2))


def test_a_failed_factor_gives_nan_and_spares_the_rest_of_its_batch():
    covariance = torch.stack([torch.eye(3), torch.ones(3, 3), -torch.eye(3)]).requires_grad_()
    values = gaussian_log_density(covariance, torch.zeros(3, 3), torch.ones(3, 3))
    assert values.isnan().tolist() == [False, True, True]
    values.sum().backward()
    torch.testing.assert_close(covariance.grad[0], (torch.ones(3, 3) - torch.eye(3)) / 2)


def test_arguments_are_left_as_they_were():
    covariance = torch.eye(3)
    gaussian_log_density(covariance, torch.ones(3), torch.ones(3))
    assert torch.equal(covariance, torch.eye(3))


def test_a_second_backward_pass_gives_the_same_gradient():
    root = torch.tensor(np.random.default_rng(0).normal(size=(6, 6)), requires_grad=True)
    ones = torch.ones(6, dtype=torch.float64)
    value = gaussian_log_density(root @ root.T, ones, ones)
    first, second = (torch.autograd.grad(value, root, retain_graph=True)[0] for _ in range(2))
    assert torch.equal(first, second)
