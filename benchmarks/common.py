"""What the benchmarks share: the line that names the machine, tables, timing and releases."""

import json
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
import torch


def machine(*packages: str) -> str:
    """Describe the hardware, and the versions of the usual packages and of these."""
    names = ("gpytorch_alf", "torch", "gpytorch", "pyro-ppl", *packages)
    return (
        f"{_processor()}, {psutil.cpu_count()} logical cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB, {platform.system()}; "
        f"{torch.get_num_threads()} torch thread(s); Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in names)
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, after a blank line."""
    print()
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def timed(function: Callable[[], object]) -> float:
    """Return the wall seconds of one call."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def median_seconds(
    functions: Mapping[str, Callable[[], object]], repeats: int, burst: int = 3
) -> dict[str, float]:
    """Return each function's median wall time over `repeats` bursts of calls.

    The functions take turns, so that a drift in the machine's speed touches all alike. An untimed
    call opens each burst, which leaves the caches and the allocator as a sampler's loop would.
    """
    seconds: dict[str, list[float]] = {name: [] for name in functions}
    for _ in range(repeats):
        for name, function in functions.items():
            function()
            seconds[name] += [timed(function) for _ in range(burst)]
    return {name: statistics.median(times) for name, times in seconds.items()}


@contextmanager
def released(commit: str) -> Iterator[Callable[..., Any]]:
    """Yield `call(function, *arguments)`, which runs a benchmark's function under that commit.

    Each call has a process of its own. Arguments and results are JSON values.
    """
    here = Path(__file__).resolve().parent
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=here.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)

        def call(function: Callable[..., Any], *arguments: Any) -> Any:
            module = Path(function.__code__.co_filename).stem
            code = (
                f"import json, sys, gpytorch_alf, {module}\n"
                f"assert gpytorch_alf.__file__.startswith({folder!r})\n"
                f"print(json.dumps({module}.{function.__name__}(*json.loads(sys.argv[1]))))"
            )
            paths = {"PYTHONPATH": os.pathsep.join([folder, str(here)]), "PYTHONWARNINGS": "ignore"}
            command = [sys.executable, "-P", "-c", code, json.dumps(arguments)]
            return json.loads(subprocess.check_output(command, env=os.environ | paths))

        yield call
