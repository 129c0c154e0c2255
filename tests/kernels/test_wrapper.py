import copy

import pytest
import torch

import gpytorch_alf as alf
from tests.examples import INDEX, X

WRAPS = {
    "filter": lambda kernel: alf.FilterKernel(kernel, X),
    "pooling": lambda kernel: alf.PoolingKernel(kernel, X),
    "both": lambda kernel: alf.PoolingKernel(alf.FilterKernel(kernel, X), X),
}


@pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
def test_a_wrapper_answers_for_its_weight(wrap):
    kernel = wrap(core := alf.ALFKernel(INDEX, "SDE"))
    for ask in (
        lambda k: k.weight(),
        lambda k: k.log_weight(k.unit_index),
        lambda k: k.to_index(k.location),
        lambda k: k.index * k.quadrature * k.lengthscale * k.rate * k.asymmetry,
        lambda k: k.default_lengthscale_prior(X).rate,
    ):
        assert torch.equal(ask(kernel), ask(core))
        assert torch.equal(ask(copy.deepcopy(kernel)), ask(core))
    with pytest.raises(AttributeError, match="wieght"):
        kernel.wieght()


@pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
def test_what_is_set_on_a_wrapper_reaches_its_weight(wrap):
    kernel = wrap(core := alf.ALFKernel(INDEX, "SDE"))
    kernel.lengthscale, kernel.rate_prior = 3.0, (prior := alf.priors.HalfNormalPrior(7.0))
    kernel.initialize(location=0.25)
    assert [core.lengthscale.item(), core.location.item()] == pytest.approx([3, 0.25])
    assert core.rate_prior is prior
    with pytest.raises(AttributeError, match="fixes asymmetry"):
        kernel.asymmetry = 2.0


def test_pooling_answers_for_its_filter():
    kernel = WRAPS["both"](alf.SplineKernel(INDEX))
    kernel.gain_steps = [1.0, 2.0, 3.0]
    assert kernel.base_kernel.gain_steps.tolist() == [[1, 2, 3]]
    assert torch.equal(kernel.gain(), kernel.base_kernel.gain())
