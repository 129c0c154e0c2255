import subprocess
import sys
from functools import partial
from pathlib import Path

import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import ScaleKernel

import gpytorch_alf as alf
from gpytorch_alf.choices import MODEL_NAMES
from tests.examples import (
    INDEX,
    OWN_MODELS,
    QUICK,
    TEST,
    TRAIN,
    X_TEST,
    Y_TEST,
    BumpKernel,
    OwnGP,
    X,
    Y,
    scattered_fit,
    several_inputs,
)

TESTS = Path(__file__).parents[1]
SEVERAL = several_inputs()


class WithMean(alf.FunctionalGP):
    def __init__(self, data, model="ADE", **options):
        super().__init__(data, model, **options)
        self.mean_module = gpytorch.means.ConstantMean()


def adjusted():
    model = alf.FunctionalGP(TRAIN)
    model.kernels["x"].location = 0.9
    model.kernels["x"].raw_location.requires_grad_(False)
    model.kernels["x"].rate_prior = alf.priors.HalfNormalPrior(30.0)
    return model


# How to build each kind of model, its new rows, and how to get `model=` for loading it.
build = partial(partial, alf.FunctionalGP)
KINDS = {name: (build(TRAIN, name), TEST, None) for name in MODEL_NAMES if name != "auto"}
KINDS |= {name: (make, X_TEST, make) for name, make in OWN_MODELS.items()}
KINDS |= {
    "several": (build(SEVERAL, {"a": "FPCA"}, derivative={"a": 1}, nu=1.5), SEVERAL, None),
    "smoothed": (build(TRAIN, derivative=2, smoothing=5, scaling="minmax"), TEST, None),
    "scalars": (build(SEVERAL.select("s")), SEVERAL, None),
    "inducing": (build(TRAIN, inducing=7), TEST, None),
    "single precision": (lambda: alf.FunctionalGP(TRAIN).float(), TEST, None),
    "adjusted": (adjusted, TEST, None),
    "own kernel": (build(TRAIN, BumpKernel), TEST, build(TEST, BumpKernel)),
    "subclass": (partial(WithMean, TRAIN, "SDE"), TEST, lambda: WithMean),
}


def predict_from_files(folder):
    for name, (_, new, given) in KINDS.items():
        fit = alf.load(Path(folder, name), model=given and given())
        np.save(Path(folder, name + ".npy"), fit.predict(new))


def test_a_new_process_gets_identical_predictions_for_every_kind_of_model(tmp_path):
    expected = {}
    for name, (make, new, _) in KINDS.items():
        fit = scattered_fit(make(), 2)
        fit.save(tmp_path / name)
        expected[name] = fit.predict(new)
    code = f"import sys, {__name__} as here; here.predict_from_files(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, tmp_path], cwd=TESTS.parent, check=True)
    for name, table in expected.items():
        np.testing.assert_array_equal(np.load(tmp_path / f"{name}.npy"), table, err_msg=name)


def test_the_file_of_format_1_still_loads():
    """Never remake these files: they stand for those that users have saved."""
    fit = alf.load(TESTS / "fixtures" / "format1.alf")
    table = pd.read_csv(TESTS / "fixtures" / "format1.csv")
    predictions = fit.predict(table)
    np.testing.assert_allclose(predictions, table[list(predictions)], rtol=1e-8)
    assert (fit.sampler, len(fit.draws), fit.model.data.output_name) == ("nuts", 40, "out")
    assert fit.summary().loc["noise_sd", "ess"] > 1
    assert set(fit.relevance()["input"]) == {"a", "b"}


@pytest.fixture
def saved(tmp_path):
    def save(fit):
        fit.save(tmp_path / "model.alf")
        return tmp_path / "model.alf"

    return save


def test_a_loaded_fit_has_the_whole_record_and_saves_again(saved):
    fit = alf.Trainer(adjusted(), **QUICK).fit()
    loaded = alf.load(saved(alf.load(saved(fit))))
    for name in ("draws", "optima", "sampler_statistics"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(fit, name))
    for name in ("sampler", "seed", "priors", "seconds", "evaluations", "ranking"):
        assert getattr(loaded, name) == getattr(fit, name)
    assert repr(loaded) == repr(fit)
    assert loaded.model.data.fingerprint() == TRAIN.fingerprint()
    old, new = alf.LogPosterior(fit.model), alf.LogPosterior(loaded.model)
    assert new(new.position()) == old(old.position())


@pytest.mark.parametrize(
    ("make", "more", "new", "given"),
    [
        (build(TRAIN[:4], "FPCA"), TRAIN[4:], TEST, None),
        (build(TRAIN[:4], inducing=10), TRAIN[4:], TEST, None),
        (partial(WithMean, TRAIN[:4], "FPCA"), TRAIN[4:], TEST, lambda: WithMean),
        (OWN_MODELS["float32"], (X_TEST, Y_TEST), X / 2, OWN_MODELS["float32"]),
    ],
)
def test_an_updated_fit_loads(saved, make, more, new, given):
    fit = scattered_fit(make()).update(more)
    assert alf.load(saved(fit), model=given and given()).predict(new).equals(fit.predict(new))


class Doubled(OwnGP):
    def forward(self, x):
        return super().forward(2 * x)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda: None, "OwnGP of your own making"),
        (lambda: OwnGP, "OwnGP of your own making"),
        (build(TRAIN), "OwnGP of your own making"),
        (OWN_MODELS["sum"], "differs from the saved one"),
        (lambda: OwnGP(ScaleKernel(alf.ALFKernel(INDEX, nu=1.5))), "nu=1.5"),
        (lambda: OwnGP(ScaleKernel(alf.ALFKernel(INDEX**2))), "another grid"),
        (Doubled, "another covariance"),
    ],
)
def test_another_model_is_refused(saved, given, message):
    with pytest.raises(alf.DataError, match=message):
        alf.load(saved(scattered_fit(OwnGP())), model=given())


def test_a_refused_model_is_left_as_it_was(saved):
    model = Doubled(x=X[:5], y=Y[:5])
    with pytest.raises(alf.DataError):
        alf.load(saved(scattered_fit(OwnGP())), model=model)
    assert torch.equal(model.train_targets, Y[:5])


def test_a_changed_constraint_is_not_lost(saved):
    def make():
        model = alf.FunctionalGP(TRAIN)
        model.kernels["x"].register_constraint("raw_rate", Positive(torch.square, torch.sqrt))
        return model

    fit = scattered_fit(make())
    with pytest.raises(alf.DataError, match="a constraint differs"):
        alf.load(saved(fit))
    assert alf.load(saved(fit), model=make()).predict(TEST).equals(fit.predict(TEST))


def test_a_subclass_with_other_arguments_needs_an_instance(saved):
    class Fixed(alf.FunctionalGP):
        def __init__(self, data):
            super().__init__(data, "SDE")

    with pytest.raises(alf.DataError, match="Fixed does not take FunctionalGP's arguments"):
        alf.load(saved(scattered_fit(Fixed(TRAIN))), model=Fixed)
