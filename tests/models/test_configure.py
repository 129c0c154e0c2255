"""A user's own model with the options of `FunctionalGP`."""

import copy
import pickle

import gpytorch
import numpy as np
import pytest
import torch
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.means import ConstantMean

import gpytorch_alf as alf
from tests.examples import (
    INDEX,
    QUICK,
    TRAIN,
    OwnGP,
    X,
    Y,
    laboratory,
    quietly,
    rows_of,
    scattered_fit,
)

ROWS = laboratory(sample_weight=np.resize([1.0, 3, 0.5], 42))
OBSERVED = ("groups", "y_sd", "sample_weight")


def twins(transform, inducing):
    """Return a `FunctionalGP`, and an own model with its inputs and its kernel."""
    options = {"transform": transform, "inducing": inducing, "group_effect": True}
    named = alf.FunctionalGP(train := ROWS[:25], linear=True, filter=True, **options)
    kernel, likelihood = map(copy.deepcopy, (named.covar_module, named.likelihood))
    own = OwnGP(kernel, x=named.train_inputs[0], y=torch.tensor(train.y), likelihood=likelihood)
    return named, alf.configure(own, **options, **{key: getattr(train, key) for key in OBSERVED})


def encoded(named, rows):
    x = alf.Curves(named.encode(rows).numpy(), INDEX)
    return alf.Dataset({"x": x}, rows.y, **{key: getattr(rows, key) for key in OBSERVED})


@pytest.mark.parametrize(("transform", "inducing"), [("log", None), ("power", None), ("power", 10)])
def test_it_gives_what_a_functional_gp_gives(transform, inducing):
    named, own = twins(transform, inducing)
    values = [(posterior := alf.LogPosterior(m))(posterior.position()).item() for m in (named, own)]
    assert values[1] == pytest.approx(values[0])
    expected, found, new = scattered_fit(named, 1, 0), scattered_fit(own, 1, 0), ROWS[25:]
    np.testing.assert_allclose(found.predict(encoded(named, new)), expected.predict(new))
    np.testing.assert_allclose(found.predict(named.encode(new)), expected.predict(new["x"]))
    np.testing.assert_allclose(found.loo().predictions, expected.loo().predictions)
    np.testing.assert_allclose(found.validate(encoded(named, new)), expected.validate(new))
    found, expected = found.update(encoded(named, new[:8])), expected.update(new[:8])
    np.testing.assert_allclose(found.predict(encoded(named, new)), expected.predict(new))
    assert own.train_targets.tolist() == ROWS.y[:25].tolist()


def subjects(unit):
    data, truth = rows_of(160, noise_sd=0.02)
    groups, rng = np.arange(160) // 4, np.random.default_rng(3)
    return (
        torch.tensor(data["x"].values),
        unit * (5 + data.y + 0.3 * rng.normal(size=40)[groups]),
        groups,
    )


def own_model(x, y):
    kernel = gpytorch.kernels.ScaleKernel(alf.ALFKernel(np.linspace(0, 1, 12)))
    return OwnGP(kernel, x=x, y=None if y is None else torch.tensor(y).to(x), mean=ConstantMean())


@pytest.mark.parametrize(("unit", "transform"), [(1, None), (300, None), (300, "log")])
def test_the_trainer_finds_the_effect_and_the_errors_in_any_unit(unit, transform, tmp_path):
    x, y, groups = subjects(unit)
    y[[5, 42]] *= [100, 1.5]

    def fitted(**more):
        model = alf.configure(own_model(x, y), groups=groups, robust=True, transform=transform)
        return quietly(alf.Trainer(model, checkpoint=tmp_path / "run", **QUICK | more).fit)

    fit = fitted()
    assert set(fit.outliers().query("set_aside").index) == {5, 42}
    scale = np.log(np.delete(y, [5, 42])).std() * 5 if transform else 1 / unit
    assert 0.2 < fit.draws["group_sd"][0] * scale < 0.45
    assert 0.85 < fit.loo().scores["coverage"] < 1
    assert "OwnGP" in repr(fit)
    assert "group effect, robust" in repr(fit)
    assert fitted().predict(x).equals(fit.predict(x))

    fit.save(tmp_path / "fit.alf")
    for given in (own_model(x, y), alf.configure(own_model(x, y), transform="power")):
        assert alf.load(tmp_path / "fit.alf", model=given).predict(x).equals(fit.predict(x))
    assert pickle.loads(pickle.dumps(fit)).predict(x).equals(fit.predict(x))


def test_a_float32_model_samples_its_power_and_keeps_its_dtype():
    x, y, _ = subjects(1)
    model = alf.configure(own_model(x[:40].float(), np.exp(y[:40])), transform="power")
    fit = quietly(alf.Trainer(model, **QUICK | {"draws": 5, "warmup": 5, "sampler": "nuts"}).fit)
    assert fit.draws["power"].nunique() > 1
    assert {parameter.dtype for parameter in model.parameters()} == {torch.float32}
    np.testing.assert_allclose(fit.emulator()(x[40:]), fit.predict(x[40:])["mean"])


def test_a_second_call_replaces_the_first():
    model = alf.configure(OwnGP(y=Y + 9), transform="power", groups=np.arange(30) // 2, inducing=5)
    model = alf.configure(alf.configure(model, groups=np.arange(30) // 2, group_effect=True))
    assert model.state_dict().keys() == OwnGP().state_dict().keys()
    assert scattered_fit(model).predict(X).equals(scattered_fit(OwnGP(y=Y + 9)).predict(X))


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_fixed_noise_likelihood_is_known_noise(transform):
    variances = torch.linspace(0.01, 0.1, 30, dtype=torch.float64)
    fixed = OwnGP(y=Y + 9, likelihood=FixedNoiseGaussianLikelihood(variances, True))
    known = alf.configure(OwnGP(y=Y + 9), y_sd=variances.sqrt(), transform=transform)
    fits = [scattered_fit(model) for model in (alf.configure(fixed, transform=transform), known)]
    np.testing.assert_allclose(*(fit.predict(X[:5] + 0.1) for fit in fits))
    np.testing.assert_allclose(*(fit.loo().predictions for fit in fits))
    new = alf.Dataset({"x": alf.Curves(X[:5] + 0.1, INDEX)}, Y[:5] + 9, y_sd=[0, 1, 2, 0.1, 0.2])
    np.testing.assert_allclose(*(fit.predict(new) for fit in fits))
    np.testing.assert_allclose(*(fit.update(new).predict(X) for fit in fits))


def test_new_training_data_need_a_new_call():
    model = alf.configure(OwnGP(y=Y + 9), transform="log", inducing=25)
    model.set_train_data(X[:20], Y[:20] + 9, strict=False)
    with pytest.raises(alf.DataError, match="changed since configure"):
        alf.Trainer(model)
    assert len(scattered_fit(alf.configure(model, transform="log")).loo().predictions) == 20


def test_a_group_effects_prior_follows_the_last_call():
    model, options = OwnGP(y=50 * Y + 900), {"groups": np.arange(30) // 2, "group_effect": True}
    for transform, scale in ((None, 50 * Y.std()), ("log", 1)):
        alf.configure(model, transform=transform, **options)
        assert model.group_effect.group_sd_prior.scale.item() == pytest.approx(scale)


def test_curves_are_matched_to_the_kernels_grid():
    fit = scattered_fit(OwnGP())
    assert fit.predict(alf.Curves(X.flip(1), INDEX[::-1])).equals(fit.predict(X))
    with pytest.warns(alf.DataWarning, match="taken by position"):
        assert fit.predict(alf.Curves(X, np.arange(8))).equals(fit.predict(X))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda: alf.FunctionalGP(TRAIN), {}, "takes these options itself"),
        (OwnGP, {"transform": "log"}, "needs a positive output"),
        (OwnGP, {"transform": "sqrt"}, "'log' or 'power'"),
        (OwnGP, {"groups": [1, 2]}, "groups has 2 rows"),
        (OwnGP, {"groups": [1] * 30}, "none can be left out"),
        (OwnGP, {"group_effect": True}, "groups="),
        (OwnGP, {"y_sd": -1.0}, "y_sd"),
        (lambda: OwnGP(y=torch.stack([Y, Y], 1)), {}, "one output for each row"),
    ],
)
def test_bad_options_are_refused_and_leave_the_model_alone(model, options, message):
    before = vars(model := model()).keys() | model.state_dict().keys()
    with pytest.raises((TypeError, ValueError), match=message):
        alf.configure(model, **options)
    assert vars(model).keys() | model.state_dict().keys() == before
