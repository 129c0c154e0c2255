import numpy as np
import pytest

from gpytorch_alf import Curves
from gpytorch_alf.studies.blocks import block_edges, block_members


def cut(index, blocks, values=None, cluster=False, **options):
    curves = Curves(np.zeros(len(index)) if values is None else values, index, **options)
    edges = block_edges(curves, blocks, cluster)
    return edges, [held.tolist() for held in block_members(curves.index, edges)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_blocks_are_right_closed_despite_rounding(dtype):
    _, members = cut(np.linspace(0.1, 0.8, 11).astype(dtype), 10)
    assert members == [[0, 1], *([at] for at in range(2, 11))]


def test_a_logarithmic_index_is_cut_equally_in_its_logarithm():
    edges, members = cut([1000, 500, 100, 20, 10], 2, log_index=True)
    np.testing.assert_allclose(edges, [10, 100, 1000])
    assert members == [[2, 3, 4], [0, 1]]


def test_edges_may_descend_and_leave_points_out():
    edges, members = cut(np.arange(10), [7, 4.5, 4.2, 2])
    assert edges.tolist() == [2, 4.2, 4.5, 7]
    assert members == [[2, 3, 4], [], [5, 6, 7]]


@pytest.mark.parametrize("seed", range(5))
def test_every_grid_point_is_in_exactly_one_block(seed):
    rng = np.random.default_rng(seed)
    index = np.cumsum(rng.exponential(size=17))[:: (-1) ** seed]
    for cluster in (False, True):
        count, values = int(rng.integers(1, 30)), rng.normal(size=(9, 17))
        _, members = cut(index, count, values, cluster, log_index=seed > 2)
        assert sorted(sum(members, [])) == list(range(17))


def test_clusters_are_runs_of_correlated_neighbours_whatever_their_scale():
    rng = np.random.default_rng(0)
    # The first and last runs share a factor, but are not neighbours.
    values = rng.normal(size=(60, 2))[:, [0, 0, 1, 1, 1, 1, 1, 0, 0, 0]]
    values = (values + 0.1 * rng.normal(size=values.shape)) * 10.0 ** rng.integers(-3, 3, 10)
    edges, _ = cut(np.arange(10) * 100, 3, values, cluster=True)
    np.testing.assert_allclose(edges, [0, 150, 650, 900])


def test_a_constant_grid_point_does_not_stop_the_clustering():
    values = np.random.default_rng(0).normal(size=(20, 1)) * [0, 0, 1, 1]
    assert cut(np.arange(4), 2, values, cluster=True)[1] == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    "blocks", [0, True, 2.5, "auto", None, [1], [0, 2, 1], [0, 0], [0, np.nan]]
)
def test_unusable_blocks_are_refused(blocks):
    with pytest.raises(ValueError, match="blocks must be"):
        cut(np.arange(4), blocks)
