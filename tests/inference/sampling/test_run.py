"""Both samplers target the exact posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gpytorch_alf as alf
from benchmarks import posteriors
from gpytorch_alf.inference.sampling import run as sampling
from gpytorch_alf.inference.sampling.chains import Plan
from gpytorch_alf.inference.sampling.design import Design
from gpytorch_alf.inference.sampling.regression import LikelihoodRegression
from gpytorch_alf.inference.target.target import Target
from tests import formulas
from tests.examples import quietly, scattered_fit

SHORT = {"candidates": 100, "starts": 6, "warmup": 100, "seed": 0, "progress": False}
LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]


def fitted(model, **options):
    return quietly(alf.Trainer(model, **SHORT | options).fit)


@pytest.mark.parametrize(("sampler", "draws"), [("guided", 1500), ("nuts", 400)])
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
    fit = fitted(two_peaks(), sampler=sampler, draws=draws)
    assert fit.sampler == sampler
    assert posteriors.quantile_z(fit.draws, quadrature, np.inf).abs().max().max() < 3.5


def distort(monkeypatch, by):
    """Tilt the stand-in towards more noise."""
    call = LikelihoodRegression.__call__

    def tilted(self, scales, rest):
        return call(self, scales, rest) + by * rest[:, 0]

    monkeypatch.setattr(LikelihoodRegression, "__call__", tilted)


def test_the_accept_step_corrects_a_wrong_standin(quadrature, monkeypatch):
    distort(monkeypatch, by=10.0)
    fit = fitted(two_peaks(), sampler="guided", draws=1000)
    assert fit.sampler == "guided"
    assert fit.diagnostics.acceptance < 0.7
    assert posteriors.quantile_z(fit.draws, quadrature, np.inf).abs().max().max() < 3.5


def test_nuts_moves_on_the_standin_keep_the_target(quadrature, monkeypatch):
    build = sampling.GuidedSampler.__init__

    def always_nuts(self, *arguments):
        build(self, *arguments)
        self._proposals, self._nuts_share = 2, 1.0

    monkeypatch.setattr(sampling.GuidedSampler, "__init__", always_nuts)
    fit = fitted(two_peaks(), sampler="guided", draws=300)
    assert fit.sampler == "guided"
    assert posteriors.quantile_z(fit.draws, quadrature, np.inf).abs().max().max() < 3.5


def test_a_poor_standin_falls_back_to_nuts_and_says_so(monkeypatch):
    distort(monkeypatch, by=-400.0)
    monkeypatch.setattr("gpytorch_alf.inference.sampling.design._MOST_ROUNDS", 2)
    trainer = alf.Trainer(two_peaks(), **SHORT | {"sampler": "guided", "warmup": 10, "draws": 20})
    with pytest.warns(alf.FitWarning) as warned:
        fit = trainer.fit()
    assert fit.sampler == "nuts"
    assert any("fell back to plain NUTS" in str(warning.message) for warning in warned)
    assert any("fell back" in note for note in fit.diagnostics.notes)


@pytest.mark.parametrize(
    ("model", "draws", "expected"),
    [("ADE", 1500, "guided"), ("ARD", 1500, "nuts"), ("ADE", 20, "nuts")],
)
def test_auto_goes_by_the_parameters_and_the_length_of_the_run(model, draws, expected):
    target = Target(alf.FunctionalGP(alf.datasets.simulate(20, seed=0), model))
    assert sampling.choose_sampler(target, Plan(draws // 3, draws, 1, 0)) == expected


@pytest.mark.parametrize("sampler", ["guided", "nuts"])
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
        band = alf.Fit(model, target, draws, fit._record, fit.diagnostics).relevance(0.8)
        weight = formulas.weight(t, pool[truth])
        inside.append(np.mean((band["lower"] <= weight) & (weight <= band["upper"])))
    assert abs(np.mean(inside) - 0.8) < 3 * stats.sem(inside) < 0.08


def test_a_chain_that_mixes_poorly_is_run_again_on_a_mended_standin(quadrature, monkeypatch):
    verdicts = iter([1.0, 400.0])
    monkeypatch.setattr(sampling, "effective_sizes", lambda draws: np.array([next(verdicts)]))
    mend, mended = Design.mend, []
    monkeypatch.setattr(Design, "mend", lambda *given: mended.append(mend(*given)))
    fit = fitted(two_peaks(), sampler="guided", draws=400)
    assert (next(verdicts, None), len(mended)) == (None, 1)
    assert (fit.sampler, len(fit.draws)) == ("guided", 400)
    assert posteriors.quantile_z(fit.draws, quadrature, np.inf).abs().max().max() < 4
