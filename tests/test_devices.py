"""The whole path on a second device gives what it gives on the CPU."""

import gc
from types import FunctionType, ModuleType

import numpy as np
import pytest
import torch
from gpytorch.kernels import ScaleKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.means import ConstantMean
from gpytorch.priors import LogNormalPrior

import gpytorch_alf as alf
from gpytorch_alf.fitted.several import SeveralFits
from tests.examples import (
    INDEX,
    OWN_MODELS,
    QUICK,
    RICH,
    TEST,
    TRAIN,
    X_TEST,
    OwnGP,
    X,
    Y,
    curve_rows,
    laboratory,
    named_rows,
    quietly,
    scattered_fit,
    several_inputs,
)

SEVERAL, LAB, CURVE = several_inputs(12), laboratory(), curve_rows(16)[0]


@pytest.fixture(params=["lazy", pytest.param("cuda", marks=pytest.mark.cuda)])
def device(request):
    return request.getfixturevalue("lazy") if request.param == "lazy" else torch.device("cuda")


def stock_prior():
    """One of GPyTorch's, which ignores `.to()`."""
    return LogNormalPrior(torch.zeros(1), torch.ones(1))


def own_model():
    kernel = ScaleKernel(alf.ALFKernel(INDEX, rate_prior=stock_prior()))
    likelihood = FixedNoiseGaussianLikelihood(0.1 + 0 * Y)
    return OwnGP(kernel, x=X.float(), y=Y.float(), mean=ConstantMean(), likelihood=likelihood)


MODELS = {
    "several": (lambda: alf.FunctionalGP(SEVERAL, {"a": "FPCA", "b": "spline"}, nu=2.5), SEVERAL),
    "inducing": (lambda: alf.FunctionalGP(TRAIN, inducing=5), TEST),
    "rich": (lambda: alf.FunctionalGP(TRAIN, **RICH), TEST),
    "groups": (
        lambda: alf.FunctionalGP(LAB[:14], group_effect=True, transform="power"),
        LAB[14:22],
    ),
    "inducing groups": (
        lambda: alf.FunctionalGP(LAB[:14], group_effect=True, inducing=3),
        LAB[14:22],
    ),
    "curve": (lambda: alf.FunctionalGP(CURVE[:12]), CURVE[12:]),
    "curve, all options": (
        lambda: alf.FunctionalGP(
            alf.Dataset(
                CURVE.inputs, CURVE.output, y_sd=0.01, sample_weight=np.arange(len(CURVE)) + 1
            )[:12],
            transform="power",
        ),
        alf.Dataset(CURVE.inputs, CURVE.output, y_sd=0.02)[12:],
    ),
    "own": (own_model, X_TEST),
}


@pytest.mark.parametrize("name", MODELS)
def test_values_and_gradients(device, name):
    found = []
    for where in (torch.device("cpu"), device):
        posterior = alf.LogPosterior(MODELS[name][0](), device=where)
        z = (posterior.position() + 0.1).requires_grad_()
        value = posterior(z)
        assert value.device.type == where.type
        found.append([value.item(), *torch.autograd.grad(value, z)[0].tolist()])
    np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("name", MODELS)
def test_results_saving_and_loading(device, name, tmp_path):
    def results(fit):
        tables = (
            fit.predict(new),
            fit.validate(new if "curve" in name else (new, np.arange(len(new)))),
            fit.loo().scores,
            fit.simulate(new, seed=0),
            fit.novelty(new),
            fit.outliers()["z"],
            fit.summary(),
            fit.relevance()["mean"],
            fit.influence()["mean"],
            *fit.jacobian(new).values(),
        )
        return np.concatenate([np.ravel(table) for table in tables])

    (make, new), path = MODELS[name], tmp_path / "model.alf"
    here, there = scattered_fit(make(), 1), scattered_fit(make().to(device), 1)
    assert there._posterior.process.x.device.type == device.type
    np.testing.assert_allclose(results(there), results(here), rtol=1e-7, atol=1e-9)
    there.save(path)
    for where in ("cpu", device):
        loaded = alf.load(path, model=make() if name == "own" else None, device=where)
        assert loaded._posterior.process.x.device.type == torch.device(where).type
        np.testing.assert_allclose(loaded.predict(new), here.predict(new), rtol=1e-8)
    if name != "own":
        found, expected = (fit.update(new[:2]).predict(new) for fit in (there, here))
        np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["several", "inducing", "rich", "own", "sum", "many draws"])
def test_the_emulator_moves_and_leaves_its_fit(device, name, monkeypatch):
    make, new = (MODELS | {"sum": (OWN_MODELS["sum"], X_TEST)}).get(name, MODELS["own"])
    monkeypatch.setattr("gpytorch_alf.results.prediction.predictor._CHEAP_ELEMENTS", 0)
    fit = scattered_fit(make(), 12 if name == "many draws" else 2, 0.01)
    expected, emulator = fit.predict(new), fit.emulator().to(device)
    assert (emulator.predictor.blend is not None) == (name == "many draws")
    if isinstance(new, torch.Tensor):
        first = new = new.to(device).requires_grad_()
    else:
        new = {key: torch.tensor(np.array(x)).to(device) for key, x in new.inputs.items()}
        first = next(iter(new.values())).requires_grad_()
    mean, sd = emulator.mean_and_sd(new)
    slopes = torch.autograd.grad(mean.sum(), first)[0]
    assert {mean.device.type, sd.device.type, slopes.device.type} == {device.type}
    np.testing.assert_allclose([mean.tolist(), sd.tolist()], expected[["mean", "sd"]].T, rtol=1e-8)
    np.testing.assert_allclose(slopes.cpu(), next(iter(fit.jacobian(new).values())), atol=1e-8)


def test_variances_are_blended_on_the_fits_device(device, monkeypatch):
    monkeypatch.setattr("gpytorch_alf.results.prediction.predictor._CHEAP_ELEMENTS", 0)
    here, there = (scattered_fit(own_model().to(to), 8, 0.01) for to in ("cpu", device))
    np.testing.assert_allclose(there.predict(X_TEST), here.predict(X_TEST), rtol=1e-6)
    assert there.emulator().predictor.blend.anchors.device.type == device.type


@pytest.mark.parametrize(("sampler", "inducing"), [("nuts", 5), ("guided", None)])
def test_search_and_sampling(device, sampler, inducing):
    def train(where):
        model = alf.FunctionalGP(TRAIN[:8], "SE", inducing=inducing)
        model.covar_module.requires_grad_(False)
        model.likelihood.noise_covar.register_prior("noise_prior", stock_prior(), "noise")
        options = QUICK | {"candidates": 3, "warmup": 0, "draws": 2, "sampler": sampler}
        return quietly(alf.Trainer(model, device=where, **options).fit)

    here, there = train("cpu"), train(device)
    assert (there.sampler, there._posterior.process.x.device.type) == (sampler, device.type)
    assert there.model.train_targets.device.type == "cpu"
    np.testing.assert_allclose(there.draws, here.draws, rtol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_built_and_used_under_another_default_device(device, name):
    make, new = MODELS[name]
    expected = scattered_fit(make(), 1).predict(new)
    with device:
        found = scattered_fit(make().to(device), 1).predict(new)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def devices_within(root):
    """Of every tensor that it refers to, however indirectly."""
    seen, waiting, found = set(), [root], set()
    while waiting:
        if id(item := waiting.pop()) in seen or isinstance(item, type | ModuleType):
            continue
        seen.add(id(item))
        if isinstance(item, torch.Tensor):
            found.add(item.device.type)
        is_function = isinstance(item, FunctionType)
        waiting += (item.__closure__ or ()) if is_function else gc.get_referents(item)
    return found


def own_pooling():
    kernel = alf.PoolingKernel(alf.FilterKernel(alf.ALFKernel(INDEX), X), X)
    return OwnGP(kernel + alf.ALFKernel(INDEX, rate_prior=stock_prior()))


LEAVING = MODELS | {
    "own pooling": (own_pooling, X_TEST),
    "configured": (lambda: alf.configure(own_pooling(), transform="power", inducing=5), X_TEST),
    "named": (lambda: alf.FunctionalGP(named_rows(12)), named_rows(3)),
}


@pytest.mark.parametrize("name", LEAVING)
def test_an_emulator_on_the_cpu_leaves_nothing_on_the_device(device, name):
    make, new = LEAVING[name]
    if name == "named":
        model = make().to(device)
        fit = SeveralFits(model, {n: scattered_fit(m, 1) for n, m in model.by_output.items()})
    else:
        fit = scattered_fit(make().to(device), 1)
    fit.cache_bytes = 0  # So that it must factorise again.
    bare = new if isinstance(new, torch.Tensor) else alf.Dataset(new.inputs)
    expected, emulator = fit.predict(bare), fit.emulator()
    assert device.type in devices_within(emulator)
    assert devices_within(emulator.to("cpu")) == {"cpu"}
    np.testing.assert_allclose(emulator.mean_and_sd(bare)[1], expected["sd"], rtol=1e-7)
    np.testing.assert_allclose(fit.predict(bare), expected)
    assert devices_within(emulator.to(device).cpu()) == {"cpu"}
