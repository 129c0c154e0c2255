"""DataFrames, and Parquet files."""

import io
from typing import Any

import pandas as pd

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import as_text
from gpytorch_alf.io.formats.named import without_skipped
from gpytorch_alf.io.formats.request import Request
from gpytorch_alf.io.framing import clean_header
from gpytorch_alf.io.options import MAX_BYTES, MAX_CELLS, check_limit
from gpytorch_alf.io.table import Table


def read_parquet(request: Request) -> Table:
    """Read it as a frame. A column of lists becomes a column for each position."""
    from pyarrow import parquet, types

    file, source = parquet.ParquetFile(io.BytesIO(request.data)), request.source
    groups = [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]
    cells = sum(group.column(at).num_values for group in groups for at in range(group.num_columns))
    check_limit(source, cells, MAX_CELLS, "cells")
    check_limit(source, sum(g.total_byte_size for g in groups), MAX_BYTES, "bytes when unpacked")
    frame = file.read().to_pandas()
    for column in file.schema_arrow:
        if types.is_nested(column.type) and hasattr(column.type, "value_type"):
            lists: list[Any] = [[] if row is None else row for row in frame.pop(column.name)]
            check_limit(source, len(lists) * max(map(len, lists), default=0), MAX_CELLS, "cells")
            spread = pd.DataFrame(map(list, lists), frame.index).add_prefix(f"{column.name}_")
            frame = pd.concat([frame, spread], axis=1)
    table = table_from_frame(frame, source)
    table.places = range(1, len(frame) + 1)
    return without_skipped(table, request.options)


def table_from_frame(frame: pd.DataFrame, source: str = "DataFrame") -> Table:
    """Take a frame's cells, with its index as the first column unless that only counts rows."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"Expected a pandas DataFrame, not a {type(frame).__name__}. "
            "For a file or an xarray.Dataset, use read_table; for arrays, Dataset."
        )
    if frame.empty:
        raise DataError(f"{source}: there are no data; its shape is {frame.shape}.")
    headers = [_flat_name(name) for name in frame.columns]
    rows = frame.to_numpy(dtype=object).tolist()
    labels = frame.index
    if any(labels.names) or not labels.equals(pd.RangeIndex(len(frame))):
        names = [clean_header(name) for name in labels.names]
        # set_index(drop=False) leaves the same column in both places.
        levels = [at for at, name in enumerate(names) if not name or name not in headers]
        for level in reversed(levels):
            headers.insert(0, names[level])
            for row, label in zip(rows, labels.get_level_values(level), strict=True):
                row.insert(0, label)
    return Table(source, headers, rows, labels.tolist())


def _flat_name(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return "_".join(clean_header(part) for part in parts if as_text(part))
