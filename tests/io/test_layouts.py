"""A column per run, the long layout, and outputs in a second file."""

import pytest

from gpytorch_alf.data.reading import read_column
from gpytorch_alf.errors import DataWarning

COLUMNS = "wavelength,s1,s2\n900,1,4\n850,3,5\n800,2,6\n"
LONG = """run,z,rh,lat,y,site
b,5,2,35,7,north
a,0,3,41,,south
b,0,1,35,7,north
a,5,4,41,8,south
"""
AS_LONG = {"layout": "long", "id": "run", "index": "z"}
SPECTRA = "ID;1100;1102\nF-4;0,5;0,25\nF-8;0,75;1,5\nF-4;2;3\n"
OUTPUTS = "id,cp,dm,set\nf-8,9.5,90,test\nF-1,1,1,train\nF-4,8.25,89,train\n"


@pytest.mark.parametrize(
    "content",
    [
        COLUMNS,
        "s1,s2,wavelength\n1,4,900\n3,5,850\n2,6,800\n",
        ",wavelength,s1,s2,note\n1,900,1,4,odd\n2,850,3,5,\n3,800,2,6,\n",
    ],
)
def test_a_column_per_run(read, content):
    data = read(content, layout="columns")
    assert data.ids.tolist() == ["s1", "s2"]
    assert data["x"].index.tolist() == [800, 850, 900]
    assert data["x"].values.tolist() == [[2, 3, 1], [6, 5, 4]]


def test_a_row_can_hold_the_output(read):
    assert read(COLUMNS + "fat,20,30\n", "fat", layout="columns").y.tolist() == [20, 30]


def test_spectra_in_columns_are_not_read_as_rows(read, refusal):
    assert "layout='columns'" in refusal(COLUMNS)
    assert len(read(COLUMNS, layout="rows")) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (COLUMNS.replace("3,5", "3,?"), "row 3, column 's2'"),
        (COLUMNS.replace("900", ""), "gives no index"),
        ("a,b,z\n1,4,0\n3,5,1\n2,6,2\n", "index="),
        (",z,a\n1,0,4\n2,5,3\n", "index="),
        (COLUMNS.partition("\n")[2], "header_row=0"),
    ],
)
def test_doubtful_columns_are_refused(refusal, content, message):
    assert message in refusal(content, layout="columns")


def test_long_rows_come_in_any_order(read, write):
    data = read(LONG, "y", **AS_LONG)
    assert list(data.inputs) == ["rh"]
    assert (data.ids.tolist(), data.y.tolist()) == (["b", "a"], [7, 8])
    assert data["rh"].values.tolist() == [[1, 2], [3, 4]]
    assert read(LONG, "y", ["lat"], **AS_LONG)["lat"].tolist() == [35, 41]
    assert read_column(write(LONG), "site", **AS_LONG).tolist() == ["north", "south"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,5,9,41,8,south", "has index 5 in row 5 too"),
        ("a,9,9,41,8,south", "run 'b', index 9"),
        (",9,9,41,8,south", "the id is empty"),
        ("a,,9,41,8,south", "row 6, column 'z'"),
        ("a,9,,41,6,south", "'6' differs from '8'"),
    ],
)
def test_inconsistent_long_rows_are_refused(refusal, row, message):
    assert message in refusal(LONG + row, "y", **AS_LONG)


def test_runs_with_their_own_grids_are_interpolated_on_request(read, refusal):
    rows = [f"r{run},{t + run / 10},{2 * (t + run / 10)}" for run in range(4) for t in range(5)]
    content = "\n".join(["id,index,value", *rows])
    assert "interpolate=True" in refusal(content, layout="long")
    with pytest.warns(DataWarning):
        curves = read(content, layout="long", interpolate=True)["value"]
    assert curves.values.shape == (4, 5)
    assert curves.values - 2 * curves.index == pytest.approx(0)


def test_outputs_are_joined_by_id_not_position(read, write):
    outputs = write(OUTPUTS, "y.csv")
    data = read(SPECTRA, "cp", ["x", "dm"], outputs_from=outputs)
    assert (data.y.tolist(), data["dm"].tolist()) == ([8.25, 9.5, 8.25], [89, 90, 89])
    assert "match no run: 3" in repr(data)
    labels = read_column(write(SPECTRA), "set", outputs_from=outputs)
    assert labels.tolist() == ["train", "test", "train"]


def test_outputs_join_the_other_layouts(read, write):
    outputs = write("run,q\ns2,2\ns1,1\na,3\nb,4\n", "y.csv")
    assert read(COLUMNS, "q", layout="columns", id="run", outputs_from=outputs).y.tolist() == [1, 2]
    assert read(LONG, "q", outputs_from=outputs, **AS_LONG).y.tolist() == [4, 3]


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (OUTPUTS.replace("f-8", "F-9"), "lacks 'F-8'"),
        (OUTPUTS.replace("F-1", "F-4"), "rows 3, 4: the id 'F-4' is repeated"),
        (OUTPUTS.replace("id,", "name,"), "id="),
        (OUTPUTS.replace("8.25", "low"), "y.csv, row 4, column 'cp'"),
    ],
)
def test_a_join_that_fails_says_why(refusal, write, outputs, message):
    assert message in refusal(SPECTRA, "cp", outputs_from=write(outputs, "y.csv"))
