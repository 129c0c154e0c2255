import numpy as np
import pytest
import torch
from linear_operator.utils.errors import NotPSDError

from gpytorch_alf.results.scores import SCORES, draw_scores, gaussian_crps, joint_misfit, over_draws
from tests import formulas


def test_scores_match_their_definitions():
    rng = np.random.default_rng(0)
    y, moments, rows = rng.normal(size=9), [], []
    for _ in range(3):
        mean, root = y + rng.normal(size=9), rng.normal(size=(9, 4)) / 3
        moments.append((mean, root @ root.T + 0.2 * np.eye(9)))
        misfit = joint_misfit(torch.tensor(y - mean), torch.tensor(root @ root.T), 0.2)
        error, sd = torch.tensor(y - mean), torch.tensor(np.diag(moments[-1][1])).sqrt()
        pointwise = torch.tensor(y), torch.tensor(mean), error / sd, gaussian_crps(error, sd)
        rows.append(draw_scores(*pointwise, misfit))
    found = dict(zip(SCORES, over_draws(rows), strict=True))
    assert found == pytest.approx(formulas.scores(y, moments), rel=1e-9)
    assert 0 < found["coverage"] < 1


def test_tiny_densities_are_averaged_without_underflow():
    rows = [[0, 0, value, 0, 0, 0] for value in (5000.0, 9000.0)]
    assert over_draws(rows)[2] == pytest.approx(5000 + np.log(2))


def test_a_singular_covariance_is_an_error_and_not_nan():
    with pytest.raises(NotPSDError, match="noise"):
        joint_misfit(torch.ones(3), torch.ones(3, 3), 0.0)
