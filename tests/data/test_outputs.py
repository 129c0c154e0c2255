"""A curve, or named quantities, as the output of a Dataset or a table."""

import numpy as np
import pandas as pd
import pytest

import gpytorch_alf as alf
from tests.examples import GRID, curve_rows, named_rows

CURVE, NAMED = curve_rows(8)[0], named_rows(8, y_sd={"fat": 0.1})
X = {"s": [1.0, 2.0]}


@pytest.mark.parametrize("data", [CURVE, NAMED])
def test_rows_are_sliced_joined_and_saved(data):
    for same in (data[:3].concat(data[3:]), alf.Dataset.from_state(data.to_state())):
        assert same.fingerprint() == data.fingerprint()
        assert repr(same) == repr(data)
    np.testing.assert_array_equal(alf.Dataset(data.inputs, data.output).y, data.y)


def test_columns_are_matched_when_rows_are_joined():
    swapped = alf.Dataset(NAMED.inputs, dict(reversed(NAMED.output.items())), y_sd={"fat": 0.1})
    backwards = alf.Dataset(CURVE.inputs, alf.Curves(CURVE.y[:, ::-1], GRID[::-1]))
    for data, other in ((NAMED, swapped), (CURVE, backwards)):
        assert data.concat(other)[8:].fingerprint() == data.fingerprint()


def test_one_name_is_one_output_and_a_frame_is_several():
    assert alf.Dataset(X, {"fat": [1, 2]}).y.shape == (2,)
    data = alf.Dataset(X, pd.DataFrame({"a": [1, 2], "b": pd.array([None, 4], dtype="Int64")}))
    assert "missing in 1 row(s)" in repr(data)
    assert (data.select_output("b").y.tolist(), data.select_output("b").ids.tolist()) == ([4], [1])
    with pytest.warns(alf.DataWarning, match="another order"):
        alf.Dataset(X, {"a": pd.Series([1, 2]), "b": pd.Series([1, 2], [1, 0])})


def test_the_sounder_has_several_channels():
    data = alf.datasets.load_sounder([190, 184.31])
    assert list(data.output) == ["tb190", "tb184"]
    np.testing.assert_array_equal(data.y[:, 1], alf.datasets.load_sounder(184).y)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ({"a": [1, None], "b": [1, np.nan]}, {}, "Row 1 has none of the outputs"),
        ({"a": [1, 2], "b": [1, np.inf]}, {}, "output 'b' is inf in row 1"),
        ({"a": [1, 2], "b": [1, 2, 3]}, {}, "output 'b' has 3 rows"),
        ({"a": [1, 2], "b": CURVE.output[:2]}, {}, "must be the only output"),
        ({"a": [1, 2], 3: [1, 2]}, {}, "Name each output with text"),
        (pd.DataFrame(np.eye(2), columns=[850, 860]), {}, r"Curves\(values, index\)"),
        ({"a": [1, 2], "b": [1, 2]}, {"y_sd": [1, 2]}, "dict by output"),
    ],
)
def test_errors_name_the_cause(y, options, message):
    with pytest.raises(alf.DataError, match=message):
        alf.Dataset(X, y, **options)


def test_a_table_gives_a_curve_a_list_or_one_column_of_a_series(tmp_path):
    frame = pd.concat([CURVE.to_frame(), NAMED.to_frame().iloc[:, 12:]], axis=1)
    frame.to_csv(path := tmp_path / "runs.csv", index=False)
    curve = alf.read_table(path, "flux")
    assert (list(curve.inputs), curve.output.index.tolist()) == (["x"], GRID.tolist())
    np.testing.assert_allclose(curve.y, CURVE.y)
    named = alf.read_table(path, ["fat", "water"], "x", y_sd=["fat_sd", "water_sd"])
    np.testing.assert_allclose([named.y, named.y_sd], [NAMED.y, NAMED.y_sd])
    for output, columns in (("flux_2", 1), (["flux_2", "flux_1"], [1, 0])):
        picked = alf.read_table(path, output)
        assert list(picked.inputs) == ["x"]
        np.testing.assert_allclose(picked.y, CURVE.y[:, columns])
    with pytest.raises(alf.DataError, match="'flux' is the output"):
        alf.read_table(path, "flux", ["x", "flux"])
    frame.loc[2, ["flux_3", "fat", "water"]] = np.nan
    with pytest.raises(alf.DataError, match="An output is never filled"):
        alf.Dataset.from_frame(frame, "flux", interpolate=True)
    with pytest.raises(alf.DataError, match="none of the outputs, first run 3"):
        alf.Dataset.from_frame(frame, ["fat", "water"], "x")


def test_an_output_curve_in_a_long_table_or_a_second_file(tmp_path):
    columns = {"id": list("aabbcc"), "index": [0, 5] * 3, "rain": range(6)}
    frame = pd.DataFrame(columns | {"flow": [1, 2, 3, 5, 7, 7], "peak": [1, 1, 2, 2, 3, 4]})
    data = alf.Dataset.from_frame(frame, "flow", "rain", layout="long")
    assert (data.y.tolist(), data.output.index.tolist()) == ([[1, 2], [3, 5], [7, 7]], [0, 5])
    with pytest.raises(alf.DataError, match="differs from"):  # One slip makes no curve.
        alf.Dataset.from_frame(frame, "peak", "rain", layout="long")
    (tmp_path / "in.csv").write_text("id,x_1,x_2\na,1,2\nb,3,5\n")
    (tmp_path / "out.csv").write_text("id,q_10,q_20\nb,7,8\na,5,6\n")
    joined = alf.read_table(tmp_path / "in.csv", "q", outputs_from=tmp_path / "out.csv")
    assert joined.y.tolist() == [[5, 6], [7, 8]]
