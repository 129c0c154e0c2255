"""Both samplers target the exact posterior."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gpytorch_alf as alf
from benchmarks import posteriors
from gpytorch_alf.inference.sampling import pilots
from gpytorch_alf.inference.sampling import run as sampling
from gpytorch_alf.inference.sampling.chains import Plan
from gpytorch_alf.inference.sampling.network import training
from gpytorch_alf.inference.sampling.regression.likelihood import LikelihoodRegression
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.storage.archive import read_archive
from gpytorch_alf.storage.checkpoint import Checkpoint
from tests import formulas
from tests.examples import global_state, quietly, scattered_fit

SHORT = {"candidates": 100, "starts": 6, "warmup": 100, "seed": 0, "progress": False}
LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]


def fitted(model, **options):
    return quietly(alf.Trainer(model, **SHORT | options).fit)


@pytest.fixture
def hasty_network(monkeypatch):
    """A worse network costs only efficiency."""
    for name, value in {"_STEPS": 40, "_LAST_STEPS": 150, "_MOST_ROUNDS": 3}.items():
        monkeypatch.setattr(training, name, value)


@pytest.mark.parametrize(
    ("sampler", "draws"), [("guided", 1500), pytest.param("nuts", 400, marks=pytest.mark.slow)]
)
def test_quantiles_agree_with_stan(sampler, draws):
    fit = fitted(posteriors.reference_model(), sampler=sampler, draws=draws)
    z = posteriors.quantile_z(fit.draws, posteriors.stan_quantiles(), posteriors.STAN_ESS)
    assert fit.sampler == sampler
    assert z.abs().max().max() < 3.5
    assert fit.diagnostics.least_ess > draws / 6


def two_peaks():
    """A bimodal posterior of τ and the noise alone, which a grid can integrate."""
    model = posteriors.bimodal_model(rows=40)
    model.kernels["x"].initialize(rate=12.0, lengthscale=0.5)
    for name, parameter in model.named_parameters():
        parameter.requires_grad_("location" in name or "noise" in name)
    return model


@pytest.fixture(scope="module")
def quadrature():
    log_noise, logit = np.linspace(-4, 0.5, 45), np.linspace(-5, 5, 500)
    grid = np.stack(np.meshgrid(log_noise, logit, indexing="ij"), axis=-1)
    values = Target(two_peaks()).values(grid.reshape(-1, 2))
    mass = special.softmax(values).reshape(grid.shape[:2])

    def quantiles(axis, marginal):
        return np.interp(LEVELS, marginal.cumsum() - marginal / 2, axis)

    assert mass[1:-1, 1:-1].sum() > 0.9999
    assert 0.1 < mass[:, 250:].sum() < 0.9
    assert mass[:, 225:275].sum() < 1e-4
    columns = {
        "noise_sd": np.exp(quantiles(log_noise, mass.sum(1)) / 2),
        "x.location": special.expit(quantiles(logit, mass.sum(0))),
    }
    return pd.DataFrame(columns, index=LEVELS)


@pytest.mark.parametrize(("sampler", "draws"), [("guided", 1000), ("nuts", 400)])
def test_separate_modes_get_their_true_shares(quadrature, sampler, draws):
    fit = fitted(two_peaks(), sampler=sampler, draws=draws, seed=1)
    assert fit.sampler == sampler
    assert posteriors.quantile_z(fit.draws, quadrature, np.inf).abs().max().max() < 3.5


def distort(monkeypatch, by):
    """Tilt the surrogate towards more noise."""
    call = LikelihoodRegression.__call__

    def tilted(self, scales, rest):
        return call(self, scales, rest) + by * rest[:, 0]

    monkeypatch.setattr(LikelihoodRegression, "__call__", tilted)


def test_the_accept_step_corrects_a_wrong_surrogate(quadrature, monkeypatch):
    distort(monkeypatch, by=10.0)
    fit = fitted(two_peaks(), sampler="guided", draws=1000)
    assert fit.sampler == "guided"
    assert fit.diagnostics.acceptance < 0.7
    assert posteriors.quantile_z(fit.draws, quadrature, np.inf).abs().max().max() < 3.5


@pytest.mark.slow
def test_nuts_moves_on_the_surrogate_keep_the_target(quadrature, monkeypatch):
    build = sampling.DelayedAcceptanceSampler.__init__

    def always_nuts(self, *arguments):
        build(self, *arguments)
        self._proposals, self._nuts_share = 2, 1.0

    monkeypatch.setattr(sampling.DelayedAcceptanceSampler, "__init__", always_nuts)
    fit = fitted(two_peaks(), sampler="guided", draws=300)
    assert fit.sampler == "guided"
    assert posteriors.quantile_z(fit.draws, quadrature, np.inf).abs().max().max() < 3.5


def test_poor_surrogates_fall_back_to_nuts_and_say_so(hasty_network, monkeypatch):
    distort(monkeypatch, by=-400.0)
    monkeypatch.setattr("gpytorch_alf.inference.sampling.regression.design._MOST_ROUNDS", 2)
    monkeypatch.setattr(pilots, "_NETWORK_REPEATS", 1.0)
    trainer = alf.Trainer(two_peaks(), **SHORT | {"sampler": "guided", "warmup": 10, "draws": 20})
    with pytest.warns(alf.FitWarning) as warned:
        fit = trainer.fit()
    assert fit.sampler == "nuts"
    assert any("fell back to plain NUTS" in str(warning.message) for warning in warned)
    (note,) = (note for note in fit.diagnostics.notes if "fell back" in note)
    assert "the regression promised only" in note
    assert "a pilot on the network" in note


def test_a_regression_that_sticks_after_its_last_check_gives_way_to_the_network(
    hasty_network, monkeypatch
):
    learn = pilots.Pilots.learn_regression

    def then_spoilt(self):
        learnt = learn(self)
        distort(monkeypatch, by=100.0)
        return learnt

    monkeypatch.setattr(pilots.Pilots, "learn_regression", then_spoilt)
    fit = fitted(posteriors.reference_model(), draws=1000)
    z = posteriors.quantile_z(fit.draws, posteriors.stan_quantiles(), posteriors.STAN_ESS)
    assert re.match("Guided.*pilot on the regression.*on the network", fit.diagnostics.notes[0])
    assert z.abs().max().max() < 3.5
    assert fit.diagnostics.least_ess > 1000 / 6


def test_the_mean_of_the_repeats_counts_each_draw():
    assert pilots.mean_repeats(np.array([[0.0], [1], [1], [1], [2]])) == (1 + 3 * 3 + 1) / 5


def test_a_networks_chain_resumes_exactly_and_holds_no_draw_of_the_pilot(
    hasty_network, monkeypatch, tmp_path
):
    monkeypatch.setattr(pilots, "MOST_REGRESSION_DIMENSIONS", 0)
    options = {"sampler": "guided", "starts": 1, "draws": 60, "checkpoint": tmp_path / "run"}
    put = Checkpoint.put

    def put_but_the_last(self, key, state):
        if key != "guided, network chain 0" or len(state["points"]) < 60:
            put(self, key, state)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "put", put_but_the_last)
        before, unbroken = global_state(), fitted(two_peaks(), **options)
        assert global_state() == before
    states = read_archive(options["checkpoint"], "checkpoint")["states"]
    resumed = fitted(two_peaks(), **options)
    assert resumed.draws.equals(unbroken.draws)
    assert resumed.evaluations["gradients"] == 0
    assert 10 < resumed.evaluations["values"] < unbroken.evaluations["values"] / 5
    pilot = states["pilot, network chain 0"]["statistics"]["log_posterior"]
    assert np.isin(resumed.sampler_statistics["log_posterior"], pilot).mean() == 0


def test_a_mode_that_the_search_missed_is_found_and_reported(quadrature):
    fit = fitted(two_peaks(), candidates=0, starts=1, draws=600)
    assert len(fit.optima) == 1
    assert "The search missed 1 mode" in fit.diagnostics.notes[0]
    assert posteriors.quantile_z(fit.draws, quadrature, np.inf).abs().max().max() < 3.5


@pytest.mark.parametrize(
    ("model", "points", "draws", "expected"),
    [
        ("ADE", 50, 1500, "guided"),
        ("ADE", 50, 20, "nuts"),
        ("ARD", 50, 1500, "guided"),
        ("ARD", 50, 100, "nuts"),
        ("ARD", 200, 1500, "nuts"),
    ],
)
def test_auto_goes_by_the_parameters_and_the_length_of_the_run(model, points, draws, expected):
    target = Target(alf.FunctionalGP(alf.datasets.simulate(20, points, seed=0), model))
    assert sampling.choose_sampler(target, Plan(draws // 3, draws, 1, 0)) == expected


@pytest.mark.parametrize("sampler", ["guided", pytest.param("nuts", marks=pytest.mark.slow)])
def test_ranks_of_the_truth_are_uniform(sampler):
    options = {"sampler": sampler, "candidates": 30, "starts": 2, "warmup": 30, "draws": 60}
    ranks = [posteriors.calibration_ranks(seed, 15, **options)[0] for seed in range(8)]
    assert stats.kstest(np.concatenate(ranks), "uniform").pvalue > 0.01


def test_bands_cover_truths_from_the_prior_as_often_as_they_claim():
    """With τ and λ from the prior, and exact posterior draws, that holds in expectation."""
    rng, t, inside = np.random.default_rng(0), np.linspace(0, 1, 6), []
    data = alf.datasets.simulate(8, 6, seed=0)
    model, x = alf.FunctionalGP(data, "SDE"), data["x"].values
    taus, rates = rng.uniform(size=3000), abs(rng.normal(0, 10**0.5, 3000))
    fixed = {"asymmetry": 1.0, "lengthscale": 0.7, "signal_sd": 1.0}
    pool = [fixed | {"location": tau, "rate": rate} for tau, rate in zip(taus, rates, strict=True)]
    factors = np.linalg.cholesky([formulas.kernel(x, x, t, p) + 0.01 * np.eye(8) for p in pool])
    inverses, volumes = np.linalg.inv(factors), np.linalg.slogdet(factors)[1]
    target = Target(model)
    points = np.tile(target.position(model).numpy(), (3000, 1))
    for parameter in target.parameters:
        drawn = {"location": special.logit(taus), "rate": np.log(rates)}.get(parameter.attribute)
        points[:, parameter.span] = points[:, parameter.span] if drawn is None else drawn[:, None]
    raw, fit = target.raw_values(points), scattered_fit(model)
    for truth in range(150):
        y = factors[truth] @ rng.normal(size=8)
        odds = special.softmax(-volumes - np.square(inverses @ y).sum(1) / 2)
        draws = raw[rng.choice(3000, 200, p=odds)]
        band = alf.Fit(model, target.process, draws, fit._record, fit.diagnostics).relevance(0.8)
        weight = formulas.weight(t, pool[truth])
        inside.append(np.mean((band["lower"] <= weight) & (weight <= band["upper"])))
    assert abs(np.mean(inside) - 0.8) < 3 * stats.sem(inside) < 0.08
