"""Reading the suite: a folder of `.npz` data sets, and an `index.csv` of others' errors on them."""

from pathlib import Path

import numpy as np
import pandas as pd

import gpytorch_alf as alf


def read_index(folder: Path) -> pd.DataFrame:
    """Return the rows of the sets that have one output and no groups."""
    index = pd.read_csv(folder / "index.csv", index_col="name")

    def is_plain(name: str) -> bool:
        with np.load(folder / f"{name}.npz") as file:
            return file["y"].ndim == 1 and "groups" not in file

    return index[[is_plain(name) for name in index.index]]


def read_set(folder: Path | str, name: str) -> tuple[alf.Dataset, alf.Dataset]:
    """Return the training rows and the test rows."""
    with np.load(Path(folder, f"{name}.npz")) as file:
        curves = file["X"].swapaxes(0, 1)
        inputs = {f"x{at}": alf.Curves(values, file["index"]) for at, values in enumerate(curves)}
        if "scalars" in file:
            inputs |= {f"s{at}": values for at, values in enumerate(file["scalars"].T)}
        y = alf.Curves(file["y"], file["output_index"]) if "output_index" in file else file["y"]
        data = alf.Dataset(inputs, y, **{key: file[key] for key in file if key == "groups"})
        return data[file["train"]], data[~file["train"]]
