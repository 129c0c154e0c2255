import warnings

import numpy as np
import pytest
import torch
from gpytorch.kernels import ScaleKernel
from gpytorch.means import ConstantMean

import gpytorch_alf as alf
from gpytorch_alf import assembly
from gpytorch_alf.inference.sampling import run as sampling
from gpytorch_alf.inference.search.multistart import search
from gpytorch_alf.inference.target.target import Target
from tests.examples import (
    INDEX,
    OWN_MODELS,
    QUICK,
    TEST,
    TRAIN,
    X_TEST,
    Y_TEST,
    BumpKernel,
    FragileKernel,
    OwnGP,
    X,
    Y,
    global_state,
    quietly,
    scattered_fit,
    two_parameters,
)

SHORT = QUICK | {"warmup": 5, "draws": 6, "chains": 2, "sampler": "nuts"}


@pytest.fixture(scope="module")
def short_fit():
    return quietly(alf.Trainer(two_parameters(), **SHORT).fit)


@pytest.mark.filterwarnings("error::linear_operator.utils.warnings.NumericalWarning")
@pytest.mark.parametrize("name", ["float32", "product", "sum", "shared and frozen", "fixed noise"])
def test_an_own_model_is_left_at_the_mode_in_its_own_dtype(name):
    model = OWN_MODELS[name]()
    dtype, frozen = model.train_targets.dtype, [not p.requires_grad for p in model.parameters()]
    trainer = alf.Trainer(model, **QUICK)
    fit = trainer.optimize()
    assert trainer.validate((X_TEST, Y_TEST))["r2"] > 0.7
    assert fit.model is model
    assert ("mean known variance" in " ".join(fit.diagnostics.notes)) == (name == "fixed noise")
    assert {p.dtype for p in model.parameters()} == {dtype}
    assert [not p.requires_grad for p in model.parameters()] == frozen
    posterior = alf.LogPosterior(model)
    value = posterior(posterior.position()).item()
    assert value == pytest.approx(fit.optima["log_posterior"][0], abs=1e-4)


def test_a_neural_feature_map_is_trained():
    model = OWN_MODELS["network"]()
    model.likelihood.requires_grad_(False).noise = 0.05
    before, untrained = model.features[0].weight.clone(), scattered_fit(model).loo().scores["r2"]
    fit = quietly(alf.Trainer(model, **QUICK | {"candidates": 0}).fit)
    assert fit.loo().scores["r2"] > 0.7 > untrained
    assert not torch.equal(model.features[0].weight, before)
    assert fit.priors["weight"] == "none: optimised, then held"


def test_unscaled_data_give_the_same_fit_as_scaled_data():
    def predict(scale, offset):
        kernel = ScaleKernel(alf.ALFKernel(INDEX, "Edn"))
        model = OwnGP(kernel, x=scale * X + offset, y=scale * Y + offset, mean=ConstantMean())
        fit = alf.Trainer(model, **QUICK).fit()
        assert "rescaled to the training data" in fit.priors["lengthscale"]
        assert "used for noise_sd, signal_sd, lengthscale" in fit.diagnostics.notes[0]
        return (fit.predict(scale * X_TEST + offset)["mean"] - offset) / scale

    np.testing.assert_allclose(predict(30.0, 1e6), predict(1.0, 0.0), atol=0.01)


def test_stale_caches_and_no_grad_do_no_harm():
    model = OwnGP(ScaleKernel(alf.ALFKernel(INDEX, "Edn"))).eval()
    model(X_TEST)
    with torch.no_grad():
        fit = alf.Trainer(model, **QUICK).fit()
        np.testing.assert_allclose(model(X_TEST).mean, fit.predict(X_TEST)["mean"], atol=1e-8)
    assert not model.training
    assert fit.optima["converged"][0]


def test_a_kernel_that_fails_in_places_still_fits_and_samples():
    fit = quietly(alf.Trainer(OwnGP(FragileKernel(INDEX)), **SHORT | {"chains": 1}).fit)
    centre = fit.draws["centre"]
    assert centre.nunique() > 1
    assert not (centre.between(0.45, 0.55) | (centre > 0.9)).any()


def test_a_kernel_that_fails_everywhere_is_reported():
    class Broken(BumpKernel):
        def log_weight(self, t):
            return (-self.centre).log() * t

    with pytest.raises(RuntimeError, match="not finite at any starting point"):
        alf.fit(TRAIN, Broken, **QUICK)


def test_a_parameter_without_a_prior_is_named_and_held():
    model = two_parameters()
    model.mean_module = ConstantMean()
    with pytest.warns(alf.FitWarning) as caught:
        fit = alf.Trainer(model, **SHORT | {"chains": 1}).fit()
    assert "No prior was given for constant (mean_module.raw_constant)" in str(caught[0].message)
    assert fit.draws["constant"].nunique() == 1 < fit.draws["noise_sd"].nunique()
    assert fit.draws["constant"][0] == pytest.approx(model.mean_module.constant.item())


def test_a_search_that_ran_out_of_steps_is_reported(monkeypatch):
    def unfinished(*arguments, **options):
        optima = search(*arguments, **options)
        optima.converged[:] = False
        return optima

    monkeypatch.setattr("gpytorch_alf.stages.search", unfinished)
    with pytest.warns(alf.FitWarning, match="ran out of steps"):
        alf.Trainer(two_parameters(), **QUICK).fit()


def test_a_fall_back_to_nuts_is_announced_and_recorded(monkeypatch):
    monkeypatch.setattr(
        sampling.Pilots, "first_passing", lambda self: self.verdicts.append("it was poor")
    )
    options = SHORT | {"sampler": "guided", "chains": 1, "warmup": 0, "draws": 2}
    with pytest.warns(alf.FitWarning) as caught:
        fit = alf.Trainer(two_parameters(), **options).fit()
    said = "The guided sampler fell back to plain NUTS: it was poor."
    assert (fit.sampler, fit.diagnostics.notes) == ("nuts", [said])
    each = [f"Fit of Edn on x: {text}" for text in (said, *fit.diagnostics.problems)]
    assert [str(warning.message) for warning in caught] == each


def test_a_sound_fit_is_silent_and_changes_no_global_state(short_fit, tmp_path, capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("error", alf.FitWarning)
        before = global_state()
        options = QUICK | {"warmup": 20, "draws": 300, "sampler": "guided"}
        fit = alf.Trainer(two_parameters(), **options).fit()
        fit.simulate(TEST)
        fit.save(tmp_path / "model.alf")
        assert alf.load(tmp_path / "model.alf").summary().equals(fit.summary())
        assert global_state() == before
    assert (fit.sampler, fit.diagnostics.problems) == ("guided", [])
    assert fit.summary().loc["noise_sd", "ess"] >= fit.diagnostics.least_ess > 100
    assert capsys.readouterr() == ("", "")


def test_the_same_seed_gives_the_same_draws(short_fit, capsys):
    trainer = alf.Trainer(two_parameters(), **SHORT | {"progress": True})
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(123)
        before = torch.get_rng_state()
        assert len(trainer.optimize().draws) == 1
        assert quietly(trainer.sample).draws.equals(short_fit.draws)
        assert torch.equal(torch.get_rng_state(), before)
    output = capsys.readouterr()
    assert output.out == ""
    assert "Chain 2 of 2" in output.err


def test_a_random_seed_is_recorded_and_repeats_the_fit():
    first, other = (alf.Trainer(two_parameters(), **QUICK | {"seed": None}).fit() for _ in "ab")
    again = alf.Trainer(two_parameters(), **QUICK | {"seed": first.seed}).fit()
    assert again.draws.equals(first.draws)
    assert not other.draws.equals(first.draws)


def test_chains_differ_and_each_draw_has_its_statistics(short_fit):
    statistics, noise = short_fit.sampler_statistics, short_fit.draws["noise_sd"]
    assert list(statistics["chain"]) == [0] * 6 + [1] * 6
    assert statistics["diverging"].dtype == bool
    assert not set(noise[:6]) & set(noise[6:])
    posterior = alf.LogPosterior(short_fit.model)
    values = [posterior(raw).item() for raw in short_fit._posterior.raw]
    np.testing.assert_allclose(statistics["log_posterior"], values)
    assert "6 draws are too few" in " ".join(short_fit.diagnostics.problems)


def interrupt_after(monkeypatch, calls):
    """Press Ctrl-C, once, in the middle of an evaluation."""
    pieces, counter = Target.log_prior, iter(range(10**9))

    def interrupted(self, z):
        if next(counter) == calls:
            raise KeyboardInterrupt
        return pieces(self, z)

    monkeypatch.setattr(Target, "log_prior", interrupted)


@pytest.mark.parametrize("share", [0.04, 0.9], ids=["before any draw", "in the second chain"])
def test_ctrl_c_keeps_the_draws_so_far_and_the_run_goes_on(short_fit, monkeypatch, share):
    trainer = alf.Trainer(two_parameters(), **SHORT)
    spent = trainer.optimize().evaluations["gradients"]
    interrupt_after(monkeypatch, int(share * (short_fit.evaluations["gradients"] - spent)))
    with pytest.warns(alf.FitWarning, match="interrupted"):
        fit = trainer.sample()
    assert fit.diagnostics.interrupted
    assert np.isfinite(fit.validate(TEST)).all()
    if share < 0.1:
        assert (fit.sampler, len(fit.draws)) == (None, 1)
    else:
        assert 6 <= len(fit.draws) < 12
        assert fit.draws.equals(short_fit.draws[: len(fit.draws)])
    assert quietly(trainer.sample).draws.equals(short_fit.draws)


def test_ctrl_c_in_the_search_leaves_the_model_and_the_trainer_usable(short_fit, monkeypatch):
    trainer = alf.Trainer(two_parameters(), **QUICK)
    interrupt_after(monkeypatch, 5)
    with pytest.raises(KeyboardInterrupt):
        trainer.fit()
    assert trainer.model.covar_module.outputscale.item() == 1
    assert trainer.fit().optima.equals(short_fit.optima)


def test_ctrl_c_in_the_final_checks_loses_no_draws(short_fit, monkeypatch):
    def interrupted(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    trainer = alf.Trainer(two_parameters(), **SHORT)
    monkeypatch.setattr(assembly, "check_fit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        trainer.fit()
    fit = quietly(trainer.fit)
    assert fit.draws.equals(short_fit.draws)
    assert fit.evaluations["gradients"] == short_fit.evaluations["gradients"]


def test_a_trainer_notices_changes_to_its_model():
    def optimum():
        return trainer.optimize().optima["log_posterior"][0]

    model = OwnGP()
    model.covar_module.base_kernel.requires_grad_(False)
    trainer = alf.Trainer(model, **QUICK | {"candidates": 0})
    first = optimum()
    model.set_train_data(X[:20], Y[:20], strict=False)
    second = optimum()
    model.covar_module.base_kernel.log_weight = torch.zeros_like
    assert len({first, second, optimum()}) == 3

    spent = trainer.optimize().evaluations["gradients"]
    model.likelihood.noise = 2.0
    assert trainer.optimize().evaluations["gradients"] > spent


@pytest.mark.parametrize(
    "options",
    [
        {"draws": -1},
        {"draws": 1.5},
        {"starts": 0},
        {"chains": True},
        {"seed": "one"},
        {"sampler": "hmc"},
        {"target_accept": 80},
        {"target_accept": None},
    ],
    ids=str,
)
def test_bad_settings_are_refused(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        alf.fit(TRAIN, **options)


def test_a_misspelt_option_lists_the_right_ones():
    with pytest.raises(TypeError, match="Unknown option draw.*inducing.*draws"):
        alf.fit(TRAIN, draw=0)
