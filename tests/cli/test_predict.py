import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import gpytorch_alf as alf
from gpytorch_alf.cli.tables import as_csv
from tests.cli.conftest import refusal

COLUMNS = ["mean", "sd", "lower", "upper"]


@pytest.fixture
def predict(run, fitted):
    fitted.save("m.alf")

    def predict(frame, flags=""):
        frame.to_csv("new.csv", index=False)
        return run(f"predict m.alf new.csv --quiet {flags}")

    return predict


def table(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def test_columns_match_by_header_and_ids_are_kept(predict, frame, fitted, data):
    shuffled = frame[["rh_20", "site", "rh_0", "id", "rh_40", "rh_10"]].rename(columns=str.upper)
    found = table(predict(shuffled))
    assert found["id"].tolist() == data.ids.tolist()
    np.testing.assert_allclose(found[COLUMNS], fitted.predict(data), rtol=1e-12)


def test_exact_is_passed_on(predict, frame, monkeypatch):
    monkeypatch.setattr("gpytorch_alf.results.posterior.Predictor", None)
    assert len(table(predict(frame, "--exact"))) == len(frame)


def test_options_reach_the_prediction(predict, frame, fitted, data):
    renamed = frame.rename(columns=lambda name: name.removeprefix("rh_"))
    assert "list them with --inputs" in refusal(predict(renamed))
    result = predict(renamed, "--inputs x --output y --level 0.5 --no-noise --out p.csv")
    assert result.out == ""
    found = pd.read_csv("p.csv")
    np.testing.assert_allclose(found[COLUMNS], fitted.predict(data, level=0.5, noise=False))
    np.testing.assert_allclose(found["actual"], data.y)


def test_another_grid_is_interpolated_only_on_request(predict, frame, fitted):
    coarse = frame.drop(columns="rh_10")
    assert "--regrid" in refusal(predict(coarse))
    result = predict(coarse, "--regrid")
    (warning,) = result.err.splitlines()
    assert warning.startswith("warning: Filled 24 of 96 values")
    by_hand = frame.assign(rh_10=(frame["rh_0"] + frame["rh_20"]) / 2)
    np.testing.assert_allclose(table(result)[COLUMNS], fitted.predict(by_hand))
    assert "--extrapolate" in refusal(predict(frame.drop(columns="rh_0"), "--regrid"))


def test_a_fit_made_in_python_predicts_from_a_csv(run):
    sounder = alf.datasets.load_sounder()[:25]
    fit = alf.fit(sounder[:20], "SE", draws=0, candidates=0, starts=1, progress=False)
    fit.save("m.alf")
    sounder[20:].to_frame().to_csv("new.csv")
    found = table(run("predict m.alf new.csv"))
    assert found["id"].tolist() == sounder.ids[20:].tolist()
    np.testing.assert_allclose(found[COLUMNS], fit.predict(sounder[20:]))


@pytest.mark.parametrize("name", ["m.alf", "new.csv"])
def test_an_input_is_never_overwritten(predict, frame, name):
    assert "overwrite an input" in refusal(predict(frame, f"--out {name}"))
    assert Path(name).read_bytes().startswith((b"PK", b"id,rh_0"))


def test_swapped_or_missing_files_are_named(run):
    assert "runs.csv is not a gpytorch_alf fit" in refusal(run("predict runs.csv m.alf"))
    assert "'m.alf': No such file" in refusal(run("predict m.alf runs.csv"))


def test_text_is_no_formula_but_numbers_stay_numbers():
    ids = ["=1+1", "-A1", "+x", "@sum", " =1", "a;=1", "-3", "-1e-3", "a-b"]
    lines = as_csv(pd.DataFrame({"=id": ids, "mean": -1.5})).splitlines()
    guarded = ["'=1+1", "'-A1", "'+x", "'@sum", "' =1", "a;'=1", "-3", "-1e-3", "a-b"]
    assert lines == ["'=id,mean", *(f"{text},-1.5" for text in guarded)]


def test_ids_are_guarded_in_the_predictions(predict, frame):
    assert table(predict(frame[:2].assign(id=["=A1", "é"])))["id"].tolist() == ["'=A1", "é"]


def test_curves_beside_the_grid_are_not_flattened_but_may_go_by_position(predict, frame):
    later = frame.rename(columns={f"rh_{at}": f"rh_{at + 365}" for at in (0, 10, 20, 40)})
    assert "--by-position" in refusal(predict(later, "--regrid --extrapolate"))
    assert table(predict(later, "--by-position")).equals(table(predict(frame)))
    assert "3 points" in refusal(predict(later.drop(columns="rh_365"), "--by-position"))


def test_runs_along_the_columns_are_told_so(predict, run, frame, data):
    expected = table(predict(frame))["mean"]
    xarray.Dataset({"rh": (("z", "site"), data["rh"].values.T)}, {"z": data["rh"].index}).to_netcdf(
        "new.nc", engine="scipy"
    )
    assert "--layout columns" in refusal(run("predict m.alf new.nc --quiet --regrid --extrapolate"))
    assert table(run("predict m.alf new.nc --quiet --layout columns"))["mean"].equals(expected)


def test_nothing_is_written_among_the_files_of_the_runs(run):
    Path("runs").mkdir()
    assert "among the files" in refusal(run("predict m.alf runs --out runs/s1.csv"))
