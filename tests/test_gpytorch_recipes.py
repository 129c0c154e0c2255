"""GPyTorch's documented ways of using a model work with ours, or say why not."""

import gpytorch
import pytest
import torch

import gpytorch_alf as alf
from tests.examples import INDEX, QUICK, TEST, TRAIN, X_TEST, X


def test_a_prediction_follows_a_change_of_parameters():
    model = alf.FunctionalGP(TRAIN).eval()
    new = model.encode(TEST)
    before = model(new).mean
    model.kernels["x"].location = 0.9
    after = model(new).mean
    assert not torch.allclose(after, before)
    torch.testing.assert_close(after, model.train().eval()(new).mean)


def test_a_batch_of_diagonals_as_long_as_the_batch_stays_a_batch():
    kernel = alf.ALFKernel(INDEX, batch_shape=[3]).double()
    kernel.location = [0.1, 0.5, 0.9]
    expected = kernel(X[:3], X[3:6]).to_dense().diagonal(dim1=-2, dim2=-1)
    torch.testing.assert_close(kernel(X[:3], X[3:6], diag=True), expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", ["ADE", "spline"])
def test_a_model_with_our_priors_can_be_traced(family):
    class Mean(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.gp = alf.FunctionalGP(TRAIN, family).eval()

        def forward(self, x):
            return self.gp(x).mean

    module = Mean()
    with torch.no_grad(), gpytorch.settings.fast_pred_var(), gpytorch.settings.trace_mode():
        expected = module(X_TEST)
        torch.testing.assert_close(torch.jit.trace(module, X_TEST)(X_TEST), expected)


@pytest.mark.parametrize("batch", [(), (12,)])
def test_pyro_draws_one_vector_of_spline_coefficients_for_each_kernel(batch):
    with torch.random.fork_rng(devices=[]):
        drawn = alf.SplineKernel(INDEX, batch_shape=batch).pyro_sample_from_prior().coefficients
    assert drawn.shape == (*batch, 1, 12)
    assert len(drawn.unique()) == drawn.numel()


def test_fitting_in_inference_mode_names_it():
    with torch.inference_mode(), pytest.raises(RuntimeError, match="inference_mode.*outside it"):
        alf.fit(TRAIN, **QUICK)
