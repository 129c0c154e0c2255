"""Reading a saved fit."""

from typing import Any

import torch
from gpytorch.models import ExactGP

from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import DataError
from gpytorch_alf.fitted.fit import Fit
from gpytorch_alf.fitted.several import SeveralFits
from gpytorch_alf.inference.diagnostics import Diagnostics
from gpytorch_alf.inference.target.checks import usable_device
from gpytorch_alf.models.several import SeveralOutputs
from gpytorch_alf.results.record import Record
from gpytorch_alf.storage.archive import PathLike, read_archive, reading
from gpytorch_alf.storage.snapshot import restore


def load(
    path: PathLike, *, model: ExactGP | type | None = None, device: torch.device | str | None = None
) -> Fit:
    """Read a fit that `Fit.save` wrote. No code in the file is run.

    Args:
        path: The file.
        model: Needed for a model of your own: an instance, built as for the fit. It is given the
            saved parameters and training data. For a subclass of `FunctionalGP` that takes the
            same arguments, the class will do.
        device: Where to predict. By default the CPU, or the device of `model`.

    Raises:
        DataError: If the file is foreign, damaged or from a newer release, or `model` differs.
    """
    device = None if device is None else usable_device(device)
    state = read_archive(path, "fit")
    with reading(path):
        if "outputs" not in state:
            return _restored(state, model, device)
        data = Dataset.from_state(state["data"])
        names = list(data.output)
        given = model.by_output if isinstance(model, SeveralOutputs) else None
        if not isinstance(model, type | None) and list(given or ()) != names:
            raise DataError(
                f"The fit has the outputs {names}. Give a model of those, or its class."
            )
        parts = {
            name: _restored(saved, given[name] if given else model, device)
            for name, saved in zip(names, state["outputs"], strict=True)
        }
        return SeveralFits(SeveralOutputs(data, {n: p.model for n, p in parts.items()}), parts)


def _restored(state: dict[str, Any], model: Any, device: torch.device | None) -> Fit:
    record, diagnostics = Record(**state["record"]), Diagnostics(**state["diagnostics"])
    fit = Fit(*restore(state["model"], state["draws"], model, device), record, diagnostics)
    repr(fit)  # It reads the record and the diagnostics, whose damage would else show only later.
    return fit
