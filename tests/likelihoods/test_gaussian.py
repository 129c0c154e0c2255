"""Groups, known noise, weights and rows set aside, against dense formulas."""

import numpy as np
import pytest
import torch
from scipy import stats

import gpytorch_alf as alf
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.models.outputs import set_aside
from tests import formulas
from tests.examples import TRAIN, laboratory, scattered_fit

ROWS = laboratory(sample_weight=np.resize([1.0, 3, 0.5], 42))
# The first five new rows are of known groups, and some of the others share a new one.
OLD, NEW = ROWS[:25], ROWS[25:]
CASES = [(effect, inducing) for effect in (False, True) for inducing in (None, 25)]


class Dense(formulas.Reference):
    def own_noise(self, rows, p):
        factors = OLD.sample_weight.mean() / rows.sample_weight
        return (self.unit * p["noise_sd"]) ** 2 * factors + rows.y_sd**2

    def counts(self, rows):
        return ((rows.groups[:, None] == rows.groups) & (rows.y[:, None] == rows.y)).sum(1)

    def noise(self, rows, p):
        return np.diag(self.own_noise(rows, p) * self.counts(rows))

    def kernel(self, left, right, p):
        shared = (self.unit * p.get("group_sd", 0)) ** 2 * (left.groups[:, None] == right.groups)
        return super().kernel(left, right, p) + shared

    def observed(self, rows, new, p):
        mean, covariance = self.predictive(rows, new, p, noise=False)
        return mean, covariance + np.diag(self.own_noise(new, p))


def fit_of(effect, inducing, draws=2):
    return scattered_fit(alf.FunctionalGP(OLD, group_effect=effect, inducing=inducing), draws)


def log_likelihood(model):
    target = Target(model)
    z = target.position(model)
    return float(target.log_density(z) - target.log_prior(z))


@pytest.mark.parametrize(("effect", "inducing"), CASES)
def test_the_likelihood_raises_each_replicate_to_its_share(effect, inducing):
    model, dense = alf.FunctionalGP(OLD, group_effect=effect, inducing=inducing), Dense(OLD)
    (p,) = formulas.ade_draws(scattered_fit(model, 1, 0))
    # N(y | f, v)^(1/m) over N(y | f, m v) is the same at any f.
    sds, counts = np.sqrt(dense.own_noise(OLD, p)) / dense.unit, dense.counts(OLD)
    ratio = stats.norm.logpdf(1, 0, sds) / counts - stats.norm.logpdf(1, 0, sds * counts**0.5)
    assert counts.max() == 3
    assert log_likelihood(model) == pytest.approx(dense.log_likelihood(OLD, p) + ratio.sum())


@pytest.mark.parametrize("transform", [None, "power"])
def test_copies_in_a_group_are_one_row(transform):
    copies = np.repeat(np.arange(30), np.resize([1, 3, 2], 30))
    repeated = alf.Dataset(TRAIN[copies].inputs, TRAIN.y[copies], groups=copies)
    one, many = (alf.FunctionalGP(rows, transform=transform) for rows in (TRAIN, repeated))
    many.load_state_dict(one.state_dict())
    many.set_train_data(one.train_inputs[0][copies], one.train_targets[copies])
    assert log_likelihood(many) == pytest.approx(log_likelihood(one))


@pytest.mark.parametrize("effect", [False, True])
def test_few_inducing_curves_give_a_bound_with_true_gradients(effect):
    exact, few = (alf.FunctionalGP(OLD, group_effect=effect, inducing=m) for m in (None, 8))
    assert log_likelihood(few) < log_likelihood(exact)
    for target in map(Target, (exact, few)):
        z = target.position(exact).numpy()
        expected = formulas.slopes(target.value, z)
        np.testing.assert_allclose(target.gradients(z[None])[1][0], expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("effect", "inducing"), CASES)
def test_loo_leaves_out_whole_groups(effect, inducing):
    fit, dense = fit_of(effect, inducing), Dense(OLD)
    table = fit.loo().predictions
    for group in np.unique(OLD.groups):
        own = OLD.groups == group
        moments = [dense.observed(OLD[~own], OLD[own], p) for p in formulas.ade_draws(fit)]
        expected = formulas.forgetting(OLD.y[own], moments)
        np.testing.assert_allclose(table[own][["mean", "sd"]].T, expected, rtol=1e-6)


@pytest.mark.parametrize("rows", [slice(None), slice(5, None)], ids=["known", "new groups"])
@pytest.mark.parametrize(("effect", "inducing"), CASES)
def test_new_rows_bring_their_group_and_noise(effect, inducing, rows):
    fit, dense, new = fit_of(effect, inducing), Dense(OLD), NEW[rows]
    moments = [dense.observed(OLD, new, p) for p in formulas.ade_draws(fit)]
    mean, covariance = formulas.mixture(moments)
    found = fit.predict(new)[["mean", "sd"]].T
    np.testing.assert_allclose(found, [mean, np.diag(covariance) ** 0.5], rtol=1e-6)
    assert fit.validate(new).to_dict() == pytest.approx(formulas.scores(new.y, moments), rel=1e-5)
    drawn = fit.simulate(new, 40_000, seed=0)
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=0.03 * covariance.max())


def test_a_bare_new_row_is_of_a_new_group_with_the_usual_noise():
    fit, dense, new = fit_of(True, None, draws=1), Dense(OLD), NEW[5:]
    (p,) = formulas.ade_draws(fit)
    new.y_sd[:] = np.average(OLD.y_sd**2, weights=1 / dense.counts(OLD)) ** 0.5
    new.sample_weight[:] = 1 / np.average(1 / OLD.sample_weight, weights=1 / dense.counts(OLD))
    mean, covariance = dense.observed(OLD, new, p)
    expected = [mean, np.diag(covariance) ** 0.5]
    np.testing.assert_allclose(fit.predict(new["x"])[["mean", "sd"]].T, expected)
    np.testing.assert_allclose(fit.emulator().mean_and_sd(new), expected)
    assert fit.predict(NEW, noise=False).equals(fit.predict(NEW["x"], noise=False))


def test_known_noise_follows_the_slope_of_a_transform():
    rows = laboratory(groups=None)
    model = alf.FunctionalGP(rows[:30], transform="log")
    model.likelihood.noise = 1e-7
    spread = np.log(rows.y[:30]).std(ddof=1)
    noise = Target(model).process.gp().targets().noise - 1e-7
    np.testing.assert_allclose(noise, (rows.y_sd / rows.y / spread)[:30] ** 2, atol=1e-12)
    fit = scattered_fit(model, 1, 0)
    with_noise, without = (fit.predict(rows[30:], noise=on)["sd"] for on in (True, False))
    np.testing.assert_allclose((with_noise**2 - without**2) ** 0.5, rows.y_sd[30:], rtol=0.02)


@pytest.mark.parametrize("wild", [-9999.0, 9.97e36])
@pytest.mark.parametrize(("effect", "inducing"), CASES)
def test_a_row_set_aside_has_no_say(effect, inducing, wild):
    spoilt, aside = OLD[:], np.arange(25) == 8
    spoilt.y[8] = wild
    model = alf.FunctionalGP(spoilt, group_effect=effect, inducing=inducing)
    set_aside(model, aside)
    fit, dense = scattered_fit(model, 1), Dense(OLD)
    dense.offset, dense.unit = OLD.y[~aside].mean(), OLD.y[~aside].std(ddof=1)
    (p,) = formulas.ade_draws(fit)
    np.testing.assert_allclose(fit.predict(NEW)["mean"], dense.observed(OLD[~aside], NEW, p)[0])
    own = OLD.groups == OLD.groups[8]
    mean, covariance = dense.observed(OLD[~own], OLD[own], p)
    found = fit.loo().predictions[own][["mean", "sd"]].T
    np.testing.assert_allclose(found, [mean, np.diag(covariance) ** 0.5], rtol=1e-6)
    assert fit.loo().scores["rmse"] < 30
    assert "24 rows, without the 1 set aside" in repr(fit.loo())


@pytest.mark.parametrize("inducing", [None, 20])
def test_an_update_joins_groups_and_survives_saving(inducing, tmp_path):
    rows = laboratory()
    # Row 24 is a replicate of row 23.
    fit = scattered_fit(alf.FunctionalGP(rows[:24], group_effect=True, inducing=inducing), 1)
    updated = fit.update(rows[24:35])
    updated.save(tmp_path / "fit.alf")
    loaded = alf.load(tmp_path / "fit.alf")
    assert loaded.predict(rows[35:]).equals(updated.predict(rows[35:]))
    assert loaded.model.data.fingerprint() == rows[:35].fingerprint()
    rows.sample_weight = np.full(42, OLD.sample_weight.mean())
    mean = Dense(rows[:24]).observed(rows[:35], rows[35:], *formulas.ade_draws(fit))[0]
    np.testing.assert_allclose(
        loaded.predict(rows[35:])["mean"], mean, rtol=1e-2 if inducing else 1e-9
    )
    with pytest.raises(alf.DataError, match="Give both a y_sd"):
        fit.update((rows[35:]["x"], rows.y[35:]))


def test_subsets_of_the_search_keep_replicates_together():
    target = Target(alf.FunctionalGP(OLD))
    order = target.process.likelihood.rows.shuffled(np.random.default_rng(0))
    assert sorted(order) == list(range(25)) != order.tolist()
    assert np.count_nonzero(np.diff(OLD.y[order])) + 1 == len(set(OLD.y))


def test_gpytorchs_own_calls_say_what_they_ignore():
    model = alf.FunctionalGP(OLD).eval()
    with torch.no_grad(), pytest.warns(alf.FitWarning, match="ignore groups"):
        model(model.encode(NEW))
