"""The five public data sets, from a folder of CSV files with a `split` column."""

from pathlib import Path

import gpytorch_alf as alf

OUTPUTS = {
    "sounder": "tb186",
    "wind_shear": "shear",
    "tecator": "fat",
    "gasoline": "octane",
    "flood1": "max_depth",
}


def read_task(folder: Path, name: str) -> tuple[alf.Dataset, alf.Dataset]:
    """Return the file's training and test rows."""
    path = folder / f"{name}.csv"
    data = alf.read_table(path, output=OUTPUTS[name])
    training = alf.read_column(path, "split") == "train"
    return data[training], data[~training]
