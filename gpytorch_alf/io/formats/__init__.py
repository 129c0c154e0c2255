"""The supported file formats, and the unsupported ones that errors name.

A format turns a `Request` into a `Table`. To add one, write that function and list it here.
"""

from collections.abc import Callable
from dataclasses import dataclass

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.formats import arrays, frames, instruments, series, workbook
from gpytorch_alf.io.formats.request import Request
from gpytorch_alf.io.formats.text import read_text
from gpytorch_alf.io.options import quote
from gpytorch_alf.io.table import Table

_ROWS = ("header_row", "first_row", "last_row", "skip_rows")
_LAYOUT = ("layout", "index")
_OF_SOME = (*_ROWS, *_LAYOUT, "sheet", "delimiter")


@dataclass(frozen=True)
class Format:
    """A kind of file.

    Attributes:
        takes: The format-specific options that it accepts.
        extra: The package's extra that installs its library; None if the parser is our own.
    """

    name: str
    recognises: Callable[[Request], object]
    read: Callable[[Request], Table]
    takes: tuple[str, ...]
    extra: str | None = None


def _starts(*signatures: bytes) -> Callable[[Request], bool]:
    return lambda request: request.data.startswith(signatures)


_SHEETS, _ARRAYS = (*_ROWS, *_LAYOUT, "sheet"), (*_LAYOUT, "skip_rows")
_FORMATS = (
    Format(
        "an xlsx workbook",
        lambda r: "xl/workbook.xml" in r.members,
        workbook.read_xlsx,
        _SHEETS,
        "xlsx",
    ),
    Format("an .xls or .ods workbook", workbook.is_other, workbook.read_other, _SHEETS, "sheets"),
    Format("a NumPy file", arrays.is_numpy, arrays.read_numpy, _ARRAYS, ""),
    Format("a MATLAB file", _starts(b"MATLAB 5"), arrays.read_matlab, _ARRAYS, ""),
    Format("an HDF5 file", _starts(b"\x89HDF", b"MATLAB 7.3"), arrays.read_hdf5, _ARRAYS, "netcdf"),
    Format("a netCDF file", _starts(b"CDF\x01", b"CDF\x02"), arrays.read_netcdf, _ARRAYS, "netcdf"),
    Format("a Parquet file", _starts(b"PAR1"), frames.read_parquet, _ARRAYS, "parquet"),
    Format("a folder or zip", lambda r: r.members, instruments.read_files, (*_ROWS, "delimiter")),
    Format("a JCAMP-DX file", instruments.is_jcamp, instruments.read_jcamp, ()),
    Format("a .ts file", series.is_ts, series.read_ts, ("skip_rows",)),
    Format("text, not a workbook", lambda r: True, read_text, (*_ROWS, *_LAYOUT, "delimiter")),
)

_PICKLE = "a pickle, which is never opened here"
_SIGNATURES = {
    b"%PDF": "a PDF file",
    b"ARROW1": "a Feather or Arrow file",
    b"SQLite format 3": "an SQLite database",
    b"SIMPLE  =": "a FITS file",
    b"GRIB\x00": "a GRIB file",
    b"CDF\x05": "a netCDF file of the CDF-5 kind",
    b"\x0e\x03\x13\x01": "an HDF4 file",
    b"\n\n\xfe\xfe": "a Bruker OPUS file",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"\xfd7zXZ": "compressed by xz",
    b"BZh91AY": "compressed by bzip2",
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"X\n\0\0"), "an R data file"),
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}
_SUFFIXES = {
    ".json": "a JSON file",
    ".arff": "an ARFF file",
    ".sas7bdat": "a SAS file",
    ".spc": "a GRAMS SPC file",
    ".spa": "an OMNIC file",
    ".asd": "an ASD file",
    ".tar": "a tar archive",
    ".alf": "a saved fit, which gpytorch_alf.load opens",
    **dict.fromkeys((".pkl", ".pickle", ".pt", ".pth", ".joblib"), _PICKLE),
}


def read(request: Request) -> Table:
    """Detect a file's format from its content, and read it."""
    source = request.source
    known = (kind for start, kind in _SIGNATURES.items() if request.data.startswith(start))
    if kind := next(known, None) or _SUFFIXES.get(request.suffix):
        raise DataError(
            f"{source}: this is {kind}. Save it as CSV or xlsx, or load its arrays with their own "
            "library and pass them on, as in Dataset({'x': Curves(values, index)}, y)."
        )
    form = next(form for form in _FORMATS if form.recognises(request))
    if form.read is instruments.read_files and (alone := instruments.only_file(request)):
        return read(alone)
    for option in _OF_SOME:
        if getattr(request.options, option) not in (None, (), []) and option not in form.takes:
            raise DataError(f"{source}: this is {form.name}, so leave out {option}=.")
    if form.extra is None:
        return form.read(request)
    try:
        return form.read(request)
    except (DataError, MemoryError):
        raise
    except ImportError:
        raise DataError(
            f"{source}: this is {form.name}. Install gpytorch_alf[{form.extra}], or save it as CSV."
        ) from None
    except Exception as error:  # Given a damaged file, a library can raise nearly anything.
        raise DataError(
            f"{source}: not {form.name}, or damaged ({quote(error)}). Save it anew, or as CSV."
        ) from None
