"""The finished pieces of a run, in memory and, if asked for, in a file."""

import hashlib
import time
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from gpytorch_alf.errors import DataError
from gpytorch_alf.inference.store import State, Store
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.likelihoods.gaussian import fixed_noise
from gpytorch_alf.migrations import span_gaps
from gpytorch_alf.models import interface_of
from gpytorch_alf.parts import parts_of
from gpytorch_alf.storage.archive import (
    PathLike,
    check_writable,
    read_archive,
    reading,
    write_archive,
)
from gpytorch_alf.storage.snapshot import structure

_SECONDS_BETWEEN_WRITES = 1.0


def fingerprints(process: Process) -> dict[str, str]:
    """Digest the training data, and all of the model that a fit does not change."""
    data, model = hashlib.sha256(), hashlib.sha256()
    parts, targets = parts_of(process.model), process.gp().targets().y
    scores = {} if parts.basis is None else {"component_scores": targets}
    tensors = [process.x, process.y, fixed_noise(process.model.likelihood)]
    if (observations := parts.observations_of(process.model)) is not None:
        tensors += map(torch.tensor, vars(observations).values())
    for tensor in (t for t in (*tensors, *scores.values()) if t is not None):
        data.update(f"{tuple(tensor.shape)}".encode() + _bytes(tensor))
    fitted = {"inducing_rows", *scores, *(parameter.name for parameter in process.parameters)}
    named = *process.model.named_parameters(), *scores.items(), *process.model.named_buffers()
    for name, tensor in named:
        model.update(f"{name}{tuple(tensor.shape)}".encode())
        if name not in fitted:
            model.update(_bytes(tensor))
    model.update(repr(structure(process.model)).encode())
    # Until the choice is made, "auto" has the modules of ADE.
    interface = interface_of(process.model)
    model.update(bytes(interface.undecided) + ",".join(interface.ruled_out).encode())
    model.update(",".join(interface.pending).encode())
    return {"training data": data.hexdigest(), "model": model.hexdigest()}


def _bytes(tensor: Tensor) -> bytes:
    # In float32, so that another machine's rounding in the scaling does not count.
    return tensor.detach().cpu().float().numpy().tobytes()


class Section(NamedTuple):
    """A place for one run's checkpoint, as a piece of another's."""

    owner: "Checkpoint"
    key: str


def spans_gaps(path: PathLike | Section | None, process: Process) -> bool:
    """Whether the checkpoint was begun by a release that integrated over this model's gaps."""
    if path is None or isinstance(path, Section) or not Path(path).expanduser().is_file():
        return False
    span_gaps((as_before := process.fork()).model)
    if (digest := fingerprints(as_before)["model"]) == fingerprints(process)["model"]:
        return False
    with reading(path):
        return read_archive(path, "checkpoint")["identity"].get("model") == digest


class Checkpoint(Store):
    """A store that takes up an existing file only if it is of the same run.

    Args:
        path: The file, a section of one, or None to keep the pieces in memory alone.
        identity: What must be the same for the run to be the same.
    """

    def __init__(self, path: PathLike | Section | None, identity: dict[str, Any]) -> None:
        super().__init__()
        self._section, self._identity = path if isinstance(path, Section) else None, identity
        self.path: PathLike | None = path.owner.path if isinstance(path, Section) else path
        self._written = -float("inf")
        if self.path is None:
            return
        check_writable(self.path)
        saved = self._section and self._section.owner.states.get(self._section.key)
        if self._section is None and Path(self.path).expanduser().exists():
            saved = read_archive(self.path, "checkpoint")
        if saved is not None:
            with reading(self.path):
                self.states, before = dict(saved["states"]), dict(saved["identity"])
            if changed := [name for name in identity if before.get(name) != identity[name]]:
                self.outdated(", ".join(changed))

    def outdated(self, what: str) -> None:
        """Drop the work, since `what` has changed. A file is refused, and never overwritten."""
        if self.path is not None:
            raise DataError(
                f"The checkpoint {self.path} is from another run, which differs in: {what}. "
                "Restore that, or give another path to start afresh."
            )
        self.states = {key: state for key, state in self.states.items() if key == "seed"}

    def put(self, key: str, state: State) -> None:
        super().put(key, state)
        if time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES:
            self.flush()

    def flush(self) -> None:
        """Write the file now."""
        if self.path is not None:
            content = {"identity": self._identity, "states": self.states}
            if self._section is None:
                write_archive(self.path, "checkpoint", content)
            else:
                self._section.owner.states[self._section.key] = content
                self._section.owner.flush()
            self._written = time.monotonic()
