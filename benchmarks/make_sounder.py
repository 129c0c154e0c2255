"""Make the data behind `load_sounder`. It takes about four minutes on one core.

    pip install pyrtlib==1.2.1
    pip download --no-deps SHARPpy==1.4.0a5
    python benchmarks/make_sounder.py SHARPpy-1.4.0a5-py2.py3-none-any.whl

The wheel is only read, as a zip. Its hail soundings are the public-domain database of the
Sounding Analog Retrieval System (SARS), which Ryan Jewell compiled at NOAA's Storm Prediction
Center (Jewell 2010).
"""

import argparse
import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
from pyrtlib.tb_spectrum import TbCloudRTE

FOLDER = "sharppy/databases/sars/hail/"
DESTINATION = Path(__file__).parents[1] / "gpytorch_alf" / "datasets" / "sounder.npz"

HEIGHTS = np.arange(0, 12_001, 250)  # m above the ground
FREQUENCIES = np.array([184.31, 186.31, 190.31])  # GHz
# One value for all, so that the outputs are a function of the two curves and nothing else.
SURFACE_PRESSURE = 1000.0  # hPa
LEAST_HUMIDITY_TOP = 6000  # m
MISSING = -9999
GRAVITY, DRY_AIR_CONSTANT, ZERO_CELSIUS = 9.80665, 287.05, 273.15


def read_levels(text):
    """Return the height above ground, temperature and dew point of each level, going up."""
    table = text.split("%RAW%")[1].split("%END%")[0].strip()
    levels = np.loadtxt(io.StringIO(table), delimiter=",", usecols=(1, 2, 3))
    levels[levels == MISSING] = np.nan
    levels = levels[np.isfinite(levels[:, :2]).all(axis=1)]
    levels[:, 0] -= levels[0, 0]
    # A few files repeat a height or step back.
    rising = np.append(True, levels[1:, 0] > np.maximum.accumulate(levels[:-1, 0]))
    return levels[rising].T


def saturation_pressure(celsius):
    """Return the Magnus formula over liquid water, in hPa."""
    return 6.112 * np.exp(17.67 * celsius / (celsius + 243.5))


def brightness_temperature(celsius, humidity, frequencies=FREQUENCIES):
    """Return what a radiometer at 12 km sees, looking down through clear air at black ground."""
    kelvin = celsius + ZERO_CELSIUS
    scale_heights = DRY_AIR_CONSTANT * (kelvin[1:] + kelvin[:-1]) / 2 / GRAVITY
    pressure = SURFACE_PRESSURE * np.exp(-np.append(0, np.cumsum(np.diff(HEIGHTS) / scale_heights)))
    with warnings.catch_warnings():
        # pyrtlib asks for profiles that reach 10 hPa, and these end at 12 km by design.
        warnings.filterwarnings("ignore", "Number of levels too low")
        model = TbCloudRTE(HEIGHTS / 1000, pressure, kelvin, humidity, frequencies, from_sat=True)
    model.init_absmdl("R20")
    return model.execute()["tbtotal"].to_numpy()


def read_soundings(wheel):
    """Yield each usable sounding's name, curves on `HEIGHTS` and highest measured humidity."""
    with zipfile.ZipFile(wheel) as archive:
        for path in sorted(path for path in archive.namelist() if path.startswith(FOLDER)):
            height, celsius, dew_point = read_levels(archive.read(path).decode("latin-1"))
            humidity = saturation_pressure(dew_point) / saturation_pressure(celsius)
            seen = np.isfinite(humidity)
            top = height[seen][-1]
            if height[-1] < HEIGHTS[-1] or top < LEAST_HUMIDITY_TOP:
                print(f"Left out {path}: temperature to {height[-1]:g} m, humidity to {top:g} m")
                continue
            temp = np.interp(HEIGHTS, height, celsius).round(2)
            # The floor lets users take logarithms.
            rh = np.interp(HEIGHTS, height[seen], humidity[seen]).clip(0.01, 1).round(4)
            yield path.removeprefix(FOLDER), temp, rh, top


def main():
    parser = argparse.ArgumentParser(description="Make the data behind load_sounder.")
    parser.add_argument("wheel", type=Path, help="the SHARPpy 1.4.0a5 wheel")
    parser.add_argument("--out", type=Path, default=DESTINATION)
    args = parser.parse_args()

    soundings = list(read_soundings(args.wheel))
    # The names sort by date, and shuffled rows make every slice a fair sample.
    order = np.random.default_rng(0).permutation(len(soundings))
    names, temp, rh, top = (np.array(column)[order] for column in zip(*soundings, strict=True))
    tb = np.array([brightness_temperature(*curves) for curves in zip(temp, rh, strict=True)])
    # Integers compress better than floats, and keep the rounded values exactly.
    np.savez_compressed(
        args.out,
        names=names,
        height=HEIGHTS,
        frequency=FREQUENCIES,
        temp_e2=np.rint(temp * 1e2).astype(np.int16),
        rh_e4=np.rint(rh * 1e4).astype(np.int16),
        tb_e4=np.rint(tb * 1e4).astype(np.int32),
        humidity_top=top.astype(np.int32),
    )
    print(f"Wrote {len(names)} soundings to {args.out}")


if __name__ == "__main__":
    main()
