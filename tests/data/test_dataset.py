import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_array_equal, assert_equal

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.errors import DataError, DataWarning
from tests.data.states import through_a_file

VALUES = np.arange(12.0).reshape(4, 3)


def make(values=VALUES, index=(1, 2.5, 4), z=(5, 6, 7, 8), y=(0, 1, 2, 3), log=False, **options):
    curves = Curves(values, index, log_index=log, index_label="km")
    return Dataset({"z": z, "rh": curves}, y, **options)


@pytest.mark.parametrize(
    "rows",
    [
        slice(1, None, 2),
        [1, -1],
        np.array([False, True, False, True]),
        torch.tensor([1, 3]),
        pd.Series([False, True, False, True]),
    ],
)
def test_rows_stay_together(rows):
    part = make(ids=list("abcd"))[rows]
    assert_array_equal(part["rh"].values, VALUES[[1, 3]])
    assert_array_equal(part["z"], [6, 8])
    assert_array_equal(part.y, [1, 3])
    assert list(part.ids) == ["b", "d"]


def test_single_and_empty_selections_are_datasets():
    assert [len(make()[rows]) for rows in (2, [], slice(9, None))] == [1, 0, 0]
    assert "0 row" in repr(make()[:0])


@pytest.mark.parametrize(
    ("rows", "error"),
    [(4, IndexError), ([True], IndexError), (["rh"], TypeError), ((0, 1), TypeError)],
)
def test_bad_selections_are_refused(rows, error):
    with pytest.raises(error):
        make()[rows]


def test_nothing_is_shared_with_the_caller():
    curves, z = Curves(VALUES, [0, 1, 2]), np.arange(4.0)
    data = Dataset({"rh": curves, "z": z}, z)
    before = data.fingerprint()
    curves.values[:] = z[:] = data[:2].y[:] = data.select("z")["z"][:] = -1
    assert data.fingerprint() == before


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: make(z=[1, 2, np.nan, 4]), "input 'z' is nan in row 2"),
        (lambda: make(y=[1, np.inf, 3, 4], output_name="tb"), "output 'tb' is inf in row 1"),
        (lambda: make(y=[1, 2]), "output 'y' has 2 rows, but input 'z' has 4"),
        (lambda: make(values=VALUES[:3]), "input 'rh' has 3 rows"),
        (lambda: make(ids=[1]), "ids has 1 rows"),
        (lambda: make(z=VALUES), r"input 'z'.*Curves\(values, index\)"),
        (lambda: make(y=VALUES), "for several outputs a dict"),
        (lambda: Dataset({}), "at least one"),
        (lambda: Dataset({0: [1]}), "text"),
        (lambda: make().select(["temp"]), r"no input 'temp'.*\['z', 'rh'\]"),
        (lambda: make().select([]), "at least one"),
        (lambda: make().concat(make().select("z")), "select"),
        (lambda: make().concat(make(y=None)), "rows without"),
        (lambda: make(output_name="a").concat(make(output_name="b")), "'a' and 'b'"),
        (lambda: make().concat(make(index=[1, 2, 4])), "point 1 is at 2, not 2.5.*regrid"),
        (lambda: make().select("z").regrid(make()), "no curve in common"),
    ],
)
def test_errors_name_the_cause(build, message):
    with pytest.raises(DataError, match=message):
        build()


def test_concat_undoes_a_split_whatever_the_order_of_inputs_and_grid():
    data = make(ids=[7, 8, 9, 10])
    mirrored = make(VALUES[:, ::-1], [4, 2.5, 1], ids=data.ids).select(["rh", "z"])
    assert_equal(data[:1].concat(mirrored[1:]).to_state(), data.to_state())


def test_concat_numbers_the_rows_that_have_no_ids():
    assert list(make(ids=list("abcd")).concat(make()[:2]).ids) == [*"abcd", "4", "5"]


def test_regrid_takes_the_other_grid_and_warns_at_the_callers_line():
    data = make()
    with pytest.warns(DataWarning, match="input 'rh'") as caught:
        moved = data.regrid(make(index=[4, 1.75, 1]))
    assert caught[0].filename == __file__
    assert_array_equal(moved["rh"].values[0], [2, 0.5, 0])
    assert data.fingerprint() == make().fingerprint()


def test_the_fingerprint_follows_the_content_alone():
    changed = [
        make(),
        make(values=VALUES + 1e-12),
        make(index=[1, 2, 4]),
        make(log=True),
        make(z=[5, 6, 7, 9]),
        make(y=[1, 1, 2, 3]),
        make(y=None),
        make()[::-1],
        make().select(["rh", "z"]),
    ]
    assert len({data.fingerprint() for data in changed}) == len(changed)
    same = make(np.asfortranarray(VALUES), y=[-0.0, 1, 2, 3], ids=list("abcd"), notes=["Note."])
    assert same.fingerprint() == make().fingerprint()


@pytest.mark.parametrize("options", [{"y": None}, {"ids": list("abcd"), "notes": "A", "log": True}])
def test_state_and_pickle_lose_nothing(options):
    data = make(**options)
    data["rh"].filled[1, 2] = True
    for restored in (
        Dataset.from_state(through_a_file(data.to_state())),
        pickle.loads(pickle.dumps(data)),
    ):
        assert_equal(restored.to_state(), data.to_state())


def test_a_frame_round_trips():
    data = make(index=[-1, 1 / 3, 4], output_name="tb")
    frame = data.to_frame()
    assert list(frame) == ["z", "rh_-1", "rh_0.3333333333333333", "rh_4", "tb"]
    restored = Dataset.from_frame(frame, output="tb", inputs=["z", "rh"])
    assert restored.fingerprint() == data.fingerprint()


def test_repr_shows_what_it_holds():
    assert repr(make(notes=["From a test."])).splitlines() == [
        "Dataset of 4 row(s)",
        "  z   scalar, 5 to 8",
        "  rh  curve, 3 points from 1 to 4 [km], values 0 to 11",
        "  y   output, 0 to 3",
        "From a test.",
    ]
