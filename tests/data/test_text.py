"""Categories, groups and known noise, from arrays and from tables."""

import numpy as np
import pandas as pd
import pytest
import torch

import gpytorch_alf as alf
from tests.examples import QUICK, rows_of

PLAIN, TRUTH = rows_of(120)
LEVELS = np.resize(["NIR-b", "007", "old"], 120)
Y = PLAIN.y + np.resize([0.0, 1.0, -2.0], 120)
DATA = alf.Dataset({"kind": LEVELS, "x": PLAIN["x"]}, Y)


@pytest.fixture(scope="module")
def fit():
    return alf.fit(DATA[:60], linear=True, **QUICK)


@pytest.mark.parametrize(
    "form",
    [
        list,
        np.array,
        pd.Series,
        pd.Categorical,
        lambda c: pd.array(c, "string"),
        lambda c: np.array(c)[:, None],
        lambda c: np.array(c, "S"),
    ],
)
def test_text_is_a_category(form):
    data = alf.Dataset({"kind": form(["b", "a", "2", "b"])})
    assert data["kind"].tolist() == ["b", "a", "2", "b"]
    assert "category: '2', 'a', 'b'" in repr(data)
    assert alf.Dataset.from_state(data[2:3].to_state())["kind"].tolist() == ["2"]
    assert data.concat(data)["kind"].tolist() == 2 * ["b", "a", "2", "b"]


def test_numbers_stay_numbers_and_a_slip_stays_an_error():
    assert alf.Dataset({"s": ["1.5", "2"]})["s"].tolist() == [1.5, 2]
    assert alf.Dataset({"s": pd.Categorical([1, 2])})["s"].tolist() == [1, 2]
    with pytest.raises(alf.DataError, match="'oops' in row 1.*pandas.Categorical"):
        alf.Dataset({"s": ["1.5", "oops", "2"]})
    assert alf.Dataset({"s": pd.Categorical(["1", "1b", "2"])})["s"].tolist() == ["1", "1b", "2"]


@pytest.mark.parametrize(
    "cells",
    [
        ["a", None, "b"],
        ["a", np.nan, "b"],
        ["a", "", "b"],
        np.ma.array(list("axb"), mask=[0, 1, 0]),
    ],
)
def test_a_missing_label_is_refused(cells):
    for arguments in ({"inputs": {"s": cells}}, {"inputs": {"s": [1, 2, 3]}, "groups": cells}):
        with pytest.raises(alf.DataError, match="no label in row 1"):
            alf.Dataset(**arguments)


def test_a_label_for_each_row_is_no_category():
    with pytest.raises(alf.DataError, match="120 levels in 120 rows"):
        alf.FunctionalGP(alf.Dataset({"s": [f"{n} kg" for n in range(120)]}, Y))


def test_each_level_is_learnt_whatever_it_is_called(fit):
    assert fit.validate(DATA[60:])["rmse"] < 0.1
    renamed = alf.Dataset(DATA.inputs | {"kind": np.resize(["a", "c", "b"], 120)}, Y)
    other = alf.fit(renamed[:60], linear=True, **QUICK)
    np.testing.assert_allclose(other.predict(renamed[60:]), fit.predict(DATA[60:]), atol=1e-4)


def test_every_route_takes_a_category(fit, tmp_path):
    new = DATA[60:66]
    expected = fit.predict(new)["mean"]
    fit.save(tmp_path / "fit.alf")
    new.to_frame().to_csv(tmp_path / "new.csv", index=False)
    for rows in (
        new.inputs,
        new.to_frame(),
        alf.read_table(tmp_path / "new.csv", None, ["x", "kind"]),
    ):
        np.testing.assert_allclose(alf.load(tmp_path / "fit.alf").predict(rows)["mean"], expected)
    x = torch.tensor(new["x"].values)
    np.testing.assert_allclose(fit.emulator()({"x": x, "kind": new["kind"]}), expected)
    np.testing.assert_allclose(fit.emulator()({"x": x, "kind": "007"})[1], expected[1])
    # Alone, this level reads as the number 7.
    np.testing.assert_allclose(fit.predict(new[1].to_frame())["mean"], expected[1])
    assert list(fit.jacobian(new)) == ["x"]
    assert len(fit.update(new[1]).model.data["kind"]) == 61
    assert set(fit.importance()["input"]) == {"kind", "x"}
    screened = alf.pfdi(fit, DATA[60:], 2, seed=0, progress=False)
    assert screened["input"][screened["rmse"].idxmax()] == "kind"


def test_an_unseen_level_is_refused(fit):
    new = {"x": PLAIN["x"][:2], "kind": ["old", "Old"]}
    for call in (fit.predict, fit.emulator(), lambda rows: fit.update((alf.Dataset(rows), [1, 2]))):
        with pytest.raises(alf.DataError, match="'Old' in row 1.*never saw.*'007', 'NIR-b', 'old'"):
            call(new)


def test_groups_and_noise_follow_their_rows():
    data = alf.Dataset({"s": [1, 2, 3]}, [4, 5, 6], groups=[7.0, 7.0, 8.0], y_sd=[0.1, 0.2, 0])
    assert (data[::-1].groups.tolist(), data[::-1].y_sd.tolist()) == (
        ["8", "7", "7"],
        [0, 0.2, 0.1],
    )
    assert alf.Dataset.from_state(data.to_state()).fingerprint() == data.fingerprint()
    others = (
        {"y_sd": data.y_sd},
        {"groups": data.groups},
        {"groups": [1, 2, 2], "y_sd": data.y_sd},
    )
    for observed in others:
        assert alf.Dataset(data.inputs, data.y, **observed).fingerprint() != data.fingerprint()
    joined = data.concat(alf.Dataset(data.inputs, data.y, y_sd=1))
    assert pd.factorize(joined.groups)[0].tolist() == [0, 0, 1, 2, 3, 4]
    with pytest.warns(alf.DataWarning, match="groups has the row labels"):
        alf.Dataset({"s": pd.Series([1, 2])}, groups=pd.Series(["a", "b"], [1, 0]))


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ({"y_sd": [1, -1]}, "y_sd is -1 in row 1"),
        ({"y_sd": [1, np.nan]}, "y_sd is nan in row 1"),
        ({"y_sd": [1, 2, 3]}, "y_sd has 3 rows"),
        ({"sample_weight": [1, 0]}, "must be positive"),
        ({"groups": "sample"}, "one label for each row"),
        ({"groups": ["a"]}, "groups has 1 rows"),
    ],
)
def test_bad_groups_and_noise_are_refused(observed, message):
    with pytest.raises(alf.DataError, match=message):
        alf.Dataset({"s": [1, 2]}, [3, 4], **observed)


WIDE = "id;Sample;dose;sd;y;x_1;x_2\na;S1;None;0,5;1;1;2\nb;S1;high;0,25;1;3;4\nc;S2;None;0;2;5;6\n"
LONG = "id,sample,dose,sd,y,index,x\n" + "".join(
    f"{run},{index},{index}\n"
    for run in ("a,S1,None,0.5,1", "b,S1,high,0.25,1", "c,S2,None,0,2")
    for index in (1, 2)
)


@pytest.mark.parametrize(("text", "layout"), [(WIDE, None), (LONG, "long")], ids=["wide", "long"])
def test_the_reader_takes_groups_noise_and_categories(text, layout, tmp_path):
    (path := tmp_path / "runs.csv").write_text(text)
    options = {"groups": "sample", "y_sd": "sd", "layout": layout}
    data = alf.read_table(path, "y", ["x", "dose"], **options)
    assert data.groups.tolist() == ["S1", "S1", "S2"]
    assert data.y_sd.tolist() == [0.5, 0.25, 0]
    assert data["dose"].tolist() == ["None", "high", "None"]
    assert not any("Not used" in note for note in data.notes)
    again = alf.Dataset.from_frame(
        data.to_frame(), "y", ["x", "dose"], groups="groups", y_sd="y_sd"
    )
    assert again.fingerprint() == data.fingerprint()
    path.write_text(text.replace("S2", "NA"))
    with pytest.raises(alf.DataError, match="no label for 1 run.s., first for run 3"):
        alf.read_table(path, "y", **options)
    with pytest.raises(alf.DataError, match="takes the name of a column"):
        alf.read_table(path, "y", groups=["a", "b", "c"], layout=layout)


def test_levels_that_may_be_garbled_or_misspelt_get_a_warning(tmp_path):
    (path := tmp_path / "runs.csv").write_bytes("y,kind\n1,Rosé\n2,red\n3,Red\n".encode("cp1252"))
    with pytest.warns(alf.DataWarning, match="'Rosé' looks wrong"):
        data = alf.read_table(path, "y", "kind")
    with pytest.warns(alf.DataWarning, match="both 'Red' and 'red'"):
        alf.FunctionalGP(data)
