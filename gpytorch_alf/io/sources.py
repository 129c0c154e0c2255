"""Making a table of a path or an xarray.Dataset."""

import os
from collections.abc import Sequence
from typing import Any

from gpytorch_alf.errors import DataError
from gpytorch_alf.io import formats
from gpytorch_alf.io.formats.arrays import table_from_xarray
from gpytorch_alf.io.formats.request import Request
from gpytorch_alf.io.options import Options
from gpytorch_alf.io.table import Table


def table_from_file(path: Any, options: Options, outputs: Sequence[str] = ()) -> Table:
    """Read whatever the content is."""
    if hasattr(path, "data_vars"):
        return table_from_xarray(path, Request("xarray.Dataset", b"", options, outputs))
    if not isinstance(path, str | os.PathLike):
        raise DataError(
            f"Expected a file's path, not a {type(path).__name__}. "
            "For a DataFrame, use Dataset.from_frame."
        )
    return formats.read(Request.at(path, options, outputs))
