"""Real atmospheric soundings, and what a microwave humidity sounder would see of them."""

from collections.abc import Sequence
from importlib import resources

import numpy as np

from gpytorch_alf.data import Curves, Dataset

CREDIT = (
    "Soundings: the SARS hail database of NOAA's Storm Prediction Center (Jewell 2010), public "
    "domain, as distributed with SHARPpy. Brightness temperatures: computed with pyrtlib."
)


def load_sounder(
    channel: float | Sequence[float] = 186, *, inputs: str | Sequence[str] = ("temp", "rh")
) -> Dataset:
    """Load 1,147 soundings, with the upwelling brightness temperature (K) as the output.

    The curves have 49 points, from the ground to 12,000 m above it. The rows are in a fixed
    shuffled order, so `data[:300]` and `data[300:]` are a fair split. `ids` name the launches.
    In about a third of the rows humidity was not measured all the way up: its last value is
    repeated from there, and `data["rh"].filled` marks those points.

    The soundings are the public-domain SARS hail database of NOAA's Storm Prediction Center
    (Jewell 2010), as distributed with SHARPpy. The output is computed from them, without noise,
    by the radiative transfer code pyrtlib.

    Args:
        channel: 184, 186 or 190, or the frequency in GHz: 184.31, 186.31 or 190.31. The nearer
            to the water vapour line at 183.31 GHz, the higher the air that it senses. A list
            gives named outputs, such as `tb184`.
        inputs: Any of `"temp"` (°C) and `"rh"` (relative humidity over water, 0.01 to 1).
    """
    with (resources.files(__package__) / "sounder.npz").open("rb") as file, np.load(file) as saved:
        arrays = dict(saved)
    columns = {key: at for at, ghz in enumerate(arrays["frequency"]) for key in (ghz, int(ghz))}
    channels = np.ravel(channel).tolist()
    if not channels or not all(one in columns for one in channels):
        raise ValueError(
            f"channel must be 184, 186 or 190 (or 184.31, 186.31 or 190.31), not {channel!r}."
        )
    temp, rh = (
        Curves(values, arrays["height"], index_label="Height (m)")
        for values in (arrays["temp_e2"] / 1e2, arrays["rh_e4"] / 1e4)
    )
    rh.filled = arrays["height"] > arrays["humidity_top"][:, None]
    data = Dataset(
        {"temp": temp, "rh": rh},
        {f"tb{int(one)}": arrays["tb_e4"][:, columns[one]] / 1e4 for one in channels},
        ids=arrays["names"],
        notes=CREDIT,
    )
    return data.select(inputs)
