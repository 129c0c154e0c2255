from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_lsq_spline
from scipy.spatial.distance import pdist

from gpytorch_alf.models.fpca import principal_components


def centred_walks(n, k):
    curves = np.random.default_rng(0).standard_normal((n, k)).cumsum(axis=1)
    return curves - curves.mean(axis=0)


def assert_same_up_to_sign(found, expected, atol):
    assert_allclose(found * np.sign((found * expected).sum(axis=0)), expected, atol=atol)


def test_scores_match_scikit_fda():
    # scikit-fda 0.10.1: FDataGrid(curves, t).to_basis(BSplineBasis((0, 1), n_basis=12, order=4)),
    # then FPCA(n_components=12), fitted to the first 14 rows and applied to all 16.
    with np.load(Path(__file__).with_name("skfda_fpca.npz")) as saved:
        t, curves, scores, share = (saved[key] for key in ("t", "curves", "scores", "explained"))
    centred = curves - curves[:14].mean(axis=0)
    assert_same_up_to_sign(centred @ principal_components(centred[:14], t), scores, 1e-10)
    kept = principal_components(centred[:14], t, 0.99).shape[1]
    assert share[: kept - 1].sum() < 0.99 <= share[:kept].sum()


def test_scores_match_plain_pca_of_finely_sampled_splines():
    t, centred = np.linspace(0, 1, 40), centred_walks(30, 40)
    knots = np.r_[0, 0, 0, np.linspace(0, 1, 10), 1, 1, 1]
    fine = make_lsq_spline(t, centred.T, knots)((np.arange(4000) + 0.5) / 4000).T
    left, spread, _ = np.linalg.svd(fine / np.sqrt(4000), full_matrices=False)
    found = centred @ principal_components(centred, t)
    assert_same_up_to_sign(found, (left * spread)[:, :12], 1e-4)


def test_the_direction_of_the_grid_does_not_matter():
    t, centred = np.linspace(0, 1, 30) ** 1.5, centred_walks(20, 30)
    mirrored = principal_components(centred[:, ::-1], t[::-1])
    assert_allclose(mirrored[::-1], principal_components(centred, t), atol=1e-10)


GRIDS = [np.linspace(0, 1, k) for k in (2, 3, 4, 7, 11, 12)] + [
    np.r_[np.linspace(0, 0.3, 20), np.linspace(0.8, 1, 20)],
    np.r_[np.linspace(0, 0.1, 30), 1],
    (np.geomspace(1, 1000, 12) - 1) / 999,
]


@pytest.mark.parametrize("t", GRIDS)
def test_short_and_uneven_grids_keep_l2_distances_and_do_not_inflate_noise(t):
    noise = np.random.default_rng(1).standard_normal((50, len(t)))
    noise -= noise.mean(axis=0)
    components = principal_components(noise, t)
    assert components.shape == (len(t), min(12, len(t)))
    assert (noise @ components).var(axis=0).sum() < 2
    # The L² norms of 1, t and 1 − t.
    lines = np.array([0 * t, 1 + 0 * t, t])
    assert_allclose(pdist(lines @ components), np.sqrt([1, 1 / 3, 1 / 3]))


def test_components_without_variance_are_dropped():
    assert principal_components(centred_walks(4, 30), np.linspace(0, 1, 30)).shape == (30, 3)
