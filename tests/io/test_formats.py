"""The same runs in each format, and what is refused."""

import io
import pickle
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
import xlwt
from scipy.io import savemat

import gpytorch_alf as alf
from benchmarks import fuzz
from gpytorch_alf.io import formats

X, INDEX = np.array([[1, 2.5, 4], [0, -1, 3], [7, 5, 6], [2, 8, 0.5]]), np.array([400.0, 410, 430])
Y, IDS = np.array([0.1, 0.3, 0.2, 0.7]), ["s1", "s2", "s3", "s10"]
FRAME = pd.DataFrame(X, columns=[f"t_{at:g}" for at in INDEX]).assign(y=Y)
LABELLED = xarray.Dataset(
    {"t": (("z", "run"), X.T), "y": ("run", Y)}, {"z": ("z", INDEX, {"units": "m"})}
)


def write_xls(path):
    sheet = (book := xlwt.Workbook()).add_sheet("runs")
    for (row, column), cell in np.ndenumerate(np.array([FRAME.columns, *FRAME.values], object)):
        sheet.write(row + 1, column, cell)
    book.save(path)


def write_hdf5(path, as_matlab=False):
    with h5py.File(path, "w", userblock_size=512 * as_matlab) as file:
        file.update({"t": X.T if as_matlab else X, "y": Y, "wavelength": INDEX})
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file" * as_matlab)


def write_zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("runs.csv", FRAME.to_csv(index=False))


WRITERS = {
    "npz": lambda path: np.savez_compressed(path, t=X, y=Y, wl=INDEX, note="x"),
    "turned.npz": lambda path: np.savez(path, t=X.T, y=Y[:, None], z=INDEX),
    "mat": lambda path: savemat(path, {"t": X, "y": Y, "wl": INDEX}, do_compression=True),
    "73.mat": lambda path: write_hdf5(path, as_matlab=True),
    "h5": write_hdf5,
    "nc": lambda path: LABELLED.to_netcdf(path, engine="scipy"),
    "4.nc": lambda path: LABELLED.to_netcdf(path, engine="h5netcdf"),
    "parquet": FRAME.to_parquet,
    "ods": lambda path: FRAME.to_excel(path, index=False),
    "xls": write_xls,
    "zip": write_zipped,
}


def assert_same(data, name="t", index=INDEX):
    assert list(data.inputs) == [name]
    np.testing.assert_array_equal(data[name].values, X)
    np.testing.assert_array_equal(data[name].index, index)
    np.testing.assert_array_equal(data.y, Y)


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_same_runs_and_is_refused_if_cut_short(kind, tmp_path):
    WRITERS[kind](path := tmp_path / f"runs.{kind}")
    assert_same(alf.read_table(path, "y"))
    assert alf.read_table(path, "y", skip_rows=[3]).y.size == 3
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(alf.DataError, match="runs"):
        alf.read_table(path, "y")


@pytest.mark.parametrize("kind", ["npz", "mat", "h5", "nc", "4.nc", "parquet", "ods", "xls"])
def test_the_limit_on_cells_holds(kind, tmp_path, monkeypatch):
    WRITERS[kind](path := tmp_path / f"runs.{kind}")
    for module in (formats.arrays, formats.named, formats.frames, formats.workbook):
        monkeypatch.setattr(module, "MAX_CELLS", 10)
    with pytest.raises(alf.DataError, match="more than 10 cells"):
        alf.read_table(path, "y")


def test_a_matlab_file_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    savemat(tmp_path / "big.mat", {"t": np.zeros((500, 500))}, do_compression=True)
    monkeypatch.setattr(formats.arrays, "MAX_BYTES", 100_000)
    with pytest.raises(alf.DataError, match="bytes when unpacked"):
        alf.read_table(tmp_path / "big.mat")


def test_a_struct_gives_its_fields_and_cells_give_ids(tmp_path):
    saved = {"nir": {"data": X, "axis": INDEX}, "y": Y, "id": np.array(IDS, object)}
    savemat(tmp_path / "runs.mat", saved)
    assert_same(data := alf.read_table(tmp_path / "runs.mat", "y"), "nir.data")
    assert data.ids.tolist() == IDS


def test_two_vectors_that_could_be_the_index_are_asked_about(tmp_path):
    np.savez(path := tmp_path / "runs.npz", t=X, y=Y, a=-INDEX, b=INDEX)
    with pytest.raises(alf.DataError, match="index='a'"):
        alf.read_table(path, "y")
    assert_same(alf.read_table(path, "y", index="b"))


def test_an_xarray_dataset_keeps_its_ids_units_and_dates():
    data = alf.read_table(LABELLED.assign_coords(run=IDS), "y")
    assert_same(data)
    assert (data.ids.tolist(), data["t"].index_label) == (IDS, "z (m)")
    dated = LABELLED.assign_coords(z=pd.to_datetime(INDEX, unit="D"))
    assert_same(alf.read_table(dated, "y"))


def test_the_fill_values_of_netcdf_are_gaps(tmp_path):
    holed = LABELLED.where(LABELLED != 2.5)
    holed.to_netcdf(
        path := tmp_path / "runs.nc", engine="scipy", encoding={"t": {"_FillValue": -9}}
    )
    with pytest.raises(alf.DataError, match="row 1, column 't_410': the value is missing"):
        alf.read_table(path, "y")


def test_a_parquet_column_of_lists_is_a_curve(tmp_path):
    pd.DataFrame({"t": list(X), "y": Y}).to_parquet(path := tmp_path / "runs.parquet")
    assert_same(alf.read_table(path, "y"), index=range(3))


class Explosive:
    def __reduce__(self):
        return pytest.fail, ("It was unpickled.",)


def test_nothing_is_unpickled(write, refusal, tmp_path):
    assert "pickle" in refusal(pickle.dumps(Explosive()))
    np.savez(path := tmp_path / "runs.npz", t=X, y=Y, wl=INDEX, z=np.array([Explosive()] * 4))
    assert "never unpickled: 'z'" in repr(alf.read_table(path, "y"))
    with pytest.raises(alf.DataError, match="never unpickled"):
        alf.read_table(path, "z")


@pytest.mark.parametrize("start", [b"%PDF-1.4", b"SQLite format 3\0", b"ARROW1\0\0", b"RDX3\nX\n"])
def test_another_known_format_is_named_with_the_way_through(refusal, start):
    assert "Dataset({'x': Curves(values, index)}, y)" in refusal(start + bytes(50))


def test_a_missing_library_and_an_option_that_cannot_apply_are_named(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "gpytorch_alf[netcdf]" in refusal(b"\x89HDF")
    assert "leave out header_row=" in refusal(b"PAR1", header_row=0)


def test_a_ts_file_of_two_series_with_a_gap(write):
    content = (
        "# A remark\n@problemName A\n@targetLabel true\n@data\n1,2,3:4,?,8:0.5\n3,1,2:6,5,7:1\n"
    )
    with pytest.warns(alf.DataWarning, match="Filled 1"):
        data = alf.read_table(write(content, "a.ts"), "y", interpolate=True)
    assert data["x2"].values.tolist() == [[4, 6, 8], [6, 5, 7]]
    assert (data["x1"].index.tolist(), data.y.tolist()) == ([0, 1, 2], [0.5, 1])


def jcamp(body, form="XYDATA=(X++(Y..Y))"):
    labels = "##TITLE=a\n##FIRSTX=18\n##LASTX=11\n##YFACTOR=0.5 $$ a remark\n##NPOINTS=8\n"
    return f"{labels}##{form}\n{body}\n##END=\n"


@pytest.mark.parametrize(
    "content",
    [
        jcamp("18 10 12 14 16\n14 16 16 -3 0"),
        jcamp("18+10+12+14+16+16+16-3+0"),
        jcamp("18A0A2A4A6Uc@"),
        jcamp("18A0KU\n15A6%Tj9L\n11@"),
        jcamp("18,10; 17,12; 16,14; 15,16\n14,16; 13,16; 12,-3; 11,0", "XYPOINTS=(XY..XY)"),
    ],
)
def test_each_compression_of_jcamp_gives_the_same_spectrum(read, content):
    curves = read(content)["x"]
    assert curves.index.tolist() == [*range(11, 19)]
    assert (2 * curves.values[0, ::-1]).tolist() == [10, 12, 14, 16, 16, 16, -3, 0]


@pytest.mark.parametrize(
    ("body", "words"),
    [("18A0KU\n15A7%Tj9L", "check value"), ("18A0K", "NPOINTS"), ("18A0s99999999", "limit")],
)
def test_a_damaged_jcamp_file_is_refused(refusal, body, words):
    assert words in refusal(jcamp(body))


@pytest.mark.parametrize("header", ["nm;t\n", "Instrument A\nnm;t\n", ""])
def test_a_folder_or_zip_has_a_run_for_each_file(tmp_path, header):
    (folder := tmp_path / "runs").mkdir()
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        for name, row in zip(IDS, X, strict=True):
            lines = "".join(f"{at};{one}\n" for at, one in zip(INDEX, row, strict=True))
            (folder / f"{name}.txt").write_text(text := header + lines.replace(".", ","))
            archive.writestr(f"runs/{name}.txt", text)
        archive.writestr("__MACOSX/runs/._s1.txt", "\0")
    (tmp_path / "runs.zip").write_bytes(zipped.getvalue())
    outputs = folder / "outputs.csv"
    pd.DataFrame({"id": [f"{one}.txt" for one in IDS], "y": Y})[::-1].to_csv(outputs, index=False)
    for path in (folder, tmp_path / "runs.zip"):
        assert_same(data := alf.read_table(path, "y", outputs_from=outputs), "t" if header else "x")
        assert data.ids.tolist() == IDS
    with pytest.raises(alf.DataError, match="outputs_from="):
        alf.read_table(folder)


@pytest.mark.parametrize("kind", fuzz.KINDS)
def test_a_garbled_file_raises_only_a_data_error(kind, tmp_path):
    outcomes = [fuzz.attempt(kind, seed, tmp_path) for seed in range(20 if kind == "fit" else 120)]
    assert {"refused"} <= set(outcomes) <= {"read", "refused"}


def test_without_an_output_the_index_tells_runs_from_points(tmp_path):
    np.savez(path := tmp_path / "new.npz", t=X.T, wl=INDEX)
    np.testing.assert_array_equal(alf.read_table(path)["t"].values, X)
    np.savez(path, t=X[:3].T, wl=INDEX)
    with pytest.raises(alf.DataError, match="layout='rows' or layout='columns'"):
        alf.read_table(path)
    data = alf.read_table(path, layout="columns")
    np.testing.assert_array_equal(data["t"].values, X[:3])
    assert "wl" not in " ".join(data.notes)


def test_arrays_may_hold_one_run(tmp_path):
    savemat(tmp_path / "one.mat", {"t": X[:1], "wl": INDEX, "y": Y[0]})
    for source in (tmp_path / "one.mat", LABELLED.isel(run=0)):
        data = alf.read_table(source, "y")
        assert (data["t"].values.tolist(), data.y.tolist()) == (X[:1].tolist(), [Y[0]])
        np.testing.assert_array_equal(data["t"].index, INDEX)


def test_the_odd_file_is_named_and_may_hold_the_outputs(tmp_path):
    (outputs := tmp_path / "a.csv").write_text("id,y\ns2,5\ns1,4\n")
    with zipfile.ZipFile(path := tmp_path / "runs.zip", "w") as archive:
        archive.write(outputs, "a.csv")
        for name in ("s1", "s2"):
            archive.writestr(f"{name}.csv", "nm,t\n1,2\n2,5\n")
    with pytest.raises(alf.DataError, match=r"zip/a\.csv: .*outputs_from="):
        alf.read_table(path, "y")
    assert alf.read_table(path, "y", outputs_from=outputs).y.tolist() == [4, 5]
    with pytest.raises(alf.DataError, match="in another order"):
        alf.read_table(path, "y", outputs_from=outputs, join="order")


def test_spectra_in_another_unit_are_not_mixed_in(tmp_path):
    for name, unit in zip("abc", ["TRANSMITTANCE", "ABSORBANCE", "Absorbance"], strict=True):
        text = f"##TITLE=\n##YUNITS={unit}\n##XYPOINTS=(XY..XY)\n1,2; 2,3\n##END=\n"
        (tmp_path / f"{name}.jdx").write_text(text)
    with pytest.raises(alf.DataError, match=r"a\.jdx: .*transmittance"):
        alf.read_table(tmp_path)
