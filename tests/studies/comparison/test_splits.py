import numpy as np
import pytest

from gpytorch_alf import DataError
from gpytorch_alf.studies.comparison.splits import make_splits


@pytest.mark.parametrize(("rows", "count"), [(16000, 8), (1147, 8), (101, 3), (11, 1)])
def test_disjoint_pairs_use_every_row_once_and_test_on_equal_sets(rows, count):
    splits = make_splits(rows, count, None, None, None, 0)
    assert sorted(np.concatenate([part for split in splits for part in split])) == [*range(rows)]
    assert [len(split.test) for split in splits] == [rows // (2 * count)] * count
    assert np.ptp([len(split.train) for split in splits]) <= 1


@pytest.mark.parametrize(
    ("train", "test", "sizes"),
    [(30, None, (30, 70)), (30, 10, (30, 10)), (0.8, None, (80, 20)), (None, 0.05, (20, 5))],
)
def test_splits_have_the_sizes_asked_for_and_differ(train, test, sizes):
    splits = make_splits(100, 4, train, test, None, 0)
    assert {tuple(map(len, split)) for split in splits} == {sizes}
    assert not any(set(split.train) & set(split.test) for split in splits)
    assert len({tuple(split.train) for split in splits}) == 4


@pytest.mark.parametrize("train", [None, 120])
@pytest.mark.parametrize("seed", range(5))
def test_groups_stay_together_near_the_sizes_asked_for(train, seed):
    groups = np.random.default_rng(seed).integers(40, size=200).astype(str)
    largest = np.unique(groups, return_counts=True)[1].max()
    for split in make_splits(200, 3, train, None, groups, seed):
        assert not set(groups[split.train]) & set(groups[split.test])
        for part in split:
            assert np.isin(groups, groups[part]).sum() == len(part) > 0
        assert abs(len(split.train) - (train or 33.5)) <= largest


def test_a_dominant_group_leaves_no_set_empty():
    groups = [0] * 90 + [1] * 10
    splits = make_splits(100, 6, 95, None, groups, 0)
    assert {tuple(map(len, split)) for split in splits} == {(90, 10), (10, 90)}


def test_the_seed_decides_the_splits():
    first, again, other = (make_splits(60, 2, None, None, None, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((8, None, None, None), DataError, "too few for 8 disjoint pairs.*train_size"),
        ((2, 60, None, None), DataError, "too few for 60 to train"),
        ((2, 40, 30, None), DataError, "Lower train_size"),
        ((2, 2, None, None), DataError, "train on 2 row"),
        ((0, 30, None, None), ValueError, "splits must be"),
        ((2, 1.5, None, None), ValueError, "train_size must be"),
        ((2, 30, True, None), ValueError, "test_size must be"),
        ((2, 30, None, [1, 2]), DataError, "each of the 60 rows"),
        ((2, 30, None, "site"), DataError, "not 'site'"),
        ((2, 30, None, [1] * 59 + [None]), DataError, "no label in row 59"),
        ((2, None, None, [1, 2, 3] * 20), DataError, "3 group.* cannot fill 4"),
    ],
)
def test_impossible_splits_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        make_splits(60, *arguments, 0)
