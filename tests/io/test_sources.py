"""DataFrames and workbooks."""

import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.reading import read_table
from gpytorch_alf.errors import DataError

SHEET = [["Trial"], [], [None, "id", "fat", 850, 852.5], [None, 7, 22.5, 1.234, "2,5"]]


def test_a_dataset_survives_a_frame_and_a_file(tmp_path):
    rng = np.random.default_rng(0)
    curves = Curves(rng.normal(size=(6, 5)), [-2.5, -1, 0, 1e-5, 1.125])
    data = Dataset({"co2": curves, "w": rng.normal(size=6)}, rng.normal(size=6), ids=list("abcdef"))
    data.to_frame().to_csv(tmp_path / "runs.csv")
    for again in (
        Dataset.from_frame(data.to_frame(), "y", ["co2", "w"]),
        read_table(tmp_path / "runs.csv", "y", ["co2", "w"]),
    ):
        assert again.fingerprint() == data.fingerprint()
        assert again.ids.tolist() == list("abcdef")


def test_frames_may_have_numbers_or_levels_as_headers():
    frame = pd.DataFrame([[1, 2], [3, 4]], columns=[850.5, 900])
    data = Dataset.from_frame(frame)
    assert (data["x"].index.tolist(), data.ids) == ([850.5, 900], None)
    frame.columns = pd.MultiIndex.from_product([["rh"], [0, 250]])
    assert Dataset.from_frame(frame)["rh"].values.tolist() == [[1, 2], [3, 4]]


def test_a_frames_index_serves_as_columns():
    frame = pd.DataFrame({"id": list("aabb"), "z": [0, 5, 0, 5], "rh": [1, 2, 3, 4]})
    long = Dataset.from_frame(frame.set_index(["id", "z"]), layout="long", index="z")
    turned = Dataset.from_frame(frame.pivot(index="z", columns="id", values="rh"), layout="columns")
    assert long["rh"].values.tolist() == turned["x"].values.tolist() == [[1, 2], [3, 4]]


def test_a_frames_first_run_is_not_taken_for_its_index():
    frame = pd.DataFrame({"a": [1.5, 2.5, 4.0], "b": [3.0, 1.0, 2.0]})
    with pytest.raises(DataError, match="index="):
        Dataset.from_frame(frame, layout="columns")


@pytest.mark.parametrize("cell", [None, pd.NA, np.nan, "high", pd.Timestamp(0), 1j, [1]], ids=str)
def test_a_bad_cell_in_a_frame_is_named_by_its_labels(cell):
    frame = pd.DataFrame({"t_0": [1, 2], "t_1": [3, cell]}, index=["p", "q"], dtype=object)
    with pytest.raises(DataError, match="DataFrame, row 'q', column 't_1'"):
        Dataset.from_frame(frame)


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def test_a_workbook_is_read_from_its_one_sheet_of_numbers(read):
    data = read(workbook(notes=[["Read me"]], runs=SHEET), "fat")
    assert data["x"].index.tolist() == [850, 852.5]
    assert data["x"].values.tolist() == [[1.234, 2.5]]
    assert data.ids.tolist() == ["7"]


def test_several_sheets_need_a_choice(read, refusal, write):
    content = workbook(spectra=SHEET, lab=[["id", "water"], [7, 60]])
    assert "'spectra', 'lab'. Choose one with sheet=" in refusal(content)
    outputs = write(content, "book.xlsx")
    data = read(content, "water", sheet="Spectra", outputs_from=outputs, outputs_sheet="lab")
    assert data.y.tolist() == [60]


def test_a_spreadsheet_error_is_not_a_gap(refusal):
    content = workbook(runs=[["t_0", "t_1", "t_2"], [1, "#DIV/0!", 3]])
    assert "row 2, column 't_1': '#DIV/0!'" in refusal(content, interpolate=True)


def test_the_missing_extra_is_named(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    assert "gpytorch_alf[xlsx]" in refusal(content.getvalue())


@pytest.mark.parametrize("option", ["sheet", "skip_rows", "outputs_from", "misspelt"])
def test_a_frame_refuses_the_options_of_files_and_unknown_ones(option):
    with pytest.raises(TypeError, match=option):
        Dataset.from_frame(pd.DataFrame({"x_1": [1, 2], "x_2": [3, 5]}), **{option: None})
