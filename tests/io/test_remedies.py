"""What an error or a warning advises, word for word, reads the file."""

import ast
import re
import warnings

import numpy as np
import pytest

import gpytorch_alf as alf

ROWS = "a,1,0.1,0.5,0.3\nb,2,0.4,0.2,0.6\nc,4,0.9,0.7,0.8\n"
CLEAN = "id,y,t_1,t_2,t_3\n" + ROWS
VALUES = [[0.1, 0.5, 0.3], [0.4, 0.2, 0.6], [0.9, 0.7, 0.8]]
BARE = "0.1,0.5,0.3,300,1\n0.4,0.2,0.6,310,2\n0.9,0.7,0.8,305,4\n"
TURNED = (
    "Batch:,1,2,3\ny,1,2,4\nWavenumber,N,N,S\n800,0.1,0.4,0.9\n802,0.5,0.2,0.7\n804,0.3,0.6,0.8\n"
)
ADVICE = re.compile(r"(\w+)=(True|\d+|'[^']*'|\"'\"|\[[^\]]*\]|\{[^}]*\})")

CASES = {
    "skip_rows": (CLEAN + "d,,1,2,3\ne,NA,3,1,2\n", {}),
    "skip_missing_outputs": (CLEAN + "d,,1,2,3\ne,NA,3,1,2\n", {}),
    "missing": (CLEAN.replace("0.5,0.3", "0.5,bdl"), {"interpolate": True, "extrapolate": True}),
    "interpolate": (CLEAN.replace("0.5", ""), {}),
    "extrapolate": (CLEAN.replace("0.3", ""), {"interpolate": True}),
    "last_row": (CLEAN + "Total,7,1.4,1.4,1.7\n", {}),
    "first_row": (CLEAN.replace("\n", "\nname,K,mm,mm,mm\n", 1), {}),
    "header_row": ("id,Output,Curve,Curve,Curve\n" + CLEAN, {}),
    "decimal": (
        "id;y;t_1;t_2;t_3\n" + re.sub(r"0\.(\d)", r"1,\g<1>00", ROWS.replace(",", ";")),
        {},
    ),
    "thousands": (CLEAN.replace("c,4", "c,4'000"), {}),
    "dates": ("id,y,01/02/2020,02/02/2020,03/02/2020\n" + ROWS, {}),
    "layout": (TURNED, {"output": None}),
    "curves": (BARE, {"header_row": 0, "output": "5"}),
    "inputs": ("id,t_0,t_1,t_2,t_3\n" + ROWS, {"output": "t_0"}),
}


def advice(text, keyword):
    return {keyword: ast.literal_eval(next(v for k, v in ADVICE.findall(text) if k == keyword))}


@pytest.mark.filterwarnings("ignore::gpytorch_alf.DataWarning")
@pytest.mark.parametrize("keyword", CASES)
def test_following_an_error_reads_the_file(read, refusal, keyword):
    content, options = CASES[keyword][0], {"output": "y"} | CASES[keyword][1]
    data = read(content, **options | advice(refusal(content, **options), keyword))
    (curves,) = data.inputs.values()
    np.testing.assert_allclose(curves.values[1:] % 1, VALUES[1:])


def test_files_without_ids_join_by_order_on_request(write, read, refusal):
    curves, outputs = "t_1,t_2\n1,2\n4,3\n", write("y,z\n5,0\n6,0\n", "outputs.csv")
    asked = advice(refusal(curves, "y", outputs_from=outputs), "join")
    assert read(curves, "y", outputs_from=outputs, **asked).y.tolist() == [5, 6]
    assert "has 3 runs" in refusal(curves + "7,9\n", "y", outputs_from=outputs, **asked)
    bare = {"header_row": 0, "outputs_from": write("5\n6\n", "bare.csv"), "curves": {"x": (2, 3)}}
    assert read("0,1,2\n0,4,3\n", "1", **bare, **asked).y.tolist() == [5, 6]


def test_runs_without_an_output_are_listed_and_their_labels_go_too(write, refusal):
    outputs = write("id,z\nc,7\nb,\nd,8\n", "outputs.csv")
    content = CLEAN.replace("0.1", "garbled") + "d,5,1,2,3\n"
    options = {"output": "z", "outputs_from": outputs}
    options |= advice(refusal(content, **options), "skip_missing_outputs")
    with pytest.warns(alf.DataWarning, match="2 run.*'a', 'b'"):
        data = alf.read_table(write(content), **options)
    assert (data.ids.tolist(), data.y.tolist()) == (["c", "d"], [7, 8])
    assert "'a', 'b'" in repr(data)
    assert alf.read_column(write(content), "y", **options).tolist() == ["4", "5"]


def test_a_long_table_loses_whole_runs_that_lack_an_output(read):
    content = "id,index,t,y\na,0,1,\na,1,2,\nb,0,3,5\nb,1,4,\n"
    with pytest.warns(alf.DataWarning, match="'a'"):
        data = read(content, "y", layout="long", skip_missing_outputs=True)
    assert (data["t"].values.tolist(), data.y.tolist()) == ([[3, 4]], [5])


@pytest.mark.parametrize("mark", ["-9999", "-999.9", "9.96921e+36", "32767"])
def test_a_fill_value_gets_a_warning_whose_advice_works(read, mark):
    content = CLEAN.replace("0.5", mark)
    with pytest.warns(alf.DataWarning, match="1 cell") as caught:
        read(content, "y")
    with pytest.warns(alf.DataWarning, match="Filled 1"):
        data = read(content, "y", interpolate=True, **advice(str(caught[0].message), "missing"))
    assert data["t"].values[0, 1] == pytest.approx(0.2)
    assert "values 0.1 to 0.9" in repr(data)


def test_a_999_among_its_like_is_a_value(read):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read("y,p_1,p_2\n1,999,990\n2,950,970\n", "y")["p"].values.max() == 999


def test_ragged_runs_keep_their_ends_on_the_grid_that_is_advised(read):
    content = "id,index,t\n" + "".join(
        f"{r},{p + r},{2 * (p + r)}\n" for r in range(4) for p in (0, 10, 20)
    )
    with pytest.warns(alf.DataWarning) as caught:
        read(content, layout="long", interpolate=True)
    text = str(caught[0].message)
    with pytest.warns(alf.DataWarning, match="Filled"):
        full = read(content, layout="long", **advice(text, "grid"), **advice(text, "extrapolate"))
    assert full["t"].index.tolist() == [0, 11.5, 23]
    with pytest.warns(alf.DataWarning, match="Filled"):
        assert read(content, layout="long", grid=[5, 15])["t"].values.tolist() == [[10, 30]] * 4


def test_column_ranges_make_curves_of_any_headers(read):
    data = read(
        "y,red,green,blue,06:00,07:30\n1,2,3,4,5,6\n",
        "y",
        curves={"a": "red:blue", "b": "06:00:07:30"},
    )
    assert (data["a"].index.tolist(), data["b"].index.tolist()) == ([1, 2, 3], [6, 7.5])
    assert data["b"].values.tolist() == [[5, 6]]


def test_labels_right_under_the_header_lead_to_the_layout_first(read, refusal):
    content, options = TURNED.replace("y,1,2,4\n", ""), {}
    for keyword in ("layout", "first_row"):
        options |= advice(refusal(content, **options), keyword)
    np.testing.assert_allclose(read(content, **options)["x"].values, VALUES)
