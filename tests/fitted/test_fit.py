import pickle

import numpy as np
import pytest
from gpytorch.kernels import RBFKernel, ScaleKernel
from scipy.integrate import trapezoid

import gpytorch_alf as alf
from gpytorch_alf.inference.diagnostics import Diagnostics, diagnose
from tests import formulas
from tests.examples import (
    INDEX,
    OWN_MODELS,
    QUICK,
    TEST,
    TRAIN,
    X_TEST,
    BranchingKernel,
    OwnGP,
    quietly,
    scattered_fit,
    several_inputs,
)

T = formulas.unit(INDEX)


@pytest.fixture(scope="module")
def fit():
    return scattered_fit(alf.FunctionalGP(TRAIN), 40)


def banded(draws, level):
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.column_stack([np.mean(draws, axis=0), lower, upper])


def test_the_summary_gives_the_peak_and_the_noise_in_the_users_units(fit):
    summary, draws = fit.summary(0.8), fit.draws
    assert list(draws) == [*(f"x.{name}" for name in formulas.NAMES[:4]), *formulas.NAMES[4:]]
    draws["x.peak"] = 100 + 800 * draws["x.location"]
    for name in ("signal_sd", "noise_sd"):
        draws[f"output.{name}"] = draws[name] * TRAIN.y.std(ddof=1)
    assert list(summary.index) == list(draws)
    assert "scale of the priors" in repr(summary)
    assert "units of its index" in summary._repr_html_()
    np.testing.assert_allclose(summary[["mean", "lower", "upper"]], banded(draws, 0.8))
    np.testing.assert_allclose(summary[["sd", "median"]], draws.agg(["std", "median"]).T)


def test_relevance_is_the_band_of_the_weight(fit):
    relevance = fit.relevance(0.9)
    weights = [formulas.weight(T, p) for p in formulas.ade_draws(fit)]
    assert list(relevance) == ["input", "index", "mean", "lower", "upper"]
    np.testing.assert_allclose(relevance[["mean", "lower", "upper"]], banded(weights, 0.9))


def test_a_weight_that_cannot_be_batched_has_a_relevance_too():
    fit = scattered_fit(alf.FunctionalGP(TRAIN, BranchingKernel))
    expected = np.exp(-5 * (T - fit.draws[["x.centre"]].to_numpy()) ** 2)
    np.testing.assert_allclose(fit.weights["x"], expected)
    assert fit.summary().loc["x.peak", "mean"] == INDEX[expected.argmax(1)].mean()


def test_the_relevance_of_ard_is_the_inverse_squared_lengthscale():
    fit = scattered_fit(alf.FunctionalGP(TRAIN, "ARD"))
    np.testing.assert_allclose(fit.weights["x"], fit.draws.filter(like="lengthscale") ** -2)


def test_importance_integrates_the_weight():
    data = several_inputs().select(["a", "s"])
    fit = scattered_fit(alf.FunctionalGP(data), 5)
    draws = fit.draws
    curve = trapezoid(fit.weights["a"], data["a"].index) / draws["a.lengthscale"] ** 2
    both = np.column_stack([curve, draws["s.lengthscale"] ** -2])
    found = fit.importance().set_index("input").loc[["a", "s"]]
    np.testing.assert_allclose(found[["mean", "lower", "upper"]], banded(both, 0.95))
    np.testing.assert_allclose(found["share"], (both / both.sum(1, keepdims=True)).mean(0))


def test_a_model_without_curves_has_nothing_to_rank():
    fit = scattered_fit(OwnGP(ScaleKernel(RBFKernel())))
    assert list(fit.summary().index) == ["lengthscale", "signal_sd", "noise_sd"]
    assert fit.relevance().empty
    with pytest.raises(ValueError, match="no inputs to rank"):
        fit.importance()


@pytest.mark.parametrize("name", OWN_MODELS)
def test_each_free_number_of_an_own_model_has_a_column(name):
    model = OWN_MODELS[name]()
    fit = scattered_fit(model)
    assert fit.draws.shape[1] == sum(p.numel() for p in model.parameters() if p.requires_grad)
    assert fit.summary().index.is_unique


def test_later_changes_do_not_reach_the_fit():
    model = OwnGP()
    fit = scattered_fit(model)
    before = fit.predict(X_TEST), fit.relevance(), fit.summary()
    model.covar_module.base_kernel.rate = 9.0
    model.set_train_data(targets=-model.train_targets)
    for table in (fit.draws, fit.weights["x"]):
        table.iloc[:] = 0
    after = fit.predict(X_TEST), fit.relevance(), fit.summary()
    assert all(old.equals(new) for old, new in zip(before, after, strict=True))


def test_a_fit_can_be_sent_to_another_process(fit):
    assert pickle.loads(pickle.dumps(fit)).predict(TEST).equals(fit.predict(TEST))


def test_a_fit_prints_what_it_is(fit):
    assert repr(fit).startswith("Fit of ADE on x: 30 rows, 40 draws (nuts)\nDiagnostics: ")
    several = scattered_fit(alf.FunctionalGP(several_inputs(), {"b": "SE"}))
    assert repr(several).startswith("Fit of ADE on a, SE on b, scalar s")


def test_diagnostics_at_the_mode_do_not_claim_convergence():
    assert repr(Diagnostics(acceptance=0.9)).startswith("Diagnostics: ok\n")
    assert repr(Diagnostics()).startswith("Diagnostics: no problem found at the mode\n  Nothing")


@pytest.mark.parametrize("name", ["ADE", "spline", "Edn"])
def test_a_peak_that_moves_has_an_effective_sample_size(name):
    fit = scattered_fit(alf.FunctionalGP(TRAIN, name), 60, spread=1.0)
    statistics = fit.sampler_statistics.assign(acceptance=0.9)
    fit.diagnostics = diagnose(fit.draws, fit.draws[[]], statistics)
    checks = fit.summary()[["ess", "r_hat"]]
    np.testing.assert_allclose(checks.loc["output.noise_sd"], checks.loc["noise_sd"])
    assert checks.loc["x.peak"].isna().all() == (name == "Edn")
    if name == "ADE":
        np.testing.assert_allclose(checks.loc["x.peak"], checks.loc["x.location"])


def test_predictions_keep_the_ids():
    def named(data):
        return alf.Dataset(data.inputs, data.y, ids=[f"run {at}" for at in range(len(data))])

    fit, test = scattered_fit(alf.FunctionalGP(named(TRAIN))), named(TEST)[::-1]
    assert list(fit.predict(test).index) == list(test.ids)
    np.testing.assert_allclose(fit.predict(test), fit.predict(TEST)[::-1])
    assert list(fit.loo().predictions.index) == list(named(TRAIN).ids)
    assert list(fit.predict(TEST).index) == list(range(len(TEST)))


def test_a_path_is_not_taken_for_new_rows(fit):
    with pytest.raises(alf.DataError, match=r"read_table\('new.csv', inputs=\['x'\]\)"):
        fit.predict("new.csv")


def test_priors_print_a_line_each_and_tell_defaults_from_your_own():
    model = alf.FunctionalGP(TRAIN)
    model.kernels["x"].rate_prior = alf.priors.HalfNormalPrior(20.0)
    model.covar_module.outputscale_prior.scale.fill_(2.0)
    fit = quietly(alf.Trainer(model, **QUICK).fit)
    assert [line.split()[0] for line in repr(fit.priors).splitlines()] == list(fit.draws)
    sources = {name: words.rpartition(": ")[2] for name, words in fit.priors.items()}
    own = dict.fromkeys(["x.rate", "signal_sd"], "your own")
    assert sources == dict.fromkeys(fit.draws, "the default") | own
