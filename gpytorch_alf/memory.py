"""How much memory there is, and how much of it a batch may take."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
import torch

from gpytorch_alf.errors import DataError

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# A float64 in each of the matrices that autograd holds at once.
_BYTES_PER_ELEMENT = 8 * 9


def available_memory(device: torch.device) -> int:
    """Return the bytes that are free on the device, within any container's or job's limit."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    return min([psutil.virtual_memory().available, *_cgroup_limits()])


def _cgroup_limits() -> Iterator[int]:
    """Yield the limit of each control group around this process. Slurm nests a job's deep."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    # Version 2 has one tree, and version 1 one for each controller.
    for tree, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[tree].lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):
                yield int((_CGROUPS / tree / group / name).read_text())


def batch_elements(device: torch.device, on_cpu: int) -> int:
    """Return how many matrix elements to work on at once: on a CPU, what suits its cache."""
    if device.type != "cuda":
        return on_cpu
    # A fixed share of the card, so that batches and roundings repeat from run to run.
    share = torch.cuda.get_device_properties(device).total_memory // 8
    return min(share, available_memory(device) // 2) // _BYTES_PER_ELEMENT


def check_memory(rows: int, matrices: int, device: torch.device, task: str, remedy: str) -> None:
    """Raise `DataError` unless that many `rows x rows` float64 matrices fit on the device."""
    needed, free = 8 * matrices * rows**2, available_memory(device)
    if needed > free:
        raise DataError(
            f"{task} of {rows:,} rows needs about {needed / 1e9:,.1f} GB of memory, "
            f"but {free / 1e9:,.1f} GB is free on {device}. {remedy}"
        )
