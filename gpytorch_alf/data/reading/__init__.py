"""Reading tables of runs as people save them.

A file or frame becomes a `Table` of cells (`formats`), which a layout sees as runs (`wide`,
`columns`, `long`), from which `assembly` takes the output and the inputs.
"""

from gpytorch_alf.data.reading.api import dataset_from_frame, read_column, read_table

__all__ = ["dataset_from_frame", "read_column", "read_table"]
