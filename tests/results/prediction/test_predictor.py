import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import gpytorch
import numpy as np
import pytest
import torch
from gpytorch.kernels import ScaleKernel

import gpytorch_alf as alf
from gpytorch_alf.results.prediction import blend, predictor
from gpytorch_alf.results.prediction.closed_form import DistancePrior
from tests import formulas
from tests.examples import (
    INDEX,
    OWN_MODELS,
    QUICK,
    TEST,
    TRAIN,
    X_TEST,
    OwnGP,
    X,
    scattered_fit,
    several_inputs,
)

SEVERAL = several_inputs()
VALUES = TEST["x"].values
# Held-out rows, training rows, far ones, and some with a spike.
VARIED = np.vstack([VALUES, TRAIN["x"].values, 4 * VALUES, VALUES[:8] + 6 * np.eye(8)])


def kept(fit):
    return fit._posterior.predictor(None)


def sampled(spread=0.1, **options):
    model = alf.FunctionalGP(TRAIN, **options)
    model.likelihood.noise = 0.01
    return scattered_fit(model, 100, spread)


def gap(fit, new=VARIED, **options):
    """The largest relative change in the sd or the interval's width."""
    fast, exact = (fit.predict(new, exact=exact, **options) for exact in (False, True))
    np.testing.assert_allclose(fast["mean"], exact["mean"], rtol=1e-12, atol=1e-12)
    ratios = [fast.sd / exact.sd, (fast.upper - fast.lower) / (exact.upper - exact.lower)]
    return np.abs(np.subtract(ratios, 1)).max()


class Stepped(OwnGP):
    """Its mean depends on the rows in a way that autograd cannot see."""

    def forward(self, x):
        mean = (x[:, 0] > 0).to(x.dtype)
        return gpytorch.distributions.MultivariateNormal(mean, self.covar_module(x))


class Warped(alf.ALFKernel):
    def forward(self, x1, x2, **options):
        return super().forward(x1.tanh(), x2.tanh(), **options)


def own(kernel):
    return lambda: OwnGP(ScaleKernel(kernel))


MODELS = {name: (make, X_TEST) for name, make in OWN_MODELS.items()} | {
    "stepped": (Stepped, X_TEST),
    "warped": (own(Warped(INDEX)), X_TEST),
    "selecting": (own(alf.ALFKernel(INDEX[:3], active_dims=[4, 0, 1])), X_TEST),
    "unscaled": (lambda: OwnGP(alf.SplineKernel(INDEX, nu=1.5)), X_TEST),
    "several": (lambda: alf.FunctionalGP(SEVERAL[:30], {"a": "FPCA"}, nu=2.5), SEVERAL[30:]),
    "inducing": (lambda: alf.FunctionalGP(TRAIN, inducing=20), TEST),
    "repeated inducing": (lambda: alf.FunctionalGP(TRAIN[[0, 1, 2] * 10], inducing=20), TEST),
}
CLOSED_FORMS = {"plain", "float32", "fixed noise", "branching", "listed", "unscaled"}


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("name", MODELS)
def test_with_few_draws_what_is_kept_gives_the_exact_figures(name):
    make, new = MODELS[name]
    fit = scattered_fit(make(), 5)
    np.testing.assert_allclose(fit.predict(new), fit.predict(new, exact=True), rtol=1e-8, atol=1e-9)
    is_closed = name in CLOSED_FORMS or isinstance(fit.model, alf.FunctionalGP)
    assert isinstance(kept(fit).prior, DistancePrior) == is_closed


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("options", [{}, {"nu": 1.5}, {"inducing": 20}], ids=str)
def test_a_few_anchors_give_the_sd_and_the_width_within_two_percent(options):
    fit = sampled(**options)
    gaps = [gap(fit), gap(fit, noise=False), gap(fit, level=0.5), gap(fit, level=0.99)]
    assert len(kept(fit).anchors) <= 25
    assert 1e-6 < max(gaps) < 0.02


@pytest.mark.usefixtures("as_if_large")
def test_the_blend_is_within_two_percent_of_numpy():
    fit, reference = sampled(), formulas.Reference(TRAIN)
    parts = [reference.predictive(TRAIN, TEST, p) for p in formulas.ade_draws(fit)]
    mean, covariance = formulas.mixture(parts)
    np.testing.assert_allclose(fit.predict(TEST)["mean"], mean, rtol=1e-12)
    np.testing.assert_allclose(fit.predict(TEST)["sd"], np.diag(covariance) ** 0.5, rtol=0.02)


@pytest.mark.usefixtures("as_if_large")
def test_a_wider_posterior_gets_more_anchors_and_needs_them(monkeypatch):
    fits = [sampled(spread) for spread in (0.03, 0.2, 1.5)]
    assert max(gap(fit, noise=False) for fit in fits) < 0.02
    narrow, wide, widest = (len(kept(fit).anchors) for fit in fits)
    assert narrow < wide < widest
    monkeypatch.setattr(blend, "_TOLERANCE", 10.0)
    assert gap(sampled(1.5), noise=False) > 0.02


@pytest.mark.usefixtures("as_if_large")
def test_a_row_unlike_any_probe_is_computed_from_every_draw(monkeypatch):
    # These probes never leave the training rows' neighbourhood.
    rows = blend.probe_rows
    monkeypatch.setattr(predictor, "probe_rows", lambda x: 1e-3 * rows(x) + x[:1])
    fit = sampled(0.3)
    assert gap(fit, VALUES, noise=False) < 1e-9
    monkeypatch.setattr(kept(fit).blend, "usual", np.inf)
    assert gap(fit, VALUES, noise=False) > 0.02


@pytest.mark.usefixtures("as_if_large")
def test_a_rows_figures_do_not_depend_on_the_other_rows():
    fit = sampled()
    many = fit.predict(np.tile(VALUES, (50, 1)))
    np.testing.assert_allclose(many[-1:], fit.predict(VALUES[-1:]), rtol=1e-9)


class Picky(OwnGP):
    def forward(self, x):
        assert torch.equal(x[:, 0], x[:, 0].round()), "The first column counts something."
        return super().forward(x + 0)


@pytest.mark.usefixtures("as_if_large")
def test_a_model_that_refuses_the_probes_uses_every_draw():
    fit = scattered_fit(Picky(x=X.round()), 20, 0.05)
    assert gap(fit, X_TEST.round()) < 1e-8


@pytest.mark.usefixtures("as_if_large")
def test_only_the_first_call_factorises(factorisations):
    fit = sampled()
    fit.predict(TEST)
    assert len(factorisations) == 100 + len(kept(fit).anchors)
    factorisations.clear()
    fit.predict(TEST[:1], level=0.5, noise=False)
    fit.emulator().mean_and_sd(VALUES)
    fit.jacobian(TEST)
    assert not factorisations


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("draws", [5, 100])
def test_the_budget_bounds_the_factors_and_changes_no_result(draws, factorisations):
    fit = scattered_fit(alf.FunctionalGP(TRAIN), draws, 0.1)
    whole = fit.predict(TEST)
    for budget, roots in {0: 0, 15_000: 3}.items():
        fit.cache_bytes = budget
        np.testing.assert_allclose(fit.predict(TEST), whole, rtol=1e-9)
        assert len(kept(fit).roots) == roots
        assert sum(t.untyped_storage().nbytes() for t in kept(fit).roots.buffers()) <= budget
        factorisations.clear()
        np.testing.assert_allclose(fit.emulator().mean_and_sd(VALUES)[1], whole.sd, rtol=1e-9)
        assert len(factorisations) == len(kept(fit).anchors) - roots
    assert fit.update(TEST).cache_bytes == 15_000


@pytest.mark.parametrize("budget", [-1, None, "1 GB", np.nan])
def test_a_bad_budget_is_refused(budget):
    fit = scattered_fit(OwnGP())
    fit.cache_bytes = budget
    with pytest.raises(ValueError, match="cache_bytes must be"):
        fit.predict(X_TEST)


@pytest.mark.parametrize("name", ["plain", "sum"])
def test_threads_share_one_preparation(name, factorisations):
    fit, batches = scattered_fit(OWN_MODELS[name](), 20), [X_TEST * (n + 1) for n in range(16)]
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(fit.predict, batches))
    assert len(factorisations) == 20
    for new, result in zip(batches, results, strict=True):
        np.testing.assert_allclose(result, fit.predict(new, exact=True), rtol=1e-8, atol=1e-9)


@pytest.mark.usefixtures("as_if_large")
def test_an_update_does_not_use_what_was_kept_before_it():
    fit = sampled()
    before = fit.predict(TEST, noise=False)
    updated = fit.update(TEST)
    assert gap(updated, noise=False) < 0.02
    assert (updated.predict(TEST, noise=False).sd < 0.9 * before.sd).all()
    assert fit.predict(TEST, noise=False).equals(before)


def test_a_pickle_or_a_copy_leaves_out_what_is_kept():
    fit = sampled()
    size, expected = len(pickle.dumps(fit)), fit.predict(TEST)
    assert len(pickle.dumps(fit)) < size + 1000
    for other in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        assert other.predict(TEST).equals(expected)


def test_the_regressor_skips_the_variance_unless_asked(monkeypatch):
    options = {key: QUICK[key] for key in ("candidates", "starts", "draws")}
    regressor = alf.FunctionalGPRegressor(random_state=0, **options).fit(TRAIN["x"].values, TRAIN.y)
    with monkeypatch.context() as patch:
        patch.setattr(predictor, "_Root", None)
        patch.setattr(predictor.Predictor, "moments", None)
        mean = regressor.predict(VALUES)
    expected = regressor.fit_.predict(VALUES, exact=True)[["mean", "sd"]].T
    np.testing.assert_allclose(mean, expected.loc["mean"], rtol=1e-10)
    np.testing.assert_allclose(regressor.predict(VALUES, return_std=True), expected, rtol=1e-8)
