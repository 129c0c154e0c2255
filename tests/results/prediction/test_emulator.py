import io
import pickle

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.means import Mean
from pyro import distributions

import gpytorch_alf as alf
from tests.examples import (
    INDEX,
    OWN_MODELS,
    RICH,
    TEST,
    TRAIN,
    X_TEST,
    OwnGP,
    X,
    scattered_fit,
    several_inputs,
)

SEVERAL = several_inputs()
NEW = SEVERAL[30:34]


def named(*arguments, **options):
    return lambda: alf.FunctionalGP(SEVERAL[:30], *arguments, **options)


MODELS = {
    "ADE": named(),
    "components": named({"a": "FPCA", "b": "FFPCA"}, derivative={"a": 1}, scaling="minmax"),
    "derivatives": named("spline", derivative={"a": 2, "b": 1}, smoothing={"a": 5}, nu=2.5),
    "vectors": named({"a": "ARD", "b": "SE"}, smoothing=5, nu=1.5),
    "inducing": named(inducing=12),
    "rich": named("spline", **RICH),
    **OWN_MODELS,
}
# One of each way through the code.
KINDS = ["components", "derivatives", "inducing", "rich", "plain", "product", "sum", "network"]


def arrays(data):
    return {name: np.array(value) for name, value in data.inputs.items()}


def tensors(data):
    return {name: torch.tensor(values) for name, values in arrays(data).items()}


def case(name, draws=2):
    fit = scattered_fit(MODELS[name](), draws)
    return fit, X_TEST[:4].clone() if name in OWN_MODELS else tensors(NEW)


def leaves(inputs):
    return list(inputs.values()) if isinstance(inputs, dict) else [inputs]


def each(function, inputs):
    return (
        {k: function(v) for k, v in inputs.items()}
        if isinstance(inputs, dict)
        else function(inputs)
    )


class WithSd(torch.nn.Module):
    def __init__(self, emulator):
        super().__init__()
        self.emulator = emulator

    def forward(self, inputs):
        return torch.stack(self.emulator.mean_and_sd(inputs), dim=-1)


def differences(fit, inputs, column):
    """Central differences of `predict`, for all rows at once and one value at a time."""
    found = []
    for leaf in leaves(inputs):
        table = leaf.view(len(leaf), -1)
        for at in range(table.shape[1]):
            ends, start = [], table[:, at].clone()
            for step in (1e-5, -1e-5):
                table[:, at] = start + step
                ends.append(fit.predict(inputs, exact=True)[column].to_numpy())
            table[:, at] = start
            found.append((ends[0] - ends[1]) / 2e-5)
    return np.transpose(found)


@pytest.mark.parametrize("name", MODELS)
def test_values_and_slopes_match_predict_and_its_finite_differences(name):
    fit, inputs = case(name)
    emulator, expected = fit.emulator(), fit.predict(inputs, exact=True)
    slopes = {column: differences(fit, inputs, column) for column in ("mean", "sd")}
    np.testing.assert_allclose(emulator(inputs), expected["mean"], atol=1e-9)
    jacobian = np.column_stack(list(fit.jacobian(inputs).values()))
    np.testing.assert_allclose(jacobian, slopes["mean"], atol=1e-7, rtol=1e-5)
    bare = emulator.mean_and_sd(inputs, noise=False)[1]
    np.testing.assert_allclose(bare, fit.predict(inputs, noise=False, exact=True).sd, atol=1e-8)

    each(torch.Tensor.requires_grad_, inputs)
    for column, found in zip(slopes, emulator.mean_and_sd(inputs), strict=True):
        np.testing.assert_allclose(found.detach(), expected[column], atol=1e-9)
        gradients = torch.autograd.grad(found.sum(), leaves(inputs), retain_graph=True)
        np.testing.assert_allclose(np.column_stack(gradients), slopes[column], atol=1e-7, rtol=1e-5)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(("name", "draws"), [*((name, 2) for name in KINDS), ("ADE", 100)])
def test_it_works_under_torch_func_and_torch_export(name, draws):
    fit, inputs = case(name)
    fit = scattered_fit(fit.model, draws, 0.05)
    row = each(lambda x: x[0], inputs)
    for module in (fit.emulator(), WithSd(fit.emulator())):
        expected = module(inputs)
        torch.testing.assert_close(torch.func.vmap(module)(inputs), expected)
        forward, backward = (f(module)(row) for f in (torch.func.jacfwd, torch.func.jacrev))
        torch.testing.assert_close(forward, backward)
    assert (module.emulator.predictor.blend is not None) == (draws == 100)

    rows = torch.export.Dim("rows", min=2, max=20)
    shapes = (each(lambda _: {0: rows}, inputs),)
    exported, file = torch.export.export(module, (inputs,), dynamic_shapes=shapes), io.BytesIO()
    torch.export.save(exported, file)
    other = each(lambda x: 0.9 * x[:3], inputs)
    torch.testing.assert_close(torch.export.load(file).module()(other), module(other))


@pytest.mark.parametrize("nu", [None, 2.5])
def test_second_derivatives_hold_even_at_a_training_row(nu):
    emulator = scattered_fit(alf.FunctionalGP(TRAIN, nu=nu)).emulator()
    row, gradient = torch.tensor(TRAIN["x"].values[0]), torch.func.grad(emulator)
    steps = 1e-5 * torch.eye(8, dtype=torch.float64)
    expected = torch.stack([gradient(row + step) - gradient(row - step) for step in steps]) / 2e-5
    torch.testing.assert_close(torch.func.hessian(emulator)(row), expected, atol=1e-4, rtol=1e-4)


def test_pyro_recovers_an_input_as_quadrature_does():
    emulator = scattered_fit(alf.FunctionalGP(TRAIN)).emulator()
    shape = torch.tensor(TRAIN["x"].values[TRAIN.y.argmax()])
    observed = emulator(0.6 * shape)

    def model():
        size = pyro.sample("size", distributions.Uniform(0.0, 1.0))
        mean, sd = emulator.mean_and_sd(size[..., None] * shape)
        pyro.sample("y", distributions.Normal(mean, sd), obs=observed)

    grid = torch.linspace(0, 1, 500, dtype=torch.float64)
    mass = distributions.Normal(*emulator.mean_and_sd(grid[:, None] * shape)).log_prob(observed)
    mass = mass.softmax(0)
    centre = mass @ grid
    spread = (mass @ (grid - centre).square()).sqrt()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        chain = pyro.infer.MCMC(pyro.infer.NUTS(model), 200, 50, disable_progbar=True)
        chain.run()
    draws = chain.get_samples()["size"]
    assert spread < 0.25  # The prior's is 0.29.
    assert abs(draws.mean() - centre) < 0.4 * spread
    assert 0.7 < draws.std() / spread < 1.3


def test_batches_have_any_shape_and_broadcast():
    fit, inputs = case("ADE")
    emulator = fit.emulator()
    expected = emulator(inputs)
    square = each(lambda x: x.reshape(2, 2, *x.shape[1:]), inputs)
    torch.testing.assert_close(emulator(square), expected.reshape(2, 2))
    torch.testing.assert_close(emulator(each(lambda x: x[0], inputs)), expected[0])
    torch.testing.assert_close(emulator(inputs | {"s": inputs["s"][:, None]}), expected)
    held = inputs | {"a": inputs["a"][0], "s": float(inputs["s"][0])}
    torch.testing.assert_close(emulator(held)[0], expected[0])
    assert emulator(each(lambda x: x[:0], inputs)).shape == (0,)
    assert emulator.mean_and_sd(each(lambda x: x[:0], inputs))[1].shape == (0,)
    for other in (NEW, arrays(NEW), inputs | {"unused": None}):
        torch.testing.assert_close(emulator(other), expected)


@pytest.mark.parametrize("name", ["ADE", "sum"])
def test_single_precision_rounds_the_results_and_not_the_sums(name):
    fit, inputs = case(name)
    inputs = each(torch.Tensor.float, inputs)
    expected, before = fit.emulator()(inputs), fit.predict(inputs)
    outer = WithSd(fit.emulator()).float()
    assert torch.equal(outer(inputs)[:, 0], expected.float())
    assert torch.equal(outer.double()(inputs)[:, 0], expected)
    assert fit.predict(inputs).equals(before)


@pytest.mark.parametrize("name", ["ADE", "product"])
def test_it_is_a_frozen_module_that_pickles(name):
    fit, inputs = case(name)
    emulator = fit.emulator()
    expected = emulator(inputs)
    assert not expected.requires_grad
    assert not list(emulator.parameters())
    assert not emulator.state_dict()
    assert torch.equal(pickle.loads(pickle.dumps(emulator))(inputs), expected)


def test_training_mode_does_not_switch_on_a_models_dropout():
    fit, inputs = case("network")
    emulator = fit.emulator()
    expected = emulator(inputs)
    assert torch.equal(WithSd(emulator).train()(inputs)[:, 0], expected)


@pytest.mark.parametrize("name", ["derivatives", "sum"])
@pytest.mark.parametrize("mode", [torch.inference_mode, torch.no_grad])
def test_slopes_survive_a_first_call_without_autograd(name, mode):
    (fit, inputs), fresh = case(name), case(name)[0]
    with mode():
        fit.predict(inputs)
        emulator, jacobian = fit.emulator(), fit.jacobian(each(torch.clone, inputs))
    np.testing.assert_equal(jacobian, fresh.jacobian(inputs))
    slopes = torch.func.grad(lambda x: emulator(x).sum())(inputs)
    np.testing.assert_allclose(leaves(slopes)[0], next(iter(jacobian.values())), atol=1e-12)


def test_the_jacobian_has_the_shapes_and_the_order_of_the_inputs():
    fit = scattered_fit(MODELS["derivatives"]())
    found = fit.jacobian(NEW)
    assert {name: slopes.shape for name, slopes in found.items()} == {
        "a": (4, 6),
        "s": (4,),
        "b": (4, 5),
    }
    turned = alf.Curves(NEW["a"].values[:, ::-1], NEW["a"].index[::-1])
    np.testing.assert_array_equal(
        fit.jacobian(NEW.inputs | {"a": turned})["a"], found["a"][:, ::-1]
    )
    np.testing.assert_allclose(fit.jacobian(NEW.to_frame())["b"], found["b"])
    assert fit.jacobian(NEW[:0])["a"].shape == (0, 6)


def test_the_jacobian_of_an_own_model_is_named_by_its_kernels(monkeypatch):
    fit = scattered_fit(OwnGP(alf.ALFKernel(INDEX[:6], active_dims=[7, 5, 4, 3, 2, 0])))
    slopes = torch.func.vmap(torch.func.grad(fit.emulator()))(X_TEST)
    monkeypatch.setattr("gpytorch_alf.results.posterior._GRAPH_ELEMENTS", 500)
    found = fit.jacobian(X_TEST)
    assert list(found) == ["x", "x[1]", "x[6]"]
    np.testing.assert_allclose(found["x"], slopes[:, [7, 5, 4, 3, 2, 0]], atol=1e-12)
    np.testing.assert_array_equal(found["x[1]"], np.zeros(12))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x["a"], "Give a dict"),
        (lambda x: {"a": x["a"]}, r"needs the input\(s\) \['s', 'b'\]"),
        (lambda x: x | {"a": x["a"].T}, r"a has shape \(6, 4\).*the 6 values"),
        (lambda x: x | {"s": x["s"][:3]}, "batch shapes"),
        (lambda x: x | {"a": pd.DataFrame(x["a"])}, "a is a DataFrame"),
        (lambda x: x | {"a": np.ma.masked_less(x["a"].numpy(), 0)}, "MaskedArray"),
        (lambda x: x | {"a": alf.Curves(x["a"], np.arange(6) + 9)}, "another grid"),
        (lambda x: x | {"a": x["a"].to("meta")}, "a is on meta, but the emulator is on cpu"),
    ],
)
def test_bad_inputs_are_refused(change, message):
    fit, inputs = case("ADE")
    with pytest.raises(alf.DataError, match=message):
        fit.emulator()(change(inputs))


def test_a_lone_input_needs_no_dict():
    fit = scattered_fit(alf.FunctionalGP(TRAIN))
    np.testing.assert_allclose(fit.emulator()(X_TEST), fit.predict(TEST)["mean"])


@pytest.mark.parametrize("name", ["ADE", "product", "sum", "network"])
@pytest.mark.parametrize("wild", [1e12, np.nan])
def test_one_wild_row_leaves_the_others_as_they_were(name, wild):
    fit, inputs = case(name)
    emulator = WithSd(fit.emulator())
    expected = emulator(inputs)
    leaves(inputs)[0][0] = wild
    torch.testing.assert_close(emulator(inputs)[1:], expected[1:])


def test_slopes_hold_when_the_new_rows_are_the_training_rows():
    fit = case("sum")[0]
    np.testing.assert_allclose(fit.jacobian(X)["x"][1:], fit.jacobian(X[1:])["x"], atol=1e-10)


def test_a_stock_matern_keeps_its_curvature_at_a_training_row():
    emulator = scattered_fit(OwnGP(ScaleKernel(MaternKernel()))).emulator()
    gradient, steps = torch.func.grad(emulator), 1e-4 * torch.eye(8, dtype=torch.float64)
    expected = torch.stack([gradient(X[0] + step) - gradient(X[0] - step) for step in steps]) / 2e-4
    torch.testing.assert_close(torch.func.hessian(emulator)(X[0]), expected, atol=1e-2, rtol=1e-2)


def test_an_encode_of_a_subclass_is_not_passed_over():
    class Doubled(alf.FunctionalGP):
        def encode(self, new):
            return 2 * super().encode(new)

    fit = scattered_fit(Doubled(TRAIN))
    for call in (fit.emulator, lambda: fit.jacobian(TEST)):
        with pytest.raises(TypeError, match="encode of its own"):
            call()


@pytest.mark.parametrize("step", [lambda x: x > 50, lambda x: torch.tensor(x.numpy() > 50)])
def test_a_mean_that_is_flat_on_the_training_rows_alone_is_followed(step):
    class StepMean(Mean):
        def forward(self, x):
            return step(x[..., 0]).double()

    fit = scattered_fit(OwnGP(mean=StepMean()))
    np.testing.assert_allclose(fit.predict(X_TEST + 100)["mean"], 1, atol=1e-6)


def test_a_column_of_scalars_of_another_length_broadcasts():
    fit, inputs = case("ADE")
    emulator, sweep = fit.emulator(), torch.tensor([[40.0], [50.0], [60.0]])
    expected = torch.stack([emulator(inputs | {"s": float(value)}) for value in sweep])
    torch.testing.assert_close(emulator(inputs | {"s": sweep}), expected)


def test_making_it_inside_torch_func_is_refused_and_spoils_nothing():
    fit, inputs = case("plain")
    with pytest.raises(RuntimeError, match="before"):
        torch.func.grad(lambda x: fit.emulator()(x))(inputs[0])
    np.testing.assert_allclose(fit.emulator()(inputs), fit.predict(inputs, exact=True)["mean"])


TRACING = pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*torch.jit.trace")


def pooled_sum():
    kernel = alf.PoolingKernel(alf.FilterKernel(alf.ALFKernel(range(8)), X), X)
    return OwnGP(kernel + alf.ALFKernel(range(8), nu=2.5))


@TRACING
@pytest.mark.parametrize("name", [*KINDS, "pooled sum"])
def test_a_trace_serves_other_rows_and_any_number_of_them(name, monkeypatch):
    monkeypatch.setattr("gpytorch_alf.results.prediction.predictor._CHUNK_ROWS", 5)
    fit, example = (scattered_fit(pooled_sum(), 2), X[:4]) if name == "pooled sum" else case(name)
    new = X_TEST if isinstance(example, torch.Tensor) else tensors(SEVERAL[20:])
    for module in (fit.emulator(), WithSd(fit.emulator())):
        module(example)
        traced = torch.jit.trace(module, (example,), check_trace=False)
        for rows in (new, each(lambda x: x[:1], new), each(lambda x: 50 * x, new)):
            torch.testing.assert_close(traced(rows), module(rows))


@TRACING
def test_what_a_trace_would_hold_fixed_is_refused():
    fit, example = case("plain")
    fit.cache_bytes = 0
    with pytest.raises(RuntimeError, match="cache_bytes"):
        torch.jit.trace(WithSd(fit.emulator()), (example,))
    data = alf.Dataset(
        {"s": SEVERAL["s"], "site": pd.Categorical(["1", "2", "2b"] * 14)}, SEVERAL.y
    )
    emulator = scattered_fit(alf.FunctionalGP(data), 1).emulator()
    with pytest.raises(alf.DataError, match="site is a category"):
        torch.jit.trace(emulator, ({"s": torch.ones(2), "site": torch.tensor([1, 2])},))
