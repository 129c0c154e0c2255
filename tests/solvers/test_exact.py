import numpy as np
import pytest
import torch

import gpytorch_alf as alf
from tests import formulas
from tests.examples import INDEX, OWN_MODELS, X_TEST, OwnGP, X, Y, scattered_fit


def test_a_thousand_rows_are_predicted_exactly():
    data = alf.datasets.simulate(1010, index=INDEX, seed=0)
    train, test = data[:1000], data[1000:]
    fit = scattered_fit(alf.FunctionalGP(train), 1)
    mean, covariance = formulas.Reference(train).predictive(train, test, *formulas.ade_draws(fit))
    expected = np.column_stack([mean, np.diag(covariance) ** 0.5])
    np.testing.assert_allclose(fit.predict(test)[["mean", "sd"]], expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("name", OWN_MODELS)
def test_own_models_predict_as_gpytorch_does_at_the_draw(name):
    model = OWN_MODELS[name]()
    fit = scattered_fit(model, 1)
    free = [parameter for parameter in model.double().parameters() if parameter.requires_grad]
    torch.nn.utils.vector_to_parameters(torch.tensor(fit._posterior.raw[0]), free)
    with torch.no_grad():
        expected = model.eval()(X_TEST)
    found = fit.predict(X_TEST, noise=False)
    np.testing.assert_allclose(found["mean"], expected.mean, atol=1e-8)
    np.testing.assert_allclose(found["sd"], expected.stddev, atol=1e-8)


@pytest.mark.parametrize("exact", [False, True])
def test_new_rows_reach_the_model_in_chunks_of_bounded_size(monkeypatch, exact):
    fit, sizes, forward = scattered_fit(OWN_MODELS["sum"](), 1), [], OwnGP.forward
    whole = fit.predict(X_TEST)
    monkeypatch.setattr(OwnGP, "forward", lambda self, x: sizes.append(len(x)) or forward(self, x))
    many = fit.predict(X_TEST.repeat(2000, 1), exact=exact)
    assert max(sizes) < 3000
    np.testing.assert_allclose(many, np.tile(whole, (2000, 1)), atol=1e-10)


def test_inputs_that_came_out_of_a_network_are_usable():
    scale = torch.ones(8, dtype=torch.float64, requires_grad=True)
    fit = scattered_fit(OwnGP(x=X * scale, y=Y * scale[0]))
    assert fit.predict(X_TEST * scale).equals(scattered_fit(OwnGP()).predict(X_TEST))
