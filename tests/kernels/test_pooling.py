import numpy as np
import pytest
import torch

import gpytorch_alf as alf
from tests.kernels.cases import curves, dense, integral, numpy_distance, shaken

EVEN = np.linspace(0, 1, 129)


def bumps(t, places, heights):
    return torch.tensor(heights[:, None] * np.exp(-(((t - places[:, None]) / 0.02) ** 2)))


def test_the_summaries_of_the_curve_itself_are_its_soft_extremes():
    t = EVEN**1.4
    x = curves(20, width=129).cumsum(-1)
    found = alf.PoolingKernel(alf.ALFKernel(t).double(), x).summaries(x).reshape(20, 5, -1)[..., 0]
    u = x.numpy() - np.trapezoid(x.numpy(), t).mean()
    u /= np.sqrt(integral((u**2).mean(0), t))
    pools = [
        np.log(integral(np.exp(beta * u), t)) / beta if beta else np.trapezoid(u, t)
        for beta in (-8, -2, 0, 2, 8)
    ]
    expected = [(pool - pool.mean()) / pool.std(ddof=1) for pool in pools]
    np.testing.assert_allclose(found.T, expected, atol=1e-9)


def test_the_wettest_spell_goes_with_the_soft_maximum_of_its_width():
    x = torch.tensor(np.random.default_rng(0).exponential(size=(200, 129)))
    wettest = x.unfold(-1, 16, 1).mean(-1).amax(-1)
    summaries = alf.PoolingKernel(alf.ALFKernel(EVEN).double(), x).summaries(x)
    by_width = summaries.reshape(200, 5, -1)[:, -1, :7].numpy()
    assert np.corrcoef(wettest, by_width.T)[0, 1:].argmax() == 4


@pytest.mark.parametrize("t", [EVEN, np.linspace(0, 1, 200) ** 1.2])
def test_moving_a_feature_changes_the_summaries_far_less_than_growing_it(t):
    rng = np.random.default_rng(0)
    x = bumps(t, rng.uniform(0.2, 0.8, 50), rng.uniform(1, 3, 50))
    summaries = alf.PoolingKernel(alf.ALFKernel(t).double(), x).summaries
    first, moved, grown = summaries(bumps(t, np.array([0.35, 0.6, 0.35]), np.array([2, 2, 3.0])))
    assert (moved - first).abs().median() < 0.1 * (grown - first).abs().median()


def test_the_pooled_distance_adds_to_the_base_kernels():
    index, x = np.arange(16.0), curves(12, width=16)
    kernel = shaken(alf.PoolingKernel(alf.ALFKernel(index), x))
    pooled, values = kernel.summaries(x).numpy(), x.numpy()
    weights = (kernel.log_pooled_scale().exp() * kernel.pooled_lengthscale).square().detach()[0]
    assert float(weights.sum()) == pytest.approx(1)
    d = numpy_distance(kernel.base_kernel, (values[:, None] - values) ** 2, index)
    d += (pooled[:, None] - pooled) ** 2 @ weights.numpy() / kernel.pooled_lengthscale.item() ** 2
    np.testing.assert_allclose(dense(kernel, x).detach(), np.exp(-d / 2), atol=1e-12)


def test_the_kept_answer_follows_a_change_in_place():
    x = curves(6)
    summaries = alf.PoolingKernel(alf.ALFKernel(range(7)).double(), x).summaries
    before = summaries(x)
    x[0] = x[1]
    torch.testing.assert_close(summaries(x)[0], before[1])


def test_summaries_that_vary_by_rounding_alone_are_zero():
    shape = torch.linspace(0, 5, 16).sin()
    x = (curves(10, width=1).float() + shape).double() - shape
    summaries = alf.PoolingKernel(alf.ALFKernel(range(16)).double(), x).summaries
    assert summaries(x + 1e-3 * curves(10, width=16)).abs().max() < 5
