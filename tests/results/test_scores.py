import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from linear_operator.utils.errors import NotPSDError
from scipy import stats

import gpytorch_alf as alf
from gpytorch_alf.predictive import Predictive
from gpytorch_alf.results.scores import SCORES, Terms, over_draws
from gpytorch_alf.studies.comparison.table import summarise
from tests import formulas
from tests.examples import TEST, TRAIN, curve_rows, quietly, scattered_fit


def test_scores_match_their_definitions():
    rng = np.random.default_rng(0)
    y, moments, rows = rng.normal(size=9), [], []
    for _ in range(3):
        mean, root = y + rng.normal(size=9), rng.normal(size=(9, 4)) / 3
        moments.append((mean, root @ root.T + 0.2 * np.eye(9)))
        one, outputs = Predictive.of_draw(*map(torch.tensor, moments[-1])), torch.tensor(y)
        rows.append(Terms.of(one, outputs).scores(outputs, one.joint_log_density(outputs))[0])
    found = dict(zip(SCORES, over_draws(rows), strict=True))
    expected = formulas.scores(y, moments)
    assert found == pytest.approx({name: expected[name] for name in SCORES}, rel=1e-9)
    assert 0 < found["coverage"] < 1


def test_tiny_densities_are_averaged_without_underflow():
    rows = [[0, 0, value, 0, 0, 0] for value in (5000.0, 9000.0)]
    assert over_draws(rows)[2] == pytest.approx(5000 + np.log(2))


def test_a_singular_covariance_is_an_error_and_not_nan():
    with pytest.raises(NotPSDError, match="noise"):
        Predictive.of_draw(torch.ones(3), torch.ones(3, 3)).joint_log_density(torch.ones(3))


def test_the_log_score_is_the_mixtures_at_each_row_and_neg_ppld_says_when_it_is_unreliable():
    fit, reference = scattered_fit(alf.FunctionalGP(TRAIN), 8, 1.0), formulas.Reference(TRAIN)
    moments = [reference.predictive(TRAIN, TEST, p) for p in formulas.ade_draws(fit)]
    densities = [stats.norm.pdf(TEST.y, mean, np.diag(full) ** 0.5) for mean, full in moments]
    np.testing.assert_allclose(fit.log_score(TEST)["y"], -np.log(np.mean(densities, axis=0)))
    joint = np.array([stats.multivariate_normal(*pair).pdf(TEST.y) for pair in moments])
    with pytest.warns(alf.FitWarning, match="log_score"):
        found = fit.validate(TEST).attrs["ppld_draws"]
    assert found == pytest.approx(joint.sum() ** 2 / (joint**2).sum())
    with warnings.catch_warnings(action="error"):
        scattered_fit(alf.FunctionalGP(TRAIN), 8, 0.01).validate(TEST)


@pytest.mark.parametrize(
    "model",
    [
        lambda: alf.FunctionalGP(TRAIN, transform="power"),
        lambda: alf.FunctionalGP(curve_rows(20)[0]),
    ],
)
def test_at_one_draw_and_row_the_log_score_is_neg_ppld(model):
    fit = scattered_fit(model(), 1)
    row = fit.model.data[:1]
    expected = quietly(lambda: fit.validate(row))["neg_ppld"]
    assert fit.log_score(row).to_numpy().sum() == pytest.approx(expected)


def test_an_unreliable_neg_ppld_earns_no_star():
    rows = {"model": ["a", "b"] * 2, "split": [0, 0, 1, 1], "input": "x", "ok": True, "error": None}
    scores = pd.DataFrame(rows | {"neg_ppld": [1, 9, 1, 9.1], "log_score": [1, 9, 1, 9.1]})
    for draws, stars in ((50, [True, False]), (1.2, [False, False])):
        found = summarise(scores.assign(ppld_draws=[50, draws] * 2), ["neg_ppld", "log_score"])
        assert found["neg_ppld_best"].tolist() == stars
        assert found["log_score_best"].tolist() == [True, False]
