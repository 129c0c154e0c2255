"""With a transform, every result is in the output's units, and matches SciPy's."""

import numpy as np
import pytest
import torch
from scipy import special, stats

import gpytorch_alf as alf
from gpytorch_alf.inference.target.target import Target
from tests import formulas
from tests.examples import DATA, QUICK, laboratory, quietly, scattered_fit

SKEWED = alf.Dataset(DATA.inputs, 7 * np.exp((DATA.y - 250) / 25))
TRAIN, TEST = SKEWED[:30], SKEWED[30:]
MEAN, SD = TRAIN.y.mean(), TRAIN.y.std(ddof=1)
pytestmark = pytest.mark.parametrize("transform", ["log", "power"])


class Draw:
    """One draw's predictions. `there` takes an output to where it is Gaussian."""

    def __init__(self, p, rows=TRAIN, new=TEST):
        self.p, reference = p, formulas.Reference(TRAIN)
        reference.offset, reference.unit = 0.0, 1.0
        self.warped = alf.Dataset(rows.inputs, self.there(rows.y))
        self.log_likelihood = reference.log_likelihood(self.warped, p) + self.log_slope(rows.y)
        self.mean, self.covariance = reference.predictive(self.warped, new, p)
        self.sd = np.sqrt(np.diag(self.covariance))
        levels = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)[:, None]
        self.values = self.back(self.mean + self.sd * levels)

    def there(self, y):
        if "power" not in self.p:
            return (np.log(y) - np.log(TRAIN.y).mean()) / np.log(TRAIN.y).std(ddof=1)
        reach = MEAN - TRAIN.y.min() + SD * self.p["shift"]
        return special.boxcox1p((y - MEAN) / reach, self.p["power"]) * reach / SD

    def back(self, w):
        if "power" not in self.p:
            return np.exp(np.log(TRAIN.y).mean() + np.log(TRAIN.y).std(ddof=1) * w)
        reach, power = MEAN - TRAIN.y.min() + SD * self.p["shift"], self.p["power"]
        base = 1 + power * w * SD / reach
        return MEAN + reach * (np.sign(base) * abs(base) ** (1 / power) - 1)

    def log_slope(self, y):
        return np.log((self.there(y + 1e-6) - self.there(y - 1e-6)) / 2e-6).sum()


def case(transform, draws=3, **options):
    model = alf.FunctionalGP(TRAIN, transform=transform, **options)
    if transform == "power":
        model.output_warp.raw_power.data.fill_(-1.5)
    fit = scattered_fit(model, draws)
    return fit, [Draw(p) for p in formulas.ade_draws(fit)]


@pytest.mark.parametrize("inducing", [None, 30])
def test_the_likelihood_has_the_jacobian(transform, inducing):
    fit, (draw,) = case(transform, 1, inducing=inducing)
    target = Target(fit.model)
    target.process.write_to(fit.model, fit._posterior.raw[0])
    z = target.position(fit.model)
    found = float(target.log_density(z) - target.log_prior(z))
    assert found == pytest.approx(draw.log_likelihood + 30 * np.log(SD), abs=1e-3)


@pytest.mark.parametrize("inducing", [None, 30])
@pytest.mark.parametrize("given", ["groups", "sample_weight", "y_sd"])
def test_the_jacobian_stays_with_groups_weights_and_known_noise(transform, given, inducing):
    rows = laboratory(TRAIN, sample_weight=np.resize([1.0, 3, 0.5], 30))
    rows = alf.Dataset(rows.inputs, rows.y, **{given: getattr(rows, given)})
    model = alf.FunctionalGP(rows, transform=transform, inducing=inducing)
    if transform == "power":
        model.output_warp.raw_power.data.fill_(-1.5)
    (p,), y, sd = formulas.ade_draws(scattered_fit(model, 1, 0)), rows.y, rows.y.std(ddof=1)

    def there(y):
        if transform == "log":
            return (np.log(y) - np.log(rows.y).mean()) / np.log(rows.y).std(ddof=1)
        reach = rows.y.mean() - rows.y.min() + sd * p["shift"]
        return special.boxcox1p((y - rows.y.mean()) / reach, p["power"]) * reach / sd

    slopes, copies = (there(y + 1e-6) - there(y - 1e-6)) / 2e-6, np.ones(30)
    noise = np.full(30, p["noise_sd"] ** 2)
    if given == "groups":
        copies = ((rows.groups[:, None] == rows.groups) & (y[:, None] == y)).sum(1)
    elif given == "y_sd":
        noise += (rows.y_sd * slopes) ** 2
    else:
        noise *= rows.sample_weight.mean() / rows.sample_weight
    reference = formulas.Reference(rows)
    covariance = reference.kernel(rows, rows, p) / sd**2 + np.diag(noise * copies)
    # N(y | f, v)^(1/m) over N(y | f, m v) is the same at any f.
    ratio = stats.norm.logpdf(0, 0, noise**0.5) / copies
    ratio -= stats.norm.logpdf(0, 0, (noise * copies) ** 0.5)
    jacobian = np.log(slopes * sd) @ (1 / copies)
    assert abs(jacobian) > 100 * 1e-3  # Or dropping it would not show.
    target = Target(model)
    found = float(target.log_density(z := target.position()) - target.log_prior(z))
    expected = formulas.log_normal(there(y), covariance) + ratio.sum() + jacobian
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("exact", [False, True])
def test_predictions_are_those_of_the_mixture(transform, exact):
    fit, draws = case(transform)
    pooled = np.concatenate([draw.values for draw in draws])
    expected = [pooled.mean(0), pooled.std(0), *np.quantile(pooled, [0.05, 0.95], axis=0)]
    np.testing.assert_allclose(fit.predict(TEST, level=0.9, exact=exact).T, expected, rtol=2e-3)


def test_scores_are_of_the_output_itself(transform):
    fit, (draw,) = case(transform, 1)
    gaussian, values = stats.multivariate_normal(draw.mean, draw.covariance), draw.values
    spread = (2 * np.linspace(0, 1, len(values)) - 1) @ values / len(values)
    expected = {
        "rmse": np.sqrt(np.mean((values.mean(0) - TEST.y) ** 2)),
        "neg_ppld": -gaussian.logpdf(draw.there(TEST.y)) - draw.log_slope(TEST.y),
        "crps": np.mean(abs(values - TEST.y).mean(0) - spread),
        "coverage": np.mean(abs(draw.there(TEST.y) - draw.mean) <= 1.96 * draw.sd),
    }
    assert fit.validate(TEST)[list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)


def test_simulated_outputs_are_gaussian_once_transformed(transform):
    fit, (draw,) = case(transform, 1)
    drawn = fit.simulate(TEST, 4000, seed=0)
    inside = drawn[:, (drawn > TRAIN.y.min()).all(0)][:, :3]
    columns = np.flatnonzero((drawn > TRAIN.y.min()).all(0))[:3]
    assert len(columns)
    white = (draw.there(inside) - draw.mean[columns]) / draw.sd[columns]
    assert min(stats.kstest(column, "norm").pvalue for column in white.T) > 0.005


def test_leave_one_out_and_update_match_a_smaller_and_a_larger_fit(transform):
    fit, (draw,) = case(transform, 1)
    without = Draw(draw.p, TRAIN[1:], TRAIN[:1]).values
    first = fit.loo().predictions.iloc[0]
    assert first[["mean", "sd"]].tolist() == pytest.approx([without.mean(), without.std()], 2e-3)
    assert first.actual == pytest.approx(TRAIN.y[0])
    more = Draw(draw.p, SKEWED[:36], TEST[6:]).values
    found = fit.update(TEST[:6]).predict(TEST[6:])["mean"]
    np.testing.assert_allclose(found, more.mean(0), rtol=1e-3)


def test_the_summary_gives_the_noise_at_the_mean_output(transform):
    fit, (draw,) = case(transform, 1)
    expected = draw.p["noise_sd"] / np.exp(draw.log_slope(np.array([MEAN])))
    assert fit.summary().loc["output.noise_sd", "mean"] == pytest.approx(expected)


def test_the_regressor_takes_it_and_is_no_transformer(transform):
    options = {k: v for k, v in QUICK.items() if k != "seed"} | {"random_state": 0}
    regressor = alf.FunctionalGPRegressor(**options).set_params(transform=transform)
    x = torch.tensor(TEST["x"].values)
    quietly(lambda: regressor.fit(TRAIN["x"].values, TRAIN.y))
    assert regressor.fit_.model.specification.transform == transform
    np.testing.assert_allclose(regressor.predict(x), regressor.predict(x, return_std=True)[0])
    assert not hasattr(regressor, "transform")
