"""Garble valid files at random, and report whatever comes out other than a quick `DataError`.

python benchmarks/fuzz.py --seconds 120
"""

import argparse
import io
import random
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from itertools import count
from pathlib import Path

import gpytorch_alf as alf

FIT = Path(__file__).parents[1] / "tests" / "fixtures" / "format2" / "rich.alf"
ROWS = b"a,1,0.1,0.5,0.3,2\nb,2,0.4,0.2,0.6,1\nc,4,0.9,0.7,0.8,3\n"
JCAMP = (
    b"##TITLE=a\n##FIRSTX=18\n##LASTX=11\n##NPOINTS=8\n##XYDATA=(X++(Y..Y))\n18A0KU\n15A6%Tj9L\n"
)
HEADERS = (
    b"t_1,t_2.5,t_-3,t_1e3",
    b"30.01.2020,31.01.2020,1.2.2020,2.2.2020",
    b"Nov-19,Dec-19,Jan-20,Feb-20",
    b"1 Jan 6 pm,2 Jan 7:30,3 Jan 00:00+01:00,4 Jan",
    b"0000,0030,0100,0130",
    b"30.01,31.01,01.02,02.02",
    b"0-5cm,5-15cm,15-30cm,30-60cm",
)
SAMPLES = {
    "table": [(b"id,y," + headers + b"\n" + ROWS, {"output": "y"}) for headers in HEADERS],
    "long": [
        (
            b"id,index,t,y\na,20200131,1,\na,20200201,2,3\nb,20200131,4,5\nb,20200202,3,5\n",
            {"output": "y", "layout": "long", "grid": "full", "skip_missing_outputs": True}
            | {"interpolate": True, "extrapolate": True},
        )
    ],
    "ts": [(b"@problemName a\n@targetLabel true\n@data\n1,2:(0,3),(1,4):5\n3,1:6,7:1\n", {})],
    "jcamp": [(JCAMP, {}), (JCAMP + b"##TITLE=b\n##XYPOINTS=(XY..XY)\n11,2; 12,3\n", {})],
}
KINDS = (*SAMPLES, "zip", "fit")
PIECES = [bytes([one]) for one in b'0129,;:.-/"\n\r \t\0\xffeESs%?#=([{]}']
PIECES += [b"1e999", b"9" * 30, b"nan", b"null", b"true", b"[]", b"{}", b'""', "²٣".encode(), b"pm"]


def garbled(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice([b"", data[other : other + rng.randrange(12)], *rng.sample(PIECES, 4)])
        data = data[:at] + piece + data[at + rng.choice([0, 1, 1, 4]) :]
    return data


def garbled_zip(members: dict[str, bytes], rng: random.Random) -> bytes:
    """Mostly within one member, since the checksums would catch nearly all else."""
    name = rng.choice(
        [*members, *[name for name in members if name.endswith("json")] * len(members)]
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for each, data in members.items():
            archive.writestr(zipfile.ZipInfo(each), garbled(data, rng) if each == name else data)
    return garbled(content.getvalue(), rng) if rng.random() < 0.2 else content.getvalue()


def attempt(kind: str, seed: int, folder: Path) -> str:
    """Return "read" or "refused". Any other error is raised."""
    rng, path, options = random.Random(seed), folder / "garbled", {}
    if kind == "fit":
        with zipfile.ZipFile(FIT) as saved:
            path.write_bytes(
                garbled_zip({name: saved.read(name) for name in saved.namelist()}, rng)
            )
    elif kind == "zip":
        path.write_bytes(
            garbled_zip({"a.csv": b"nm,t\n1,2\n2,5\n", "b.csv": b"nm,t\n1,3\n2,4\n"}, rng)
        )
    else:
        content, options = rng.choice(SAMPLES[kind])
        path.write_bytes(garbled(content, rng))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            repr(alf.load(path) if kind == "fit" else alf.read_table(path, **options))
    except alf.DataError:
        return "refused"
    return "read"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="for each kind")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    arguments = parser.parse_args()
    for kind in arguments.kinds:
        outcomes, slowest, end = Counter(), 0.0, time.monotonic() + arguments.seconds
        with tempfile.TemporaryDirectory() as folder:
            for seed in count():
                began = time.monotonic()
                try:
                    outcomes[attempt(kind, seed, Path(folder))] += 1
                except Exception as error:
                    last = traceback.extract_tb(error.__traceback__)[-1]
                    place = f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}"
                    if place not in outcomes:
                        print(f"{kind}, seed {seed}: {place}: {error!s:.100}")
                    outcomes[place] += 1
                slowest = max(slowest, (time.monotonic() - began) * bool(seed))
                if began > end:
                    break
        print(kind, dict(outcomes), f"slowest {slowest:.2f} s", flush=True)


if __name__ == "__main__":
    main()
