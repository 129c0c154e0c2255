"""Which columns become curves, scalars and the output."""

import numpy as np
import pytest

from gpytorch_alf.data.reading import read_column

SOUNDER = """split,tb184,tb186,tb190,lat,temp_0,temp_250,rh_0,rh_250
train,251,265,276,35,27,25,0.5,0.4
test,240,256,273,41,31,24,0.7,0.6
"""


def one_run(headers):
    return f"y\t{headers.replace('|', chr(9))}\n9\t" + "\t".join("123"[: headers.count("|") + 1])


@pytest.mark.parametrize(
    ("headers", "name", "index"),
    [
        ("850|852|860", "x", [850, 852, 860]),
        ("X850|X852.5|X860", "x", [850, 852.5, 860]),
        ("-1|-.5|.5", "x", [-1, -0.5, 0.5]),
        ("-3|-2|-1", "x", [-3, -2, -1]),
        ("850,5|851|851,5", "x", [850.5, 851, 851.5]),
        ("1.77e+03cm-1|1.78e+03cm-1", "x", [1770, 1780]),
        ("NIR.900 nm|NIR.902 nm", "NIR", [900, 902]),
        ("NIR.900.nm|NIR.902.nm", "NIR", [900, 902]),
        ("t_-2.5|t_0|t_2.5", "t", [-2.5, 0, 2.5]),
        ("t-1|t0|t+1", "t", [-1, 0, 1]),
        ("rh-0|rh-250", "rh", [0, 250]),
        ("rh (0 m)|RH (250 m)", "rh", [0, 250]),
        ("co2_100|co2_200", "co2", [100, 200]),
        ("pm2.5_1|pm2.5_2", "pm2.5", [1, 2]),
        ("V1|V2|V3", "V", [1, 2, 3]),
    ],
)
def test_the_index_is_read_from_the_header(read, headers, name, index):
    data = read(one_run(headers), "y")
    assert list(data.inputs) == [name]
    assert data[name].index.tolist() == index
    assert data[name].values.tolist() == [[1, 2, 3][: len(index)]]


@pytest.mark.parametrize(
    ("headers", "message"),
    [
        ("850|850.0|852", "index 850 twice"),
        ("750|1,000|1,250", "thousands=','"),
        ("X.1|X0|X2", "minus sign"),
        ("co2.250|co2.500|co2.1000", "where the name ends"),
        ("2020-02-29|2020-02-30", "not one plain number"),
        ("t_00:00|t_00:70", "not one plain number"),
        ("rh_1 000|rh_1 500", "not one plain number"),
        ("850||854", "gives no index"),
        ("850|85O|854", "'85O' gives no index"),
        ("rh_0|rh_5*|rh_9", "'rh_5*' gives no index"),
        ("#REF!|852|854", "gives no index"),
        ("a|b", "no curve"),
    ],
)
def test_a_doubtful_header_is_refused(refusal, headers, message):
    assert message in refusal(one_run(headers), "y")


def test_thousands_apply_to_headers(read):
    assert read(one_run("750|1,000"), "y", thousands=",")["x"].index.tolist() == [750, 1000]


@pytest.mark.parametrize(
    ("headers", "names"),
    [
        ("s1_0,s1_5,s2_0,s2_5", ["s1", "s2"]),
        ("T_0,T_5,t_0,t_5", ["T", "t"]),
        ("u_0_mean,u_0_sd,u_5_mean,u_5_sd", ["u_mean", "u_sd"]),
    ],
)
def test_similar_curves_stay_apart(read, headers, names):
    assert list(read(f"{headers}\n1,2,3,4").inputs) == names


@pytest.mark.parametrize("output", ["tb186", None])
def test_scalars_and_other_outputs_do_not_leak(read, output):
    data = read(SOUNDER, output)
    assert list(data.inputs) == ["temp", "rh"]
    assert all(name in data.notes[-1] for name in ("split", "tb184", "tb190", "lat"))


def test_the_curve_of_the_output_is_an_input_only_on_request(read, refusal):
    content = "q_1,q_2,q_3,q_4\n1,2,3,4\n"
    assert "inputs=['q']" in refusal(content, "q_4")
    assert read(content, "q_4", ["q"])["q"].values.tolist() == [[1, 2, 3]]


def test_named_inputs_keep_the_order_and_spelling_given(read):
    data = read(SOUNDER, "TB186", ["Lat", "RH", "tb184"])
    assert list(data.inputs) == ["Lat", "RH", "tb184"]
    assert (data["Lat"].tolist(), data["tb184"].tolist()) == ([35, 41], [251, 240])


@pytest.mark.parametrize(
    ("output", "inputs", "message"),
    [
        ("tb168", None, "Did you mean 'tb186'"),
        (["rh", "tb186"], None, "must then be the only output"),
        (["tb184", "TB184"], None, "twice"),
        ("lat", ["lat"], "is the output"),
        (None, ["tmep"], "Did you mean 'temp'"),
        (None, ["rh", "RH"], "twice"),
        (None, [], "empty"),
        ("split", None, "row 2, column 'split'"),
    ],
)
def test_a_bad_choice_is_explained(refusal, output, inputs, message):
    assert message in refusal(SOUNDER, output, inputs)


@pytest.mark.parametrize("prefix", ["", "x_"])
def test_columns_are_matched_by_header_in_any_order(read, prefix):
    rng = np.random.default_rng(0)
    for _ in range(10):
        index = np.sort(rng.choice(2000, size=12, replace=False)) / 4 + 100
        values = rng.normal(size=(rng.integers(1, 5), 14))
        headers = np.array([f"{prefix}{t}" for t in index] + ["lat", "spare"])
        order = rng.permutation(14)
        rows = [headers[order], *values[:, order]]
        data = read("\n".join(",".join(map(str, row)) for row in rows), inputs=["x", "lat"])
        assert data.y is None
        np.testing.assert_array_equal(data["x"].index, index)
        np.testing.assert_array_equal(data["x"].values, values[:, :12])
        np.testing.assert_array_equal(data["lat"], values[:, 12])


def test_ids_stay_as_written(read):
    assert read("run,1,2\n007,5,6\n1.0,7,8\n", id="run").ids.tolist() == ["007", "1.0"]


def test_log_index_applies_to_the_named_curves(read):
    data = read("p_1,p_10,z_1,z_10\n1,2,3,4", log_index="p")
    assert (data["p"].log_index, data["z"].log_index) == (True, False)


def test_a_label_column_lines_up_with_the_runs(write):
    path = write("Title\n" + SOUNDER.replace("\n", "\n\n"))
    assert read_column(path, "Split").tolist() == ["train", "test"]
    assert read_column(path, "split", skip_rows=[4]).tolist() == ["test"]
