import gpytorch
import numpy as np
import pytest
import torch
from gpytorch.kernels import InducingPointKernel, RBFKernel
from gpytorch.likelihoods import GaussianLikelihood, MultitaskGaussianLikelihood

import gpytorch_alf as alf
from gpytorch_alf import memory
from tests.examples import INDEX, TRAIN, OwnGP, X, Y


def spoilt(tensor, at, value):
    tensor = tensor.clone()
    tensor[at] = value
    return tensor


def changed(**attributes):
    model = OwnGP()
    for name, value in attributes.items():
        setattr(model, name, value)
    return model


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: OwnGP(x=spoilt(X, (4, 2), np.nan)), "x is nan in row 4, column 2"),
        (lambda: OwnGP(y=spoilt(Y, 7, np.inf)), "y is inf in row 7"),
        (lambda: OwnGP(y=Y[:-1]), "x has 30 rows but y has 29"),
        (lambda: OwnGP(y=Y[:, None]), "one output"),
        (lambda: OwnGP(y=0 * Y), "y is constant"),
        (lambda: OwnGP(x=X[:, :5]), "n x 8"),
        (lambda: OwnGP(x=X[[0] * 30]), "rows that differ"),
        (lambda: changed(train_inputs=None), "no training data"),
        (lambda: changed(train_inputs=(X, X)), "several training tensors"),
    ],
)
def test_bad_data_are_refused_before_any_work(build, message):
    model = build()
    with pytest.raises(alf.DataError, match=message):
        alf.Trainer(model)


class Unregistered(OwnGP):
    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.hidden[0](x))


def unregistered(through_lambda):
    model = Unregistered()
    model.hidden = [(lambda x: model.covar_module(x)) if through_lambda else RBFKernel().double()]
    return model


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: TRAIN, r"call fit\(data\)"),
        (lambda: OwnGP(likelihood=MultitaskGaussianLikelihood(2)), "not supported"),
        (lambda: changed(outcome_transform=torch.nn.Tanh()), "outcome_transform=None"),
        (lambda: OwnGP(InducingPointKernel(RBFKernel(), X, GaussianLikelihood())), "inducing=300"),
        (lambda: OwnGP(alf.ALFKernel(INDEX, batch_shape=[3])), "batch_shape"),
        (lambda: OwnGP(likelihood=GaussianLikelihood(batch_shape=(3,))), "batch_shape"),
        (lambda: unregistered(False), "not registered"),
        (lambda: unregistered(True), "lambda"),
    ],
)
def test_models_that_would_give_wrong_results_are_refused(build, message):
    model = build()
    with pytest.raises(TypeError, match=message):
        alf.Trainer(model)


@pytest.mark.parametrize("device", ["cuda:99", "gpu"])
def test_a_missing_device_is_refused(device):
    with pytest.raises(ValueError, match=f"device '{device}' cannot be used"):
        alf.Trainer(OwnGP(), device=device)


def test_an_exact_fit_beyond_the_memory_points_to_inducing_curves():
    values = np.random.default_rng(0).normal(size=(1_000_000, 2))
    data = alf.Dataset({"s": values[:, 0]}, values[:, 1])
    with pytest.raises(alf.DataError, match=r"1,000,000 rows needs about .* GB.*inducing=300"):
        alf.fit(data)


def test_inducing_curves_need_memory_for_their_own_number_alone(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda device: 20_000)
    alf.Trainer(alf.FunctionalGP(TRAIN, inducing=10))
    with pytest.raises(alf.DataError, match="Lower inducing"):
        alf.Trainer(alf.FunctionalGP(TRAIN, inducing=25))
